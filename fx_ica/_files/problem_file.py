"""Turning a problem file into a `Problem` and the options that go with it."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica import _validation as valid
from fx_ica._api.problem import Problem
from fx_ica._errors import InputError
from fx_ica._files.cad import CadMesh, Rings
from fx_ica._files.geometry import Geometry, checked_order
from fx_ica._files.material_table import MaterialReader
from fx_ica._files.mesh_file import GroupedMesh, read_mesh
from fx_ica._files.names import Names
from fx_ica._files.region_table import Named, region_of
from fx_ica._files.tables import Table, plain_name, read_toml, repeated
from fx_ica._mesh.geometry import AXES
from fx_ica._parallel import on_root
from fx_ica._problem.meshes import box, rectangle
from fx_ica._problem.problem import listed_kinds
from fx_ica._problem.regions import Near, Region
from fx_ica._problem.term import TERMS
from fx_ica._responses.base import RESPONSES
from fx_ica._responses.formulation import Formulation
from fx_ica._run.options import Options
from fx_ica._validation import required_fields, table

KEYS = {
    "domain": (
        "size",
        "cells",
        "mesh",
        "geometry",
        "cell_size",
        "order",
        "thickness",
        "plane",
        "symmetry",
        "self_contact",
    ),
    "case": ("name", "weight"),
    "solid": ("at",),
    "void": ("at",),
    "solver": ("tolerance", "energy_interpolation", "solver", "voxels"),
}
# These hold functions, which a file cannot.
_PYTHON_ONLY = ("limits", "objective", "design_maps")
# Where a file keeps what the Python interface, and so its messages, call by a plain name.
_PLACES = {name: f"domain, {name}" for name in KEYS["domain"]}
_PLACES |= {"body_force": "body, force", "cases, case": "case, name"}


@dataclasses.dataclass(frozen=True)
class ProblemFile:
    """`design` and `solver` hold keyword arguments of `optimize`. Only rank 0 has a `cad_mesh`."""

    problem: Problem
    design: dict[str, Any]
    solver: dict[str, Any]
    notes: Sequence[str] = ()
    cad_mesh: CadMesh | None = None


def design_keys() -> list[str]:
    keys = [*Formulation.keywords(), "finish"]
    return [key for key in keys if key not in (*_listed(), *_PYTHON_ONLY)]


def _listed() -> dict[str, tuple[str, Any]]:
    """The table and class of each keyword that takes a list. The table's keys are its fields."""
    responses = {key: (kind._table, kind) for key, kind in RESPONSES.items() if kind._table}
    conditions = {key: (kind.table, kind) for key, kind in listed_kinds().items()}
    return {key: pair for key, pair in (conditions | responses).items() if key not in _PYTHON_ONLY}


def _tables() -> list[str]:
    tables = [kind.table for kind in TERMS.values()] + [name for name, _ in _listed().values()]
    return ["material", "design", *KEYS, *dict.fromkeys(tables)]


def read_problem(
    path: str | Path, comm: MPI.Comm, *, cells: Sequence[int] | None = None, **for_cad: Any
) -> ProblemFile:
    """Read the file and its mesh. `cells` replaces the file's own, and the rest goes to `Geometry`.

    Values are checked when the problem is set up: do that under `naming_file`.
    """
    path = Path(path)
    with naming_file(path, always=True):
        parsed = on_root(comm, lambda: read_toml(path))
        document = table("", parsed, _tables(), ("domain", "material"))
        domain, solver = (
            table(name, document.get(name, {}), KEYS[name]) for name in ("domain", "solver")
        )
        design = table("design", document.get("design", {}), design_keys())
        materials = MaterialReader(domain.get("geometry"))
        material = materials.read("material", document["material"])
        if "insert" in document:
            document["insert"] = [materials.insert(*each) for each in repeated(document, "insert")]
        Options(**solver)
        order, cad_mesh = checked_order(domain.get("order")), None
        section: Table = {name: domain[name] for name in ("thickness", "plane") if name in domain}
        source = _source(domain, path.parent, cells)
        if source is None:
            mesh = _grid(domain, comm, cells)
        elif "mesh" in domain:
            mesh = read_mesh(source, comm, order, section)
        else:
            geometry = Geometry(source, domain.get("cell_size"), order, **for_cad)
            mesh, cad_mesh = geometry.read(comm, lambda names: _rings(document, names))
        lists = _lists(document, mesh.region)
        problem = Problem(
            mesh=mesh.mesh,
            material=material,
            **{key: lists.pop(key) for key in listed_kinds()},
            solid=lists.pop("solid"),
            void=lists.pop("void"),
            order=order,
            **_terms(document),
            self_contact=domain.get("self_contact", False),
            cases=_case_weights(document),
            symmetry=table("symmetry", domain.get("symmetry", {}), AXES),
            **(mesh.section | section),
        )
        design |= {key: items for key, items in lists.items() if items}
    return ProblemFile(problem, design, solver, mesh.notes, cad_mesh)


