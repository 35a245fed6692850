"""A run's analyses leave out the void, and give what they would on all cells."""

from contextlib import closing

import numpy as np
import pytest
from parts import cantilever, optimize
from test_checkpoints import interrupting

import fx_ica as fx
from fx_ica._api.calls import prepare
from fx_ica._meter import Meter
from fx_ica._responses.analyses import Method
from fx_ica._responses.evaluator import Evaluator
from fx_ica._responses.trimmer import Trimmer, TrimTuning
from fx_ica._storage.folder import read_snapshot

pytestmark = pytest.mark.usefixtures("no_run_pictures")

DESIGN = {"volume_fraction": 0.3, "filter_radius": 2.1, "max_stress": 100}


def evaluators(problem):
    setup, formulation = prepare(problem, DESIGN)
    trimmer = Trimmer(setup, formulation.responses, TrimTuning(least_unknowns=0))
    return [Evaluator(setup, formulation, Method(), Meter(), trimmer=t) for t in (None, trimmer)]


def bar(evaluator, half_height, *, gap=0.0, island=False):
    x, y = evaluator.setup.domain.centres.T
    inside = (np.abs(y - 15) < half_height) & (np.abs(x - 60) >= gap)
    return np.where(inside | island & (np.hypot(x - 60, y - 29) < 1.5), 1, 1e-3)


def evaluated(evaluator, x):
    found = evaluator.evaluate(x, 3, 1, exact=True, persist=True)
    return found.values, evaluator.gradients(found)


def test_values_and_gradients_are_those_of_all_cells_as_the_material_moves():
    whole, trimmed = evaluators(cantilever((120, 30), load=0.005))
    with closing(whole), closing(trimmed):
        shares = []
        for x in bar(whole, 3, island=True), bar(whole, 8), bar(whole, 2.5):
            (values, gradients), (own, own_gradients) = evaluated(whole, x), evaluated(trimmed, x)
            assert own == pytest.approx(values, rel=1e-4)
            errors = np.abs(own_gradients - gradients) / np.abs(gradients).max(1, keepdims=True)
            # The void has a stress of its own, which means nothing and does change.
            assert errors[:2].max() < 1e-3 and errors[2, bar(whole, 2) == 1].max() < 1e-3
            shares.append(trimmed.trim.kept.mean())
        assert shares[0] < 0.6 < shares[1] and shares[2] < 0.6


def test_contact_and_a_moment_go_on_to_other_cells():
    tip = fx.at(x=120, y=(13, 17))
    loads = [fx.Load(tip, force=(0, -6), point=(125, 15)), fx.Load(tip, moment=-5)]
    stop = fx.Obstacle(cylinder={"centre": (90, -5), "radius": 5}, displacement=(0, 11))
    whole, trimmed = evaluators(cantilever((120, 30), loads=loads, obstacles=[stop]))
    with closing(whole), closing(trimmed):
        trims = set()
        for x in bar(whole, 3), bar(whole, 7.5), bar(whole, 2.5):
            assert evaluated(trimmed, x)[0][0] == pytest.approx(evaluated(whole, x)[0][0], rel=0.01)
            trims.add(trimmed.trim.kept.sum())
        assert len(trims) == 3


def test_an_earlier_state_is_restored_on_its_own_cells():
    _, trimmed = evaluators(cantilever((120, 30), load=0.005))
    with closing(trimmed):
        first = trimmed.evaluate(bar(trimmed, 3), 3, 1, exact=True, persist=True)
        marks = trimmed.mark()
        evaluated(trimmed, bar(trimmed, 8))
        assert trimmed.trim is not marks.trim
        trimmed.restore(marks)
        again = trimmed.measure(first.x, first.fields, exact=True)
        assert again.values == pytest.approx(first.values, rel=1e-12)


def test_the_void_between_a_load_and_its_support_stays():
    _, trimmed = evaluators(cantilever((120, 30), load=1e-12))
    with closing(trimmed):
        evaluated(trimmed, bar(trimmed, 3, gap=15))
        assert trimmed.trim.is_whole


def tie():
    """The second support is of no use, so the run drops it with the void."""
    return fx.Problem(
        mesh=fx.rectangle((120, 60), (120, 60)),
        material=fx.SimoCiarlet(young=1000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0, y=(0, 20))), fx.Support(fx.at(x=0, y=60), fix=["y"])],
        loads=[fx.Load(fx.at(x=120, y=(8, 12)), force=(100, 0))],
    )


RUN = {"volume_fraction": 0.1, "filter_radius": 2, "iterations": 40, "continuation": False}


@pytest.mark.slow
def test_a_trimmed_run_is_whole_in_its_result_and_resumes_on_two_ranks(mpirun, tmp_path):
    result = optimize(tie(), **RUN)
    assert result.summary["analysed_cells"] < 0.5 * 7200 == 0.5 * len(result.arrays["density"])
    assert fx.solve(tie(), density=result.density).objective == pytest.approx(
        result.objective, 1e-4
    )
    reactions = result.summary["reactions"]
    assert np.array(list(reactions.values())) == pytest.approx(np.diag([-100, 0]), abs=1e-4)

    with pytest.raises(fx.Interrupted):
        optimize(tie(), out=tmp_path, callback=interrupting(30), **RUN)
    assert read_snapshot(tmp_path).summary["analysed_cells"] < 0.5 * 7200
    script = "import sys; from test_trimming import *\n"
    done = mpirun(
        2, "-c", script + "optimize(tie(), out=sys.argv[1], resume=True, **RUN)", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert read_snapshot(tmp_path).summary["objective"] == pytest.approx(result.objective, 2e-3)
