"""Whole runs: strategies, levels, units, ranks and the Python interface."""

import io
import json
import sys
from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from parts import cantilever, column, inverter, optimize
from scipy.optimize import minimize

import fx_ica as fx
from fx_ica._reanalysis.strategies import STRATEGIES


@pytest.fixture(scope="module")
def summaries():
    problem = cantilever((48, 12))
    return {
        name: optimize(problem, strategy=name, iterations=60, filter_radius=6).summary
        for name in STRATEGIES
    }


@pytest.mark.slow
def test_all_strategies_reach_the_same_objective(summaries):
    for name, summary in summaries.items():
        # By now `auto` is at a later stage.
        if name != "auto":
            assert summary["objective"] == pytest.approx(summaries["N"]["objective"], rel=0.01)
        assert summary["volume_fraction"] == pytest.approx(0.5, abs=1e-8)
        assert summary["residual"] < 1.2e-5


@pytest.mark.slow
def test_factorisations_fall_as_in_the_paper(summaries):
    count = {name: summary["factorizations"] for name, summary in summaries.items()}
    assert count["N"] > max(count["MN"], count["upK1"], count["upK100"])
    assert count["upK1"] > count["upK1g"] > count["upK03K100g"] > count["auto"]
    assert count["upK100"] > count["upK100g"] > count["upK03K100g"]


@pytest.mark.slow
def test_a_default_run_converges_to_a_stationary_design_that_scipy_cannot_improve():
    problem, design = cantilever((16, 4), load=0.3), {"volume_fraction": 0.5, "filter_radius": 14}
    result = optimize(problem, **design)
    assert (result.converged, result.summary["penalty"]) == (True, 3)
    assert fx.solve(problem, density=result.density).objective == pytest.approx(result.objective)
    with fx.DesignFunctions(problem, **design) as f:
        other = minimize(
            lambda x: tuple(part / result.objective for part in f.objective(x)),
            f.start,
            jac=True,
            method="SLSQP",
            bounds=[f.bounds] * len(f.start),
            constraints={
                "type": "ineq",
                "fun": lambda x: -f.constraints(x)[0],
                "jac": lambda x: -f.constraints(x)[1],
            },
        )
    assert other.fun == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_the_linear_mbb_beam_reaches_its_published_compliance():
    """Andreassen et al. (2011) give 233.71 for a cone filter of radius 2.4 on this mesh."""
    problem = fx.Problem(
        mesh=fx.rectangle((60, 20), (60, 20)),
        material=fx.SimoCiarlet(young=1, poisson=0.3),
        symmetry={"x": 0},
        supports=[fx.Support(fx.at(x=60, y=0), fix=["y"])],
        loads=[fx.Load(fx.at(x=0, y=20), force=(0, -1))],
    )
    result = optimize(problem, filter_radius=2.4, filter_kernel="cone", penalty=[3], linear=True)
    assert result.objective == pytest.approx(233.71, rel=2e-4)


def test_an_inverter_inverts():
    result = optimize(inverter((30, 15)), volume_fraction=0.2, filter_radius=20, iterations=60)
    assert result.objective < -5


def test_a_short_run_has_exactly_its_iterations_and_does_not_claim_convergence():
    result = optimize(cantilever(), iterations=12, strategy="N")
    assert [row["penalty"] for row in result.history] == [1] * 10 + [1.1] * 2
    assert (result.converged, result.summary["stop_reason"]) == (False, "iteration limit")


@pytest.mark.slow
def test_levels_share_the_iterations_and_end_on_the_full_mesh():
    problem = cantilever((64, 16))
    result = optimize(problem, filter_radius=12, levels=3, iterations=50)
    assert np.bincount([row["level"] for row in result.history]).tolist() == [0, 38, 6, 6]
    assert result.density.function_space.mesh is problem.mesh
    one = optimize(problem, filter_radius=12, levels=1, iterations=50)
    assert result.objective == pytest.approx(one.objective, rel=0.01)


def test_a_level_that_would_not_resolve_the_filter_is_left_out():
    with pytest.warns(UserWarning, match="using 2, not 3.*filter radius"):
        result = optimize(cantilever((64, 16)), filter_radius=6, levels=3, iterations=1)
    assert result.summary["settings"]["levels"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["N", "auto"])
