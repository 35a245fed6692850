"""The penalty, the sharpness, their schedules, the move limit and the filter's kernel."""

import json
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from parts import cantilever, column, optimize
from scipy.spatial.distance import cdist
from test_filter import MESHES

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._design.filter import DensityFilter
from fx_ica._problem.domain import Domain


def run(**keywords):
    return optimize(cantilever((12, 3), load=0.1), **{"filter_radius": 15} | keywords)


@pytest.mark.parametrize("make", MESHES)
def test_the_cone_is_the_linear_hat(make):
    domain = Domain(make())
    weights = np.maximum(1.1 - cdist(domain.centres, domain.centres), 0) * domain.volumes
    matrix = weights / weights.sum(axis=1, keepdims=True)
    x, own = np.random.default_rng(0).random(len(matrix)), DensityFilter(domain, 1.1, kernel="cone")
    assert own.forward(x) == pytest.approx(matrix @ x, abs=1e-13)
    assert own.transpose(x, x) == pytest.approx(matrix.T @ x, abs=1e-13)


def test_the_cone_on_a_background_grid_is_nearly_the_same(monkeypatch):
    domain = Domain(dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (4, 2)], (40, 20)))
    exact = DensityFilter(domain, 0.9, kernel="cone")
    monkeypatch.setattr("fx_ica._design.filter._prefers_background", lambda *_: True)
    near = DensityFilter(domain, 0.9, kernel="cone")
    bar = 1.0 * (np.abs(domain.centres[:, 0] - domain.centres[:, 1] - 1) < 0.5)
    assert 0 < np.abs(near.forward(bar) - exact.forward(bar)).max() < 0.015


@pytest.mark.parametrize("strategy", ["auto", "N"])
def test_a_schedule_is_followed(strategy):
    schedule = {"penalty": (2, 2.5, 4), "sharpness": [1.5, 3], "stage_iterations": 2}
    result = run(projection=True, iterations=9, strategy=strategy, **schedule)
    assert [row["penalty"] for row in result.history] == [2, 2, 2.5, 2.5, 4, 4, 4, 4, 4]
    assert [row["stage"] for row in result.history[-4:]] == [2, 3, 3, 3]
    assert result.summary["sharpness"] == 3 and result.summary["continuation_finished"]
    assert result.summary["settings"]["penalty"] == [2, 2.5, 4]
    design = {"volume_fraction": 0.5, "filter_radius": 15, "penalty": 4, "sharpness": 3}
    with fx.DesignFunctions(cantilever((12, 3), load=0.1), projection=True, **design) as f:
        assert f.objective(result.variables)[0] == pytest.approx(result.objective, rel=1e-4)


def test_no_variable_moves_further_than_the_limit():
    result = run(move_limit=0.03, iterations=3)
    assert np.abs(result.variables - 0.5).max() == pytest.approx(0.09)


def test_stiffness_and_the_buckling_factor_go_as_the_density_to_the_penalty():
    solid, grey = (
        fx.solve(
            column(0.1, (20, 2)), density=density, penalty=2, linear=True, buckling=True
        ).summary
        for density in (1, 0.5)
    )
    assert grey["compliance"] == pytest.approx(4 * solid["compliance"])
    assert grey["buckling_factor"] == pytest.approx(solid["buckling_factor"] / 4, rel=0.01)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"penalty": 0.5}, "penalty: give a number at least 1"),
        ({"penalty": [3, 2]}, "penalty: .* above the one before"),
        ({"penalty": []}, "penalty: give a number, or a list"),
        ({"sharpness": 8}, "sharpness: it needs a projection"),
        ({"stage_iterations": 2.5}, "stage_iterations: give a whole number"),
        ({"move_limit": 0}, "move_limit: give a number at least"),
        ({"filter_kernel": "cones"}, "Did you mean 'cone'"),
        ({"move_limit": 0.1, "strategy": "MN"}, "move_limit: the strategy MN"),
        ({"min_feature": 30, "sharpness": 8}, "sharpness: it cannot go with `min_feature`"),
        ({"min_feature": 30, "move_limit": 0.1}, "move_limit: it cannot go with `min_feature`"),
        ({"min_feature": 30, "filter_kernel": "cone"}, "filter_kernel: it cannot go with"),
    ],
)
def test_a_setting_that_cannot_hold_is_refused(keywords, words):
    with pytest.raises(fx.InputError, match=words):
        run(**keywords)


FILE = """
domain = { size = [120, 30], cells = [12, 3] }
material = { young = 3000, poisson = 0.4 }
support = [{ at = { x = 0 } }]
load = [{ at = { x = 120, y = 15 }, force = [0, -12] }]
[design]
volume_fraction = 0.5
filter_radius = 15
"""


@pytest.mark.slow
def test_a_problem_file_sets_them_and_a_checkpoint_keeps_them(
    tmp_path, monkeypatch, no_run_pictures
):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(FILE + 'penalty = [4]\nfilter_kernel = "cone"', "utf-8")
    main(["run", "a.toml", "--iterations", "2"])
    main(["solve", "a.toml", "--design", "results/a"])
    ran, solved = (
        json.loads(Path("results", name, "summary.json").read_text()) for name in ("a", "a_solve")
    )
    assert solved["objective"] == pytest.approx(ran["objective"], rel=1e-4)
    again = {"out": "results/a", "resume": True, "iterations": 3}
    with pytest.raises(fx.InputError, match="what differs: filter_kernel, penalty, move_limit"):
        run(move_limit=0.1, **again)
    assert run(penalty=[4], filter_kernel="cone", **again).iterations == 3
