"""Verification, against direct analyses of the shape that thresholding should leave."""

import csv
import json
import shutil
from contextlib import contextmanager
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from test_results import AWKWARD_NAME, FIXTURE, block, centres, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._api import verification
from fx_ica._storage.folder import write_results


def stored_bar(folder, summary=None, **given):
    """A grey design whose crisp form is the lower third of the block, and a speck."""
    problem = block("quadrilateral", cells=(12, 6), **given)
    layout = layout_of(problem)
    x, y = centres(layout).T
    density = np.where((y < 2) | ((x > 11) & (y > 5)), 0.9, 2.5 / 47)
    summary = summary or {"objective": 1.25, "max_stress": 3.0}
    write_results(snapshot_of(layout, density, summary=summary), folder, pictures=False)
    return replace(problem, mesh=fx.rectangle((12, 2), (12, 2), comm=MPI.COMM_SELF))


def curve(folder):
    with (folder / "verify.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


TIP = {"loads": [fx.Load(fx.at(x=12, y=1), force=(0, -5))]}


def test_the_result_is_that_of_the_bar_alone(tmp_path):
    bar = stored_bar(tmp_path, **TIP)
    direct = fx.solve(bar)
    outcome = verification.verify(tmp_path, MPI.COMM_SELF)
    assert outcome["objective"] == pytest.approx(direct.objective, rel=1e-6)
    assert outcome["max_stress"] == pytest.approx(direct.summary["max_stress"], rel=1e-6)
    assert outcome["max_stress_at"][0] < 2
    assert outcome["difference_percent"] == pytest.approx(100 * (direct.objective / 1.25 - 1))
    assert outcome["pieces"] == 2 and outcome["dropped"][0]["at"] == [11.5, 5.5]
    assert json.loads((tmp_path / "verify.json").read_text()) == {"format_version": 1, **outcome}
    text = verification.report(outcome)
    assert f"{outcome['difference_percent']:+.2f} % (worse)" in text and "2 pieces" in text
    table = curve(tmp_path)
    np.testing.assert_allclose(table["load"], np.linspace(0, 5, 11))
    half = fx.solve(replace(bar, loads=[fx.Load(fx.at(x=12, y=1), force=(0, -2.5))]))
    assert table["displacement"][5] == pytest.approx(half.objective / 2.5, rel=1e-6)
    assert table["compliance"][5] == pytest.approx(half.objective, rel=1e-6)
    assert (tmp_path / "verify.png").stat().st_size > 10_000


def test_a_mechanism_with_two_cases_is_judged_by_its_output(tmp_path):
    bar = stored_bar(
        tmp_path,
        loads=[
            fx.Load(fx.at(x=6, y=1), force=(0, -5), case="a"),
            fx.Load(fx.at(x=9, y=1), force=(0, -2), case=AWKWARD_NAME),
        ],
        outputs=[fx.Output(fx.at(x=12, y=1), direction=(0, -1))],
        springs=[fx.Spring(fx.at(x=12, y=1), stiffness=(0, 2))],
    )
    outcome = verification.verify(tmp_path, MPI.COMM_SELF)
    assert outcome["objective"] == pytest.approx(fx.solve(bar).objective, rel=1e-6)
    assert outcome["objective"] < 0 < curve(tmp_path)["output_a"][-1]


def test_a_prescribed_stretch_gives_hookes_reaction(tmp_path):
    supports = [
        fx.Support(fx.at(x=0), fix=["x"]),
        fx.Support(fx.at(x=0, y=0), fix=["y"]),
        fx.Support(fx.at(x=12), fix=["x"], displacement=(0.6, 0)),
    ]
    summary = {"compliance": 100.0, "settings": {"linear": True, "minimize": "volume"}}
    stored_bar(tmp_path, summary, supports=supports, loads=[])
    outcome = verification.verify(tmp_path, MPI.COMM_SELF)
    table = curve(tmp_path)
    np.testing.assert_allclose(table["reaction_3"], 3000 * 2 / 12 * table["motion_3"], rtol=1e-6)
    assert table["motion_3"][-1] == pytest.approx(0.6)
    assert (outcome["quantity"], outcome["optimised"]) == ("compliance", 100)


def test_a_users_energy_must_be_given_again(tmp_path):
    material = fx.Hyperelastic(lambda F: 500 * (ufl.inner(F, F) - 3 - 2 * ufl.ln(ufl.det(F))))
    bar = stored_bar(tmp_path, material=material, plane="strain", **TIP)
    with pytest.raises(fx.InputError, match="Python function.*material="):
        verification.verify(tmp_path, MPI.COMM_SELF)
    outcome = verification.verify(tmp_path, MPI.COMM_SELF, material=material)
    assert outcome["objective"] == pytest.approx(fx.solve(bar).objective, rel=1e-6)


def test_a_load_in_the_void_is_a_failure_and_not_a_better_objective(tmp_path):
    stored_bar(tmp_path, loads=[fx.Load(fx.at(x=6, y=6), force=(0, -5))])
    (tmp_path / "verify.csv").write_text("former")
    with pytest.raises(fx.SolveError, match=r"load at \(6, 6\) has lost all its material"):
        verification.verify(tmp_path, MPI.COMM_SELF)
    assert json.loads((tmp_path / "verify.json").read_text())["objective"] is None
    assert not (tmp_path / "verify.csv").exists()


def test_a_path_that_fails_keeps_its_curve(tmp_path, monkeypatch):
    load_path = verification.load_path

    def stall():
        raise fx.SolveError("Newton stalled")

    @contextmanager
    def failing(*arguments, **options):
        with load_path(*arguments, **options) as load_to:
            yield lambda factor: load_to(factor) if factor < 0.35 else stall()

    monkeypatch.setattr(verification, "load_path", failing)
    stored_bar(tmp_path, **TIP)
    with pytest.raises(fx.SolveError, match="load factor 0.4 .Newton stalled"):
        verification.verify(tmp_path, MPI.COMM_SELF)
    np.testing.assert_allclose(curve(tmp_path)["load_factor"], [0, 0.1, 0.2, 0.3])
    stored = json.loads((tmp_path / "verify.json").read_text())
    assert (stored["load_factor"], stored["objective"]) == (0.3, None)


def test_two_ranks_verify_a_result_of_format_1_alike(tmp_path, mpirun):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    serial = verification.verify(folder, MPI.COMM_SELF)
    (folder / "verify.json").unlink()
    script = "import sys; from fx_ica._api.verification import verify; verify(sys.argv[1])"
    done = mpirun(2, "-c", script, folder)
    assert done.returncode == 0, done.stderr
    parallel = json.loads((folder / "verify.json").read_text())
    for key in ("objective", "max_stress", "level"):
        assert parallel[key] == pytest.approx(serial[key], rel=1e-6)
