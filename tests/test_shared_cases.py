"""Load cases that share a matrix or a held operator get the answers that each gets alone."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from parts import cantilever

import fx_ica as fx
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.measures import Compliance
from fx_ica._responses.stress import MaxStress

END, TOP, WALL = fx.at(x=120), fx.at(y=30, x=(50, 70)), fx.at(x=0)
FORCES = [(END, (0, -1)), (END, (3, 0)), (END, (3, -1)), (TOP, (1, 2))]


def loaded(size, **changes):
    loads = [
        fx.Load(at, force=size * np.array(f), case=f"c{n}") for n, (at, f) in enumerate(FORCES)
    ]
    return cantilever((24, 6), **{"loads": loads} | changes)


def designs(count):
    """Uneven densities, each a small step from the last."""
    first, last = np.random.default_rng(1).uniform(0.4, 1, (2, 24 * 6))
    return [first + 0.05 * step * (last - first) for step in range(count)]


def opened(problem, **method):
    analyses = Analyses(Setup.from_problem(problem), Method(**method), Meter())
    for each in analyses.nominal():
        each.add(Compliance(each.state))
    list(MaxStress(1.0)._rows("max_stress", analyses, 0))
    return closing(analyses)


def reading(analysis, exact=True):
    values = [analysis.value(each, exact=exact) for each in analysis.measures]
    return [analysis.state.now.u, np.array(values), *(m.gradient() for m in analysis.measures)]


def alone(problem, density, **method):
    """Each case by itself, on a matrix and a factor that no other has used."""
    found = []
    for index in range(len(FORCES)):
        with opened(problem, solver="direct", **method) as analyses:
            analysis = analyses.get(0, index)
            analysis.solve(density, 3, exact=True, persist=True)
            analysis.solve_adjoints(exact=True)
            found.append(reading(analysis))
    return found


def error(analyses, expected, exact=True):
    return max(
        np.linalg.norm(mine - other) / np.linalg.norm(other)
        for analysis, own in zip(analyses.nominal(), expected, strict=True)
        for mine, other in zip(reading(analysis, exact), own, strict=True)
    )


def operators(analyses):
    return len({id(each.state.operator) for each in analyses})


PROP = [fx.Support(WALL), *(fx.Support(fx.at(x=80, y=0), case=c) for c in ("c1", "c3"))]
MOVED = [fx.Support(WALL)] + [
    fx.Support(fx.at(x=80, y=0), displacement=(0, 0.1 * n), case=f"c{n}") for n in range(4)
]
TURNED = [replace(each, moment=-150.0) for each in loaded(5).loads]
# Changes of the problem, and how many matrices it needs.
KINDS = {
    "plain": ({}, 1),
    "two sets of supports": ({"supports": PROP}, 2),
    "one support, moved by case": ({"supports": MOVED}, 1),
    "moments on a rigid end": ({"rigid": [fx.Rigid(END)], "loads": TURNED}, 1),
}


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("kind", KINDS)
def test_linear_cases_share_one_matrix_and_keep_their_answers(kind, solver):
    (changes, matrices), (density,) = KINDS[kind], designs(1)
    problem = loaded(10, **changes)
    with opened(problem, linear=True, solver=solver) as analyses:
        analyses.solve([density], 3, exact=True, persist=True)
        analyses.solve_adjoints(exact=True)
        assert all(each.equilibrium.settle() for each in analyses)
        counts = analyses.model.meter.counts
        assert counts["factorizations"] + counts["multigrid_renewals"] == matrices
        assert error(analyses, alone(problem, density, linear=True)) < 1e-5


def test_a_case_that_adds_up_two_others_costs_no_solve(monkeypatch):
    """Nor does a compliance's adjoint, which is its state."""
    analyses = Analyses(Setup.from_problem(loaded(10)), Method(linear=True), Meter())
    for each in analyses.nominal():
        each.add(Compliance(each.state))
    held, sizes = analyses.get(0, 0).state.operator, []
    solve = held.solve
    monkeypatch.setattr(held, "solve", lambda block: sizes.append(len(block)) or solve(block))
    with closing(analyses):
        for density in designs(3):
            analyses.solve([density], 3, exact=False, persist=False)
        down, along, both, _ = (each.state.now.u for each in analyses.nominal())
    assert max(sizes) == 3
    assert both == pytest.approx(down + along)


def test_a_mesh_that_moves_under_the_same_density_gets_a_new_matrix():
    """A plate of twice the height is half as soft in tension."""
    density = np.ones(24 * 6)
    rollers = [fx.Support(WALL, fix=["x"]), fx.Support(fx.at(x=0, y=0))]
    with opened(loaded(10, supports=rollers), linear=True) as analyses:
        pulled, found = analyses.get(0, 1), []
        for _ in range(2):
            analyses.solve([density], 1, exact=True, persist=True)
            analyses.solve_adjoints(exact=True)
            found.append(pulled.state.now.loads @ -pulled.measures[0].adjoint)
            analyses.model.domain.mesh.geometry.x[:, 1] *= 2
    assert found == pytest.approx([30**2 * 120 / (3000 * height) for height in (30, 60)], rel=1e-5)


@pytest.mark.parametrize("kind", ["plain", "moments on a rigid end"])
@pytest.mark.slow
def test_mild_cases_settle_on_their_own_gradients_with_one_tangent(kind, monkeypatch):
    problem, steps = loaded(5, **KINDS[kind][0]), designs(4)
    expected = alone(problem, steps[-1])
    with opened(problem, solver="direct") as analyses:
        for density in steps:
            analyses.solve([density], 3, exact=False, persist=False)
        for other in analyses.nominal()[1:]:
            monkeypatch.setattr(other.state, "assemble", None)
        for _ in range(4):
            analyses.solve([steps[-1]], 3, exact=False, persist=False)
        assert error(analyses, expected, exact=False) < 1e-3
        assert operators(analyses) == 1
    # The tangents do differ: the small-strain answer is further off than that.
    linear = alone(problem, steps[-1], linear=True)[0][2]
    assert np.linalg.norm(linear - expected[0][2]) > 3e-3 * np.linalg.norm(linear)


@pytest.mark.slow
def test_cases_that_bend_far_apart_part_company():
    problem, steps = loaded(300), designs(8)
    with opened(problem, solver="direct") as analyses:
        for density in steps:
            analyses.solve([density], 3, exact=False, persist=True)
        assert operators(analyses) > 1
        analyses.solve([steps[-1]], 3, exact=True, persist=True)
        analyses.solve_adjoints(exact=True)
        assert error(analyses, alone(problem, steps[-1])) < 1e-5
