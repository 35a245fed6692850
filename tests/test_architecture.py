"""Layers import downwards only, and the public names are the documented ones."""

import ast
import re
from pathlib import Path

import fx_ica as fx

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("_errors", "_console", "_signals", "_environment", "_meter", "_parallel", "_validation"),
    *(
        "_registry",
        "_words",
        "_atomic",
        "_child",
        "_kernels",
        "forms",
        "_mesh",
        "_problem",
        "_assembly",
    ),
    *("_reanalysis", "_design", "_part", "_physics", "_equilibrium", "_search", "_responses"),
    *(
        "_run",
        "_export",
        "_pictures",
        "_storage",
        "_verify",
        "_finish",
        "_api",
        "_report",
        "_files",
        "_studies",
        "_cli",
    ),
]
UNKNOWN_TO = {
    "forms": {"dolfinx", "petsc4py", "mpi4py"},
    "_reanalysis": {"dolfinx", "ufl"},
    "_search": {"dolfinx", "ufl", "petsc4py", "mpi4py"},
}


def imports():
    for path in [*ROOT.glob("fx_ica/**/*.py"), *ROOT.glob("forms/*.py")]:
        layer = path.relative_to(ROOT).with_suffix("").parts[path.parent.name != "forms"]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and layer != "__init__":
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield path.name, layer, (prefix + alias.name).split(".")


def test_a_layer_imports_only_those_below_it():
    own = [(file, layer, name[1]) for file, layer, name in imports() if name[0] == "fx_ica"]
    assert len(own) > 100
    assert not [entry for entry in own if LAYERS.index(entry[2]) > LAYERS.index(entry[1])]
    assert not [file for file, layer, name in imports() if name[0] in UNKNOWN_TO.get(layer, ())]


def test_every_public_name_is_documented():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    assert set(fx.__all__) <= set(re.findall(r"`(\w+)`", page))
