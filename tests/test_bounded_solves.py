"""Load steps that end with their cause, a crease told from buckling, and the solvers' libraries."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from parts import cantilever, column
from test_reanalysis import RHS, laplacian, petsc

import fx_ica as fx
from fx_ica._equilibrium import auto, equilibrium
from fx_ica._equilibrium.state import NoEquilibrium
from fx_ica._meter import Meter
from fx_ica._reanalysis import factor
from fx_ica._reanalysis.krylov import dominant_eigenvalues, fgmres
from fx_ica._reanalysis.operator import SingularMatrix, Solution
from fx_ica._reanalysis.renewal import RenewalRule
from fx_ica._run.buckling import buckling_line


def test_load_steps_that_crawl_end_with_their_cause(monkeypatch):
    """Each step is solved, but takes as many iterations as a floppy part's would."""
    solve_step, spent = equilibrium.Equilibrium.solve_step, []

    def refuse(*_, **__):
        raise NoEquilibrium("forced")

    def crawl(self):
        spent.append(200)
        self.state.model.meter.counts["newton_iterations"] += 200
        solve_step(self)

    monkeypatch.setattr(auto, "track", refuse)
    monkeypatch.setattr(auto, "descend", refuse)
    monkeypatch.setattr(equilibrium.Equilibrium, "solve_step", crawl)
    with pytest.raises(fx.SolveError, match="300 iterations, 75% of the way.*lower the load"):
        fx.solve(cantilever((8, 2)))
    assert sum(spent) == 400


@pytest.mark.slow
def test_a_strip_that_a_pressure_rolls_up_is_given_up():
    pressed = [fx.Pressure(fx.at(y=4), pressure=5)]
    with pytest.raises(fx.SolveError, match="300 iterations.*times its size.*lower the load"):
        fx.solve(replace(column(1, cells=(30, 2)), loads=[], pressures=pressed))


def squeezed_rubber(notch, strain):
    """The summary of a block whose top has a dip of this depth at x = 0."""
    mesh = fx.rectangle((4, 4), (8, 6))
    x, y = mesh.geometry.x[:, :2].T
    x[:], y[:] = x**2 / 4, 4 - (4 - y) ** 2 / 4
    y *= 1 - notch / 4 * np.exp(-((2 * x) ** 2))
    block = fx.Problem(
        mesh=mesh,
        order=2,
        plane="strain",
        material=fx.MooneyRivlin(c10=0.5, c01=0, bulk=1000),
        symmetry={"x": 0, "y": 0},
        supports=[fx.Support(fx.at(x=4), fix=["x"], displacement=(-4 * strain, 0))],
    )
    return fx.solve(block, buckling=True).summary


@pytest.mark.slow
def test_a_fold_at_the_root_of_a_notch_is_called_a_crease():
    found = squeezed_rubber(notch=0.5, strain=0.16)
    assert found["buckling_crease_at"] == pytest.approx([0, 3.5], abs=0.25)
    assert "a crease of the compressed surface at (" in buckling_line(found)
    assert "it buckles" not in buckling_line(found)


def test_a_column_of_few_cells_buckles_and_has_no_crease():
    found = fx.solve(column(4, cells=(3, 1)), buckling=True, linear=True).summary
    assert found["buckling_crease_at"] is None and "crease" not in buckling_line(found)


def test_an_old_petsc_is_not_given_the_control_that_it_refuses(monkeypatch):
    def tree_threads(version):
        monkeypatch.setattr(factor, "_PETSC_VERSION", version)
        held = factor.HeldFactor(petsc(laplacian()), Meter())
        assert laplacian() @ held.solve_exactly(RHS)[0] == pytest.approx(RHS[0])
        return held._factor.getMumpsIcntl(48)

    # MUMPS's own default is 1.
    assert (tree_threads((3, 21, 6)), tree_threads((3, 22, 0))) == (1, 0)


def test_an_operator_is_renewed_when_keeping_it_would_raise_the_mean_cost():
    """With a renewal of 10, and solves of 1, 2, 3…, the mean is least after five."""
    held = SimpleNamespace(ready=True, renewals=0, cost=10, is_outdated=lambda: False)
    held.is_fresh, held.note_renewal = False, lambda: None
    rule, costs = RenewalRule(held), [1]

    def solve(cost):
        costs.append(cost)
        return Solution(RHS, cost)

    for _ in range(9):
        rule.solve(lambda budget: solve(costs[-1] + 1), lambda: solve(1), 0.1)
    means = [(10 + sum(range(count + 1))) / count for count in range(1, 9)]
    assert means[4] == min(means) < means[5]
    assert costs == [1, 2, 3, 4, 5, 6, 1, 2, 3, 4]


@pytest.mark.parametrize("error", [SingularMatrix, KeyboardInterrupt])
def test_petsc_and_slepc_agree_with_dense_algebra_and_pass_an_error_on(error):
    like, dense = petsc(laplacian()), laplacian().toarray() + 0.3 * np.eye(100, k=1)
    solution, _, is_done = fgmres(like, dense.__matmul__, lambda x: x / 4, RHS[0], 1e-10, 100)
    assert is_done and solution == pytest.approx(np.linalg.solve(dense, RHS[0]))
    assert fgmres(like, dense.__matmul__, lambda x: x, RHS[0], 1e-10, 3)[1:] == (3, False)
    values = dominant_eigenvalues(like, dense.__matmul__, RHS[0], 10, 1e-9)
    assert values[0] == pytest.approx(max(np.linalg.eigvals(dense), key=abs))
    assert len(dominant_eigenvalues(like, dense.__matmul__, RHS[0], 8)) == 8

    def singular(_):
        raise error("forced")

    with pytest.raises(error, match="forced"):
        fgmres(like, dense.__matmul__, singular, RHS[0], 1e-10, 100)
    with pytest.raises(error, match="forced"):
        dominant_eigenvalues(like, singular, RHS[0], 8)
