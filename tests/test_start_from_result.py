"""`start=result`: a run carries on where another ended."""

import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from parts import cantilever, optimize

import fx_ica as fx
from fx_ica._api.calls import prepare
from fx_ica._meter import Meter
from fx_ica._run.carry_on import start_from
from fx_ica._run.options import Options
from fx_ica._run.run import Run
from fx_ica._search.continuation import Continuation

FIXTURES = Path(__file__).parent / "fixtures"
DESIGN = {"volume_fraction": 0.5, "filter_radius": 12}


def beam(cells=(24, 6), comm=MPI.COMM_SELF):
    return cantilever(mesh=fx.rectangle((120, 30), cells, comm=comm), load=0.2)


def beginning(problem, result, **design):
    """The density, objective, penalty, sharpness and void threshold, before the first step."""
    setup, formulation = prepare(problem, DESIGN | design)
    run = Run([setup], formulation, Options(), Meter())
    run.begin(result._snapshot)
    run.finish()
    search = run.search
    found = run.density, search.objective(), search.penalty, search.sharpness, run.void_threshold
    run.close()
    return found


@pytest.mark.parametrize(
    "design",
    [{}, {"projection": True}, {"min_feature": 15}, {"min_feature": 8, "robust": True}],
    ids=str,
)
def test_a_run_begins_exactly_where_a_result_ended(design):
    schedule = {"penalty": [2, 3], "stage_iterations": 1}
    first = optimize(beam(), iterations=8, **schedule, **DESIGN, **design)
    density, objective, *stage = beginning(beam(), first, **design)
    assert density == pytest.approx(first.arrays["density"], abs=1e-7)
    assert objective == pytest.approx(first.objective, rel=1e-5)
    assert stage == pytest.approx(
        [3, first.summary["sharpness"] or 1, first.summary["void_threshold"]]
    )
    first.summary["void_threshold"] = 0.01
    assert beginning(beam(), first, **design)[-1] == 0.01


@pytest.fixture(scope="module")
def crisp():
    return optimize(beam((32, 8)), projection=True, stage_iterations=1, iterations=40, **DESIGN)


def test_going_on_loses_nothing(crisp):
    second = optimize(beam((32, 8)), projection=True, start=crisp, iterations=4, **DESIGN)
    assert max(row["objective"] for row in second.history) < 1.002 * crisp.objective


def test_a_finer_mesh_gets_the_same_design(crisp):
    density, objective, penalty, sharpness, _ = beginning(beam((64, 16)), crisp, projection=True)
    centres = fx.solve(beam((64, 16))).arrays["centres"], crisp.arrays["centres"]
    parents = np.linalg.norm(centres[0][:, None] - centres[1], axis=2).argmin(axis=1)
    assert np.abs(np.bincount(parents, density) / 4 - crisp.arrays["density"]).mean() < 0.08
    assert objective == pytest.approx(crisp.objective, rel=0.15)
    assert (penalty, sharpness) == (3, crisp.summary["sharpness"])


def test_the_equilibrium_is_taken_over_only_under_the_same_loads(crisp):
    def guess(problem):
        setup, formulation = prepare(problem, DESIGN | {"projection": True})
        start = start_from(crisp._snapshot, setup, formulation, Continuation())
        return start.displacements

    assert guess(beam((32, 8)))[0] == pytest.approx(crisp.arrays["displacement"])
    assert guess(cantilever((32, 8), load=-0.2)) is None


def test_another_filter_is_fitted_to_the_density(crisp):
    density = beginning(beam((32, 8)), crisp, projection=True, filter_radius=8)[0]
    assert np.abs(density - crisp.arrays["density"]).mean() < 0.005


def test_a_published_strategy_goes_on_with_the_schedule():
    first = optimize(beam(), strategy="N", iterations=11, **DESIGN)
    second = optimize(beam(), strategy="N", iterations=11, start=first, **DESIGN)
    assert [second.history[row]["penalty"] for row in (0, -1)] == pytest.approx([1.1, 1.2])


def test_the_stage_of_a_penalty_and_a_sharpness():
    usual = Continuation.choose((0.5,))
    for each in (usual, usual.following([1, 2, 4], [2, 3, 16], None)):
        for stage in (0, 1.5, 3.25, each.last_stage - 0.5, each.last_stage):
            assert each.stage_of(each.penalty(stage), each.sharpness(stage)) == stage


def test_the_result_of_another_part_is_refused(crisp):
    for size in ((1.2, 0.3), (600, 30)):
        other = cantilever(mesh=fx.rectangle(size, (8, 2)), loads=[], body_force=(0, -1))
        with pytest.raises(fx.InputError, match="start: .* overlap by only"):
            optimize(other, start=crisp, filter_radius=size[0] / 4)


def from_the_last_release(comm):
    """That run had a projection, and kept its variables only in its checkpoint."""
    old = fx.read_result(FIXTURES / "run_v2", comm)
    problem = cantilever(mesh=fx.rectangle((120, 30), (16, 4), comm=comm))
    density = beginning(problem, old, projection=True, filter_radius=15)[0]
    ratio = fx.solve(problem, density=old.density).volume_fraction / old.volume_fraction
    return [float(np.abs(density - old.arrays["density"]).max()), ratio]


def test_a_result_of_the_last_release_is_carried_on():
    assert from_the_last_release(MPI.COMM_SELF) == pytest.approx([0, 1], abs=1e-7)


@pytest.mark.slow
def test_two_ranks_carry_it_on_alike(mpirun):
    script = "import test_start_from_result as t; found = t.from_the_last_release(t.MPI.COMM_WORLD)"
    done = mpirun(2, "-c", script + "\nif t.MPI.COMM_WORLD.rank: print(found)")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx([0, 1], abs=1e-7)
