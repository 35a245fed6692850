"""Multigrid against the direct solver: its answers, its word on stability, and the fallback."""

import json
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from multigrid_cases import CASES, outcome
from parts import cantilever, column, optimize
from scipy import sparse
from test_reanalysis import laplacian, petsc

import fx_ica as fx
from fx_ica._equilibrium.state import Loading
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._reanalysis import coarsening
from fx_ica._reanalysis.factor import HeldFactor
from fx_ica._reanalysis.multigrid import HeldMultigrid
from fx_ica._reanalysis.operator import Goal
from fx_ica._responses.analyses import Analyses, Method

pytestmark = pytest.mark.filterwarnings("ignore:design, filter_radius")


@pytest.fixture(scope="module")
def on_two_ranks(mpirun):
    run = mpirun(2, Path(__file__).with_name("multigrid_cases.py"))
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@cache
def by_factor(name):
    return outcome(name, "direct")


def assert_same_equilibrium(found, expected):
    assert expected["factorizations"] > 0
    assert found["objective"] == pytest.approx(expected["objective"], rel=1e-5)
    assert (found["factorizations"], found["stable"]) == (0, True)


@pytest.mark.parametrize("name", CASES)
def test_multigrid_finds_the_direct_solvers_equilibrium(name):
    assert_same_equilibrium(outcome(name, "multigrid"), by_factor(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_two_ranks_find_it_too(name, on_two_ranks):
    assert_same_equilibrium(on_two_ranks[name], by_factor(name))


def tangent_under(problem, solver, density):
    """At the displacement of the linear theory, which leaves a column straight."""
    setup = Setup.from_problem(problem)
    straight = Analyses(setup, Method(linear=True), Meter()).get(0, 0)
    straight.solve(density, 3, exact=True, persist=True)
    state = Analyses(setup, Method(solver=solver), Meter()).get(0, 0).state
    state.start_from(straight.state.now.u, Loading(density, 3, 1))
    state.assemble()
    return state.operator


@pytest.mark.parametrize(
    ("load", "weak", "stable"),
    [(0.9, 1, True), (0.99, 1, True), (1.04, 1, False), (12, 1, False)]
    + [(0.5, 0.8, True), (0.5, 0.1, False)],
)
def test_the_lowest_eigenvalue_agrees_with_the_inertia(load, weak, stable):
    """Euler's load divides the first four. A short, weak stretch buckles on its own."""
    problem = column(load, cells=(200, 8))
    centres = Setup.from_problem(problem).domain.centres
    density = np.where(np.abs(centres[:, 0] - 90) < 1, weak, 1.0)
    for solver in ("direct", "multigrid"):
        assert tangent_under(problem, solver, density).is_definite() == stable, solver


def test_a_column_above_eulers_load_buckles_alike():
    direct, multigrid = (fx.solve(column(1.3), solver=name) for name in ("direct", "multigrid"))
    assert multigrid.summary["max_displacement"] > 50
    assert multigrid.objective == pytest.approx(direct.objective, rel=1e-4)


def test_ten_times_the_load_finishes_with_no_full_factor():
    run = {"filter_radius": 6, "iterations": 40, "continuation": False}
    direct, multigrid = (
        optimize(cantilever((48, 12), load=10), solver=name, **run)
        for name in ("direct", "multigrid")
    )
    assert (multigrid.summary["factorizations"], multigrid.summary["stable"]) == (0, True)
    assert multigrid.summary["reactions"]["support 1"] == pytest.approx([0, 1200], abs=0.01)
    ours, theirs = ([row["objective"] for row in run.history[:15]] for run in (multigrid, direct))
    assert ours == pytest.approx(theirs, rel=0.02)
    # Later a member buckles, and round-off decides which optimum each run reaches.
    assert multigrid.objective < 1.05 * direct.objective


def test_auto_takes_the_factor_for_a_small_mesh_and_multigrid_for_a_block():
    assert fx.solve(cantilever()).summary["factorizations"] > 0
    block = cantilever(
        mesh=fx.box((120, 60, 60), (24, 12, 12)), loads=[fx.Load(fx.at(x=120), force=(0, -1, 0))]
    )
    assert fx.solve(block).summary["factorizations"] == 0


def test_only_auto_falls_back_when_the_cycles_stall(monkeypatch):
    expected = fx.solve(cantilever((40, 10))).objective
    monkeypatch.setattr(coarsening, "direct_cost", lambda domain: 100.0)
    monkeypatch.setattr(HeldMultigrid, "_cycle", lambda self, depth, rhs: 0 * rhs)
    monkeypatch.setattr(HeldMultigrid, "most_cycles", 20)
    found = fx.solve(cantilever((40, 10)))
    assert found.summary["multigrid_renewals"] > 0 < found.summary["factorizations"]
    assert found.objective == pytest.approx(expected)
    with pytest.raises(fx.SolveError, match='solver = "direct"'):
        fx.solve(cantilever((40, 10)), solver="multigrid")


def test_a_published_strategy_refuses_multigrid():
    with pytest.raises(fx.InputError, match="upK1 needs the direct one"):
        optimize(cantilever(), strategy="upK1", solver="multigrid")


@pytest.mark.parametrize(("side", "factors"), [(10, True), (90, False)])
def test_the_solver_alone_offers_multigrid(side, factors):
    matrix, load = petsc(laplacian(side)), np.random.default_rng(0).normal(size=side**2)
    rhs, solution = matrix.createVecs()
    rhs.array[:] = load
    with fx.ReanalysisSolver(rtol=1e-7, solver="multigrid") as solver:
        for step in range(1, 6):
            matrix.shift(0.001)
            solver.solve(matrix, rhs, solution)
            residual = laplacian(side) @ solution.array + 0.001 * step * solution.array - load
            assert np.linalg.norm(residual) <= 1e-7 * np.linalg.norm(load)
    assert (solver.factorizations > 0) == factors


def test_multigrid_alone_refuses_a_laplacian_with_no_dirichlet_row():
    floating = laplacian(60).tolil()
    floating.setdiag(floating.diagonal() - np.ravel(floating.sum(axis=1)))
    matrix = petsc(floating)
    rhs, solution = matrix.createVecs()
    rhs.set(1)
    with pytest.raises(fx.SolveError, match="singular"):
        fx.ReanalysisSolver(solver="multigrid").solve(matrix, rhs, solution)
    assert not solution.norm()


def galerkin_error(mesh):
    """Of the kernels: against SciPy on every level, and against the forms on the first."""
    dim = mesh.topology.dim
    problem = fx.Problem(
        mesh=mesh,
        material=fx.SimoCiarlet(young=1, poisson=0.3),
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(y=0), fix=["y"])],
        loads=[fx.Load(fx.at(x=120), force=(1,) * dim)],
    )
    analyses = Analyses(Setup.from_problem(problem), Method(), Meter())
    state, domain = analyses.get(0, 0).state, analyses.model.domain
    state.start_from(state.now.u, Loading(0.6 + 0.4 * np.sin(domain.centres.sum(axis=1)), 3, 1))
    state.assemble()
    model, matrix = analyses.model, state.operator.matrix
    probes = np.sin(np.outer(np.arange(1, 8), model.structure.noise(matrix)))
    expected = [~model.fixed * state.place().tangent_times(probe) for probe in probes]
    pairs = [(state.operator.multiply(probes), np.array(expected))]
    whole, free = as_scipy(matrix), joined(~model.fixed)
    spaces = coarsening.coarse_spaces(domain)
    for step, space in zip(model.structure.coarsenings(matrix), spaces, strict=True):
        weights = sparse.vstack(domain.comm.allgather(space.weights))
        P = sparse.kron(weights, np.eye(dim)).tocsr().multiply(free[:, None])
        matrix = step.galerkin(matrix, step.galerkin(matrix, None))
        whole, coarse = P.T @ whole @ P, step.restricted(probes)
        assert abs(whole - as_scipy(matrix)).max() < 1e-13 * abs(whole).max()
        pairs += [
            (joined(coarse), joined(probes) @ P),
            (joined(step.prolonged(coarse)), joined(coarse) @ P.T),
            (joined(step.product(matrix)(coarse)), joined(coarse) @ whole),
        ]
        probes, free = coarse, np.ones(P.shape[1])
    pairs[0] = tuple(map(joined, pairs[0]))
    return max(np.abs(ours - theirs).max() / np.abs(theirs).max() for ours, theirs in pairs)