@contextmanager
def naming_file(path: str | Path, *, always: bool = False) -> Iterator[None]:
    """Put the file's name before a message about one of its keys, or with `always` before any."""
    try:
        yield
    except InputError as error:
        key, colon, rest = str(error).partition(":")
        key = _PLACES.get(key, key)
        if always or re.split("[ ,]", key)[0] in (*_tables(), *_PLACES):
            raise InputError(f"{path}: {key}{colon}{rest}") from None
        raise


def _source(domain: Table, folder: Path, cells: Sequence[int] | None) -> Path | None:
    """The mesh file or CAD file, if there is one."""
    if "cell_size" in domain and "geometry" not in domain:
        raise InputError("cell_size: it goes with `geometry`. Add that, or leave it out")
    keys = [key for key in ("mesh", "geometry") if key in domain]
    if not keys:
        return None
    key = keys[0]
    if len(keys) > 1 or "size" in domain or "cells" in domain:
        other = "geometry" if len(keys) > 1 else "size and cells"
        raise InputError(f"domain: give either {key}, or {other}, but not both")
    if cells is not None:
        raise InputError(f"{key}: --cells cannot change a {key} file. Leave it out")
    if not isinstance(domain[key], str):
        raise InputError(f"{key}: give the path of a file in quotes, not {domain[key]!r}")
    return folder / domain[key].strip().replace("\\", "/")


def _grid(domain: Table, comm: MPI.Comm, cells: Sequence[int] | None) -> GroupedMesh:
    cells = domain.get("cells") if cells is None else cells
    if "size" not in domain or cells is None:
        missing = "cells" if "size" in domain else "size"
        raise InputError(f"{missing}: it is missing. Give size and cells, or a mesh or geometry")
    size = valid.sequence("size", domain["size"])
    if len(size) not in (2, 3):
        raise InputError(f"size: give 2 numbers for a rectangle or 3 for a box, not {len(size)}")
    return GroupedMesh((rectangle if len(size) == 2 else box)(size, cells, comm=comm))


def _lists(document: Table, named: Named) -> Table:
    """Everything that has a region."""
    lists = {key: _items(document, *pair, named) for key, pair in _listed().items()}
    return lists | {name: _regions(document, name, named) for name in ("solid", "void")}


def _rings(document: Table, names: Names) -> Rings:
    """The fixed regions round named faces. An unknown name anywhere is refused."""
    lists = _lists(document, lambda key, *given: [names.find(key, name) for name in given])
    return [
        (name, region.distance)
        for region in lists["solid"] + lists["void"] + [each.at for each in lists["inserts"]]
        if isinstance(region, Near) and isinstance(region.region, list)
        for name in region.region
    ]


def _items(document: Table, name: str, kind: Any, named: Named) -> list[Any]:
    items = []
    for key, value in repeated(document, name):
        entries = table(key, value, required_fields(kind))
        for label in ("at", "outside"):
            if label in entries:
                entries[label] = region_of(f"{key}, {label}", entries[label], named)
        if isinstance(entries.get("fix"), str):
            entries["fix"] = [entries["fix"]]
        for label in ("name", "case"):
            if label in entries:
                entries[label] = plain_name(f"{key}, {label}", entries[label])
        items.append(valid.instance(key, kind, entries))
    return items


def _regions(document: Table, name: str, named: Named) -> list[Region]:
    return [
        region_of(f"{key}, at", table(key, value, KEYS[name], KEYS[name])["at"], named)
        for key, value in repeated(document, name)
    ]


def _terms(document: Table) -> Table:
    """The keywords of the terms that have a single table."""
    given = [kind for kind in TERMS.values() if kind.table in document and not kind.item]
    return {k.key: k.keyword_from(document[k.table]) for k in given if k.table not in KEYS}


def _case_weights(document: Table) -> dict[str, float]:
    weights: dict[str, float] = {}
    for key, value in repeated(document, "case"):
        entries = table(key, value, KEYS["case"], ("name",))
        name = plain_name(f"{key}, name", entries["name"])
        if name in weights:
            raise InputError(f"{key}, name: {name!r} is given twice. Remove or rename one")
        weights[name] = valid.number(f"{key}, weight", entries.get("weight", 1), above=0)
    return weights
