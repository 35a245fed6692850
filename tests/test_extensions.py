"""What a user can add from a script: responses, materials and design maps."""

import inspect
import json
import re
import runpy
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import nbformat
import numpy as np
import pytest
import trimesh
import ufl
from nbclient import NotebookClient
from parts import cantilever, optimize

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._design.base import DESIGN_MAPS
from fx_ica._files.problem_file import read_problem

ROOT = Path(__file__).parents[1]


def sway(u, rho):
    return rho * u[0] ** 2


@dataclass
class Darken(fx.DesignMap):
    power: float

    def forward(self, values):
        return values**self.power

    def transpose(self, values, gradient):
        return self.power * values ** (self.power - 1) * gradient


def check_own_gradients():
    problem = cantilever(load=0.1)
    x = ufl.SpatialCoordinate(problem.mesh)
    design = {
        "objective": lambda u, rho: -x[0] * u[1],
        "limits": [
            fx.Limit("sway", sway, at_most=3),
            fx.Limit("moment", lambda u, rho: rho * x[0], at_least=1),
        ],
        "design_maps": [Darken(0.8)],
    }
    with fx.DesignFunctions(
        problem, volume_fraction=0.5, min_feature=10, robust=True, tolerance=1e-10, **design
    ) as f:
        errors = fx.check_gradient(f, steps=(1e-3, 1e-4, 1e-5))
    assert errors.keys() == {"objective", "volume_fraction", "sway", "moment"}
    for long, short, shortest in errors.values():
        # What is left is the differences' own error, which falls as the step squared.
        assert long / short == pytest.approx(100, rel=0.1) and shortest < 1e-6


@pytest.mark.slow
def test_own_responses_and_maps_have_right_gradients_on_two_ranks(mpirun):
    check_own_gradients()
    done = mpirun(2, "-c", "from test_extensions import *; check_own_gradients()")
    assert done.returncode == 0, done.stderr


def test_a_lower_bound_holds_through_coarse_levels():
    problem = cantilever((48, 12), load=0.2)
    x = ufl.SpatialCoordinate(problem.mesh)
    outboard = fx.Limit("outboard", lambda u, rho: rho * x[0], at_least=66 * 1800)
    result = optimize(problem, limits=[outboard], levels=2, iterations=60, continuation=False)
    density, centres = result.arrays["density"], result.arrays["centres"]
    assert density @ centres[:, 0] / density.sum() == pytest.approx(66, rel=0.005)


@pytest.mark.slow
def test_the_demos_shelf_stays_level_only_with_its_limit(monkeypatch):
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr(sys, "argv", ["own_limit.py", "--cells", "30x20"])
        patch.setattr(fx, "optimize", lambda problem, **keys: calls.append((problem, keys)))
        runpy.run_path(str(ROOT / "demos/own_limit.py"))
    ((problem, keys),) = calls

    def slope(**changes):
        arrays = optimize(problem, **keys | {"out": None, "iterations": 30} | changes).arrays
        x, y = arrays["points"].T
        shelf = (x > 47) & (y > 35)
        return np.polyfit(x[shelf], arrays["displacement"][shelf, 1], 1)[0]

    assert abs(slope()) < 0.0025 and slope(limits=[]) < -0.005


def test_an_own_objective_that_is_the_compliance_gives_the_same_design():
    problem = cantilever(loads=[fx.Load(fx.at(), force=(0, -100))])
    own = optimize(problem, objective=lambda u, rho: -100 / 3600 * u[1], iterations=8, strategy="N")
    assert own.objective == pytest.approx(optimize(problem, iterations=8, strategy="N").objective)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (fx.Limit("a", sway), "at_most, at_least or both"),
        (fx.Limit("a", sway, at_most=1, at_least=2), "at least 2"),
        (fx.Limit("a", lambda u, rho: u, at_most=1), "not a UFL scalar"),
        (fx.Limit("a", lambda u, rho: rho * ufl.dx, at_most=1), "Leave out"),
        (fx.Limit("a", lambda u: u[0], at_most=1), "raised TypeError"),
    ],
)
def test_a_bad_limit_is_refused(limit, message):
    with pytest.raises(fx.InputError, match=f"limit 1.*{message}"):
        optimize(cantilever(), limits=[limit])


