"""A compression that is no part of the equilibrium does not send a solve into recovery."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from parts import cantilever, column

import fx_ica as fx
from fx_ica._equilibrium import auto
from fx_ica._equilibrium.state import Loading
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Method


def opened(problem):
    return closing(Analyses(Setup.from_problem(problem), Method(solver="direct"), Meter()))


@pytest.mark.parametrize("density", [1.0, 0.05])
def test_a_squeezed_column_is_indefinite_by_its_stress_alone(density):
    """Euler's strain is 0.00033. A light column counts too, which buckling leaves out."""
    with opened(column(1, cells=(30, 2))) as analyses:
        state = analyses.get(0, 0).state
        squeezed = state.model.owned(state.model.domain.points * [-0.01, 0])
        state.start_from(squeezed, Loading(np.full(60, density), 1.0, 1.0))
        state.assemble()
        assert not state.is_definite()
        state.assemble_unstressed()
        assert state.is_definite()


@pytest.mark.slow
def test_filling_void_that_was_squeezed_needs_no_recovery(monkeypatch):
    end = fx.at(x=120)
    pushed = cantilever(
        supports=[fx.Support(fx.at(x=0)), fx.Support(end, fix=["y"])],
        loads=[fx.Load(end, force=(-60, 1))],
    )

    def filled():
        with opened(pushed) as analyses:
            state, x = analyses.get(0, 0).state, analyses.model.domain.centres[:, 0]
            analyses.solve([np.where(abs(x - 60) < 10, 0.001, 1)], 1, exact=True, persist=True)
            recoveries = analyses.solve([1 + 0 * x], 1, exact=True, persist=True)
            return recoveries, state.now.u

    recoveries, u = filled()
    monkeypatch.setattr(auto, "NEWTON", replace(auto.NEWTON, most_detours=0))
    by_descent = filled()
    assert (recoveries, by_descent[0]) == (0, 1)
    assert u == pytest.approx(by_descent[1], abs=1e-4)
