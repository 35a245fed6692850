"""The demo scripts run, and describe the same problems as the templates of the same name."""

import dataclasses
import json
import runpy
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from conftest import finish, launch

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._files.templates import template_path
from fx_ica._problem.setup import Setup

DEMOS = Path(__file__).parents[1] / "demos"
COARSE = {
    "cantilever": "40x10",
    "slender_beam": "80x10",
    "inverter": "40x20",
    "gripper": "40x20",
    "block": "12x4x2",
    "rubber": "24x30",
    "finger": "48x20",
}


def run_demo(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [f"{name}.py", *arguments])
    runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize("name", COARSE)
def test_a_demo_and_its_template_are_one_problem(monkeypatch, name):
    calls = []
    monkeypatch.setattr(fx, "optimize", lambda problem, **keys: calls.append((problem, keys)))
    run_demo(monkeypatch, name)
    ((problem, keywords),) = calls
    file = read_problem(template_path(name), MPI.COMM_WORLD)
    np.testing.assert_equal(
        dataclasses.asdict(Setup.from_problem(problem).layout()),
        dataclasses.asdict(Setup.from_problem(file.problem).layout()),
    )
    assert keywords == file.design | file.solver | {
        "out": Path("results", name),
        "strategy": "auto",
        "iterations": None,
        "levels": None,
        "linear": False,
        "resume": False,
        "overwrite": False,
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gripper", "block", "lever"])
def test_a_demo_improves_its_design(monkeypatch, tmp_path, name, no_run_pictures):
    monkeypatch.chdir(tmp_path)
    cells = ["--cells", COARSE[name]] if name in COARSE else []
    run_demo(monkeypatch, name, "--iterations", "3", *cells)
    folder = tmp_path / "results" / name
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["iterations"], summary["settings"]["strategy"]) == (3, "auto")
    objectives = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)["objective"]
    assert objectives[-1] < objectives[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--cells", "40"], "such as 200x50"),
        (["--cells", "4x4x4"], "cells: give 2 numbers"),
        (["--cells", "40x10", "--strategy", "upK2"], "Did you mean 'upK1'"),
        (["--iter", "3"], "unrecognized arguments"),
    ],
)
def test_bad_options_end_a_demo_with_status_2(monkeypatch, tmp_path, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stop:
        run_demo(monkeypatch, "cantilever", *arguments)
    assert stop.value.code == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("error", "status"), [(fx.SolveError, 1), (KeyboardInterrupt, 130)])
def test_a_script_that_fails_gets_its_exit_status(monkeypatch, error, status):
    monkeypatch.setattr(sys, "argv", ["script.py"])
    with pytest.raises(SystemExit) as stop, fx.command_line():
        raise error
    assert stop.value.code == status


@pytest.mark.slow
@pytest.mark.parametrize("name", ["constant_force", "bistable"])
def test_a_demo_of_force_against_stroke_nears_its_curve(
    monkeypatch, tmp_path, name, no_run_pictures
):
    monkeypatch.chdir(tmp_path)
    run_demo(monkeypatch, name, "--iterations", "10", "--cells", "50x15")
    history = np.genfromtxt(f"results/{name}/history.csv", delimiter=",", names=True)
    assert history["objective"].min() < 0.7 * history["objective"][0]


SHOWING_PROGRESS = """
from parts import *
loads = [fx.Load(fx.at(x=120), force=(0, -9, 0))]
solid = cantilever(mesh=fx.box((120, 30, 30), (16, 4, 4)), loads=loads)
for problem in (cantilever((16, 4), plane="strain"), solid):
    result = optimize(problem, filter_radius=40, levels=2, iterations=2, progress=True)
    assert result.history[0]["level"] == 1
"""


@pytest.mark.slow
def test_runs_that_show_their_progress_on_coarse_levels_end_on_two_ranks():
    """Rank 0 alone prints the kind of cell, but whether the material is a rubber is collective."""
    done = finish(launch(2, "-c", SHOWING_PROGRESS), timeout=90)
    assert done.returncode == 0 and done.stdout.count("The cells are linear") == 2, done.stderr


@pytest.mark.slow
def test_the_bush_has_a_steel_sleeve_and_one_test_for_each_rate():
    file = read_problem(DEMOS / "bush.toml", MPI.COMM_WORLD)
    setup = Setup.from_problem(file.problem)
    (sleeve,) = setup.conditions.inserts
    assert setup.domain.volumes @ sleeve.cells == pytest.approx(np.pi * (12**2 - 10**2), rel=1e-3)
    rates = [
        each._tests("rate", each._layout("rate", setup)) for each in file.design["stiffnesses"]
    ]
    assert [(test.support, test.given) for (test,) in rates] == [(2, 0.5), (3, 0.5), (4, 5)]
