"""Taylor tests of the residual, the tangent and every adjoint gradient."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from gradient_cases import CASES, ON_RANKS, taylor_errors
from parts import cantilever, inverter

import fx_ica as fx
from fx_ica._equilibrium.state import Loading
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.measures import Measure


@pytest.fixture(scope="module")
def on_two_ranks(mpirun):
    run = mpirun(2, Path(__file__).with_name("gradient_cases.py"))
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


in_serial = cache(taylor_errors)


def assert_second_order(errors):
    for response, (coarse, fine) in errors.items():
        assert fine < min(max(coarse / 50, 2e-7), 1e-4), response


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_gradient_errors_fall_with_the_square_of_the_step(name):
    assert_second_order(in_serial(name)["errors"])


# After the serial cases, so that no rank waits for a compiler.
@pytest.mark.slow
@pytest.mark.parametrize("name", ON_RANKS)
def test_two_ranks_have_the_same_value_and_right_gradients(name, on_two_ranks):
    assert on_two_ranks[name]["value"] == pytest.approx(in_serial(name)["value"], rel=1e-8)
    assert_second_order(on_two_ranks[name]["errors"])


def test_the_gradient_holds_where_cells_blend_to_small_strain():
    with fx.DesignFunctions(
        cantilever(load=0.005), volume_fraction=0.5, filter_radius=8, tolerance=1e-11
    ) as functions:
        x = np.random.default_rng(1).uniform(0.06, 0.14, len(functions.start))
        assert fx.check_gradient(functions, x, steps=[1e-5])["compliance"][0] < 1e-5


def test_the_checker_finds_a_wrong_gradient(monkeypatch):
    right = Measure.gradient
    monkeypatch.setattr(Measure, "gradient", lambda self: 1.01 * right(self))
    with fx.DesignFunctions(inverter(), volume_fraction=0.3, filter_radius=30) as functions:
        assert fx.check_gradient(functions)["output"].min() > 0.009


@pytest.mark.parametrize("make", [cantilever, inverter])
@pytest.mark.parametrize("interpolate", [False, True])
def test_residual_and_tangent_are_derivatives_of_the_energy(make, interpolate):
    setup, random = Setup.from_problem(make()), np.random.default_rng(0)
    analyses = Analyses(setup, Method(interpolate=interpolate), Meter())
    model = analyses.model
    state = analyses.get(0, 0).state
    u, direction = random.uniform(-0.5, 0.5, (2, model.size)) * ~model.fixed
    state.start_from(u, Loading(random.uniform(0.1, 0.9, setup.domain.cell_count), 3.0, 1.0))
    state.assemble()
    slope, change = state.now.residual @ direction, state.operator.multiply(direction[None])[0]

    def remainders(step):
        moved = u + step * direction
        energy = state.energy(moved) - state.energy(u) - step * slope
        residual = state.trial(moved).residual - state.now.residual - step * change
        return np.array([abs(energy), np.linalg.norm(residual)])

    assert np.log10(remainders(1e-2) / remainders(1e-3)) == pytest.approx([2, 2], abs=0.02)
    analyses.close()