BAR = """
[domain]
size = [1, 1, 1]
cells = [1, 1, 1]
symmetry = { x = 0, y = 0, z = 0 }
[material]
model = "yeoh"
c10 = 0.5
c20 = -0.02
c30 = 0.004
bulk = 5000
[[support]]
at = { x = 1 }
fix = ["x"]
displacement = [1.5, 0, 0]
"""


@pytest.mark.slow
def test_yeoh_from_a_problem_file_has_the_textbook_uniaxial_stress(tmp_path):
    (tmp_path / "bar.toml").write_text(BAR)
    problem = read_problem(tmp_path / "bar.toml", MPI.COMM_WORLD).problem
    force = fx.solve(problem).summary["reactions"]["support 1"][0]
    x = 2.5**2 + 2 / 2.5 - 3
    assert force == pytest.approx(2 * (2.5 - 2.5**-2) * (0.5 - 0.04 * x + 0.012 * x**2), rel=2e-3)


def test_a_material_of_ones_own_is_checked_by_its_fields():
    @dataclass
    class Foam(fx.Material):
        mu: float = field(metadata={"above": 0})

        def energy(self, F):
            return self.mu / 2 * (ufl.inner(F, F) - 3) - self.mu * ufl.ln(ufl.det(F))

    same = fx.SimoCiarlet(young=2000, poisson=0)
    found = [
        fx.solve(cantilever(material=each, plane="strain")).objective for each in (Foam(1000), same)
    ]
    assert found[0] == pytest.approx(found[1])
    with pytest.raises(fx.InputError, match="material, mu: give a number above 0"):
        fx.solve(cantilever(material=Foam(-1)))


@pytest.mark.slow
def test_a_design_map_with_a_key_works_from_a_problem_file(tmp_path, monkeypatch, no_run_pictures):
    monkeypatch.setitem(DESIGN_MAPS, "darken", Darken)
    monkeypatch.chdir(tmp_path)
    main(["new", "part", "--template", "slender_beam"])
    Path("part.toml").write_text(
        Path("part.toml").read_text().replace("[design]", "[design]\ndarken = 0.5")
    )
    main(["run", "part.toml", "--cells", "160x10", "--iterations", "1", "--strategy", "N"])
    summary = json.loads(Path("results/part/summary.json").read_text())
    assert summary["settings"]["darken"] == 0.5 and summary["volume_fraction"] > 0.22


@pytest.mark.slow
def test_the_notebook_is_stored_clean_and_runs(tmp_path):
    notebook = nbformat.read(ROOT / "demos/notebook.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert all("image/png" in cell.outputs[-1]["data"] for cell in cells[:3])
    printed = "".join(output.get("text", "") for output in cells[1].outputs)
    assert "%|" in printed and printed.count("\n") < 6
    assert trimesh.load(tmp_path / "results/notebook.stl").volume == pytest.approx(1800, rel=0.01)


def test_messages_in_python_name_keywords(tmp_path):
    result = fx.solve(cantilever())
    result.export(tmp_path / "a.svg")
    with pytest.raises(fx.InputError, match="overwrite=True"):
        result.export(tmp_path / "a.svg")


@pytest.mark.slow
def test_every_argument_is_documented_and_the_reference_builds(tmp_path):
    for name in fx.__all__:
        item = getattr(fx, name)
        calls = [] if item in (fx.Result, fx.Iteration, fx.InputError, fx.SolveError) else [item]
        if inspect.isclass(item):
            calls += [
                each
                for key, each in vars(item).items()
                if inspect.isfunction(each) and key[0] != "_"
            ]
        for call in calls:
            described = set(re.findall(r"(?m)^ +\**(\w+): ", inspect.getdoc(call) or ""))
            assert set(inspect.signature(call).parameters) - {"self"} <= described, call
    subprocess.run(
        [sys.executable, "-m", "pdoc", "-d", "google", "-o", tmp_path, "fx_ica"], check=True
    )
    assert all(f'id="{name}"' in (tmp_path / "fx_ica.html").read_text() for name in fx.__all__)
    assert np.char.isdigit(fx.__version__[0])
