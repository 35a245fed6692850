"""Solving K x = b with the factor of an earlier matrix K₀."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from fx_ica._parallel import largest, total
from fx_ica._reanalysis.operator import Goal, HeldOperator, Solution
from fx_ica._reanalysis.renewal import RenewalRule
from fx_ica._reanalysis.tuning import ITERATION

# As published.
_MOST_ICA_ITERATIONS = 10


def ica(held: HeldOperator, rhs: np.ndarray, tolerance: float) -> tuple[np.ndarray | None, int]:
    """Iterative combined approximations: x⁰ = K₀⁻¹b, then xᵏ⁺¹ = xᵏ + K₀⁻¹(b − K xᵏ).

    Returns the first iterate whose relative residual is below `tolerance` in the ∞-norm, or None
    if there is none up to k = 10; and the last k.
    """
    bounds = [tolerance * largest(held.comm, row) for row in rhs]
    solution, residual = np.zeros_like(rhs), rhs
    for iteration in range(_MOST_ICA_ITERATIONS + 1):
        solution += held.solve(residual)
        residual = rhs - held.multiply(solution)
        sizes = [largest(held.comm, row) for row in residual]
        if all(size <= bound for size, bound in zip(sizes, bounds, strict=True)):
            return solution, iteration
        if max(sizes) > 1e100:
            break
    return None, iteration


class AdaptiveSolver:
    """Solves a sequence of slowly changing symmetric systems by CA, under the rule for renewal."""

    def __init__(self, held: HeldOperator) -> None:
        self.held = held
        self.most_ica_iterations = 0
        # Whether the last solve met negative curvature.
        self.indefinite = False
        self._rule = RenewalRule(held)

    def solve(self, rhs: np.ndarray, goal: Goal) -> Solution:
        def within(budget: float) -> Solution:
            found = approximate(self.held, rhs, goal, budget)
            self.most_ica_iterations = max(self.most_ica_iterations, found.applications - 1)
            return found

        afresh = partial(self.held.solve_afresh, rhs, goal)
        found = self._rule.solve(within, afresh, goal.reduction)
        self.indefinite = found.indefinite
        return found


def approximate(
    held: HeldOperator, rhs: np.ndarray, goal: Goal, budget: float, *, is_fresh: bool = False
) -> Solution:
    """Solve by CA, within a `budget` of applications.

    Unless the operator `is_fresh`, it gives up as soon as its rate shows the budget too small.
    """
    # Two norms of the residual estimate the error in energy and in displacement. The second
    # sees soft rows, where CA, which minimises the energy, can leave a large error.
    weights = 1 / np.maximum(np.abs(held.diagonal()), 1e-100)
    both = np.array([weights, weights**2])

    def sizes(block: np.ndarray) -> np.ndarray:
        return np.sqrt(total(held.comm, both @ (block**2).T))

    floor = 0 if goal.scales is None else ITERATION.round_off * sizes(goal.scales)
    reductions = goal.reduction * np.array([[1], [ITERATION.soft_lenience]])
    targets = np.maximum(reductions * sizes(rhs), floor + 1e-300)
    reduced = CombinedApproximations(held, rhs)
    shortfalls: list[float] = []
    unsolved = np.ones(len(rhs), dtype=bool)
    while unsolved.any() and len(shortfalls) < budget:
        if not is_fresh and _iterations_left(shortfalls) > budget:
            break
        so_far = reduced.solution.copy() if goal.truncate else reduced.solution
        reduced.iterate(unsolved)
        if reduced.indefinite and (is_fresh or not held.indefinite):
            if goal.truncate:
                step = so_far if shortfalls else held.solve(rhs)
                return Solution(step, len(shortfalls) + 1, True, is_truncated=True)
            if not is_fresh:
                break
        by_row = np.max(sizes(reduced.residual) / targets, axis=0)
        unsolved = by_row > 1
        shortfalls.append(float(by_row.max()))
    is_done = not unsolved.any() and math.isfinite(shortfalls[-1])
    return Solution(
        reduced.solution, len(shortfalls), reduced.indefinite, is_done, reduced.residual
    )


def _iterations_left(shortfalls: list[float]) -> float:
    """At the mean rate so far. The first iterations are too erratic to tell."""
    if len(shortfalls) < 3:
        return 0
    rate = math.log(shortfalls[0] / shortfalls[-1]) / (len(shortfalls) - 1)
    return math.log(shortfalls[-1]) / rate if rate > 0 else math.inf


class CombinedApproximations:
    """The Galerkin solution on the span of the ICA iterates, for a block of right-hand sides.

    The iterates are nearly dependent, so the basis is built K-orthogonal, which also makes the
    reduced system diagonal. All right-hand sides share it.
    """

    def __init__(self, held: HeldOperator, rhs: np.ndarray) -> None:
        self._held = held
        self.solution = np.zeros(rhs.shape)
        self.residual = rhs.copy()
        self.indefinite = False
        self._basis: deque[_Directions] = deque(maxlen=held.basis_kept)

    def iterate(self, rows: np.ndarray | slice = slice(None)) -> None:
        """Add the next ICA iterate of these right-hand sides, for one back-solve."""
        vectors, comm = self._held.solve(self.residual[rows]), self._held.comm
        if self._basis:
            # One message serves the whole basis.
            overlaps = total(comm, np.hstack([vectors @ each.images.T for each in self._basis]))
            cuts = np.cumsum([len(each.vectors) for each in self._basis])
            for each, overlap in zip(self._basis, np.hsplit(overlaps, cuts[:-1]), strict=True):
                vectors = _plus(vectors, -each.amounts(overlap), each.vectors)
        images = self._held.multiply(vectors)
        products = total(comm, np.vstack([vectors @ images.T, self.residual @ vectors.T]))
        gram, overlap = np.vsplit(products, [len(vectors)])
        lengths = np.sqrt(np.abs(np.diag(gram)))
        scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        energies, shapes = np.linalg.eigh(gram * np.outer(scales, scales))
        kept = np.abs(energies) > 1e-10
        self.indefinite |= bool((energies < -1e-8).any())
        new = _Directions(vectors, images, shapes[:, kept] * scales[:, None], energies[kept])
        amounts = new.amounts(overlap)
        self.solution = _plus(self.solution, amounts, vectors)
        self.residual = _plus(self.residual, -amounts, images)
        self._basis.append(new)


class _Directions(NamedTuple):
    """Vectors V and their images K V. The columns of `mixing` make V K-orthogonal."""

    vectors: np.ndarray
    images: np.ndarray
    mixing: np.ndarray
    energies: np.ndarray

    def amounts(self, overlap: np.ndarray) -> np.ndarray:
        """Of each vector in the Galerkin solutions for forces f, from the products f Vᵀ."""
        return overlap @ self.mixing / self.energies @ self.mixing.T


def _plus(block: np.ndarray, amounts: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """block + amounts @ vectors, in the block's own memory."""
    if not block.size:
        return block
    return dgemm(1, vectors.T, amounts.T, 1, block.T, overwrite_c=True).T