def joined(own):
    return np.concatenate(MPI.COMM_WORLD.allgather(own), axis=-1)


def as_scipy(matrix):
    pattern, values = matrix.getAttr("pattern"), matrix.getAttr("values")
    blocks, axes = np.arange(pattern.ends[1]), np.arange(pattern.dim)
    rows = pattern.dim * pattern.rows[blocks, None, None] + axes[:, None] + 0 * axes
    columns = pattern.dim * pattern.columns[blocks, None, None] + axes + 0 * axes[:, None]
    data, *places = (joined(a.ravel()) for a in (values[pattern.entries(blocks)], rows, columns))
    upper = sparse.triu(sparse.coo_array((data, places), matrix.getSize()))
    return (upper + sparse.triu(upper, 1).T).tocsr()


@pytest.mark.parametrize("ranks", [1, 5])
def test_products_and_transfers_are_those_of_scipy(mpirun, ranks):
    meshes = "fx.rectangle((120, 30), (200, 60)), fx.rectangle((120, 30), (5, 1)), "
    meshes += "fx.box((120, 30, 20), (9, 4, 3))"
    script = f"from test_multigrid import *; assert max(map(galerkin_error, [{meshes}])) < 1e-13"
    run = mpirun(ranks, "-c", script)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("load", [0.5, 3])