@pytest.mark.parametrize(("length", "modulus"), [(1e-3, 2.1e11), (1e3, 3.0)])
def test_the_design_does_not_depend_on_the_units(strategy, length, modulus):
    def design(length, modulus):
        problem = fx.Problem(
            mesh=fx.rectangle((120 * length, 30 * length), (24, 6)),
            material=fx.SimoCiarlet(young=modulus, poisson=0.4),
            thickness=length,
            supports=[fx.Support(fx.at(x=0))],
            loads=[fx.Load(fx.at(x=120 * length), force=(0, -0.04 * modulus * length**2))],
        )
        result = optimize(problem, filter_radius=10 * length, iterations=25, strategy=strategy)
        return result._snapshot.density

    assert design(length, modulus) == pytest.approx(design(1, 3000), abs=1e-5)


@pytest.mark.slow
def test_one_two_and_three_ranks_agree(mpirun):
    script = """
from parts import *
import json, os
os.cpu_count = lambda: 3
for make, radius in ((cantilever, 12), (inverter, 30)):
    for strategy in ("N", "auto"):
        result = optimize(make(), strategy=strategy, iterations=10, filter_radius=radius)
        if result.density.function_space.mesh.comm.rank == 0:
            print(json.dumps([result.objective, *result._snapshot.density]))
"""
    runs = [mpirun(ranks, "-c", script) for ranks in (1, 2, 3)]
    assert [run.returncode for run in runs] == [0, 0, 0], [run.stderr for run in runs]
    found = [np.concatenate([json.loads(x) for x in run.stdout.splitlines()]) for run in runs]
    assert found[1] == pytest.approx(found[0], rel=1e-6, abs=1e-6)
    assert found[2] == pytest.approx(found[0], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "fault",
    [
        "optimize(cantilever(), callback=lambda _: 1 / (1 - rank))",
        "1 / (1 - rank); optimize(cantilever())",
    ],
)
@pytest.mark.slow
def test_an_error_on_one_rank_ends_all(mpirun, fault):
    script = f"from parts import *; from mpi4py import MPI; rank = MPI.COMM_WORLD.rank; {fault}"
    run = mpirun(2, "-c", script)
    assert run.returncode != 0
    assert "ZeroDivisionError" in run.stderr


def test_a_callback_sees_each_design_and_can_stop_the_run():
    seen = []

    def watch(iteration):
        seen.append(iteration.density.x.array.mean())
        return iteration.number == 3

    result = optimize(cantilever(), callback=watch)
    assert seen == pytest.approx([0.5] * 3)
    assert (result.iterations, result.summary["stop_reason"]) == (3, "stopped by the callback")


def test_mesh_tags_select_what_boxes_do():
    boxed = cantilever(loads=[fx.Load(fx.at(x=120), force=(0, -100))], solid=[fx.at(x=(110, 120))])

    def tags(dim, predicate):
        entities = dolfinx.mesh.locate_entities(boxed.mesh, dim, predicate)
        return fx.tagged(dolfinx.mesh.meshtags(boxed.mesh, dim, entities, 7), 7)

    tagged = replace(
        boxed,
        supports=[fx.Support(tags(0, lambda x: x[0] < 1))],
        loads=[fx.Load(tags(1, lambda x: x[0] > 119), force=(0, -100))],
        solid=[tags(2, lambda x: x[0] > 109)],
    )
    results = [optimize(problem, iterations=3) for problem in (boxed, tagged)]
    assert results[1].objective == pytest.approx(results[0].objective)


@pytest.mark.slow
def test_newton_reports_an_unstable_state_and_auto_leaves_it(capsys):
    # The wide filter keeps the density at 0.5, so the column buckles once the penalty passes 1.1.
    design = {"filter_radius": 1e5, "iterations": 31, "levels": 1, "progress": True}
    straight = optimize(column(0.47, (240, 4)), strategy="N", **design).summary
    assert not straight["stable"] and straight["max_displacement"] < 1
    assert "unstable" in capsys.readouterr().out
    buckled = optimize(column(0.47, (240, 4)), **design).summary
    assert buckled["stable"] and buckled["max_displacement"] > 30
    assert "unstable" not in capsys.readouterr().out


def test_a_terminal_gets_a_bar_and_a_pipe_gets_lines(monkeypatch, capsys):
    optimize(cantilever(), iterations=12, progress=True)
    lines = capsys.readouterr().out
    assert "iteration 10/12  objective" in lines
    assert "\r" not in lines
    monkeypatch.setenv("COLUMNS", "120")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdout", terminal)
    optimize(cantilever(), iterations=12, progress=True)
    assert "\r100%|" in terminal.getvalue()
    assert "left" in terminal.getvalue()