def test_a_small_factor_becomes_a_band_and_still_counts_negative_pivots(load):
    """Euler's load is 1, and the next is nine times that."""
    problem = column(load, cells=(60, 4))
    direct = tangent_under(problem, "direct", np.ones(240))
    held = HeldFactor(direct.matrix, Meter(), may_band=True)
    values, rhs = held.matrix.getAttr("values"), np.sin(np.arange(3 * 610.0)).reshape(3, -1)
    loaded = values.copy()
    values[held.matrix.getAttr("pattern").diagonal] *= 2
    held.refresh()
    values[:] = loaded
    found = held.solve_exactly(rhs)
    assert (held._is_banded, held.negative_pivots) == (load < 1, load > 1)
    expected = np.linalg.solve(as_scipy(held.matrix).toarray(), rhs.T).T
    assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("sweeps", [1, 2, 6])
def test_the_smoother_leaves_chebyshevs_polynomial_of_the_error(sweeps):
    held = HeldMultigrid(petsc(laplacian(60)), Meter())
    held.refresh()
    level, angles = held._levels[0], np.pi * np.arange(1, 61) / 61
    level.sweeps, level._largest = sweeps, 2.0
    modes = np.array([np.outer(*[np.sin(k * angles)] * 2).ravel() for k in (1, 9, 30, 60)])
    values = 1 - np.cos(angles[[0, 8, 29, 59]])
    left = np.polynomial.Chebyshev.basis(sweeps, domain=[2 * min(0.1, 0.4 / sweeps**2), 2.2])
    errors = modes - level.smoothed(held.multiply(modes))
    assert errors == pytest.approx((left(values) / left(0))[:, None] * modes, abs=1e-10)


@pytest.mark.slow
def test_rubber_gets_more_sweeps_where_it_is_solid(monkeypatch):
    rubber = fx.SimoCiarlet(young=3000, poisson=0.4995)
    problem = cantilever((60, 30), load=1e-4, plane="strain", material=rubber)

    def cycles(density):
        held = tangent_under(problem, "multigrid", np.full(1800, density))
        rhs = held.structure.noise(held.matrix)[None]
        found = held.solve_afresh(rhs, Goal(1e-6))
        assert held.multiply(found.values) == pytest.approx(rhs, abs=1e-4)
        return found.applications

    solid, grey = cycles(1.0), cycles(0.4)
    monkeypatch.setattr(coarsening.MeshStructure, "bulk_ratio", lambda self: 0.0)
    assert cycles(1.0) > 2.5 * solid
    assert cycles(0.4) == grey
