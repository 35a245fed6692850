"""Solving with a tangent that may be indefinite or not symmetric, by flexible GMRES.

The held operator, which stands for the symmetric part, is only the preconditioner.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._parallel import total

# Beyond this an old operator has cost as much as a new one.
_MOST_STALE_ITERATIONS = 25
# Multigrid needs up to 150 for rubber. The basis is kept whole.
_MOST_ITERATIONS = 300


class Krylov:
    """Solves with the state's tangent as it was last assembled, and renews the operator."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._fresh_iterations = 0.0
        self._is_worn = False

    def solve(self, rhs: np.ndarray, reduction: float, *, transposed: bool = False) -> np.ndarray:
        factor, digits = self._state.factor, -np.log10(reduction)
        if not self._state.model.dot(rhs, rhs):
            return 0 * rhs
        if factor.ready and not self._is_worn:
            usual = self._fresh_iterations * digits
            spare = min(factor.cost, _MOST_STALE_ITERATIONS)
            found, count = self._iterate(rhs, reduction, transposed, int(2 * usual + spare) + 1)
            if found is not None:
                self._is_worn = count > usual + spare / 2
                return found
        factor.refresh()
        found, count = self._iterate(rhs, reduction, transposed, _MOST_ITERATIONS)
        self._fresh_iterations, self._is_worn = count / digits, False
        if found is None:
            raise NoEquilibrium("the tangent is singular")
        return found

    def _iterate(
        self, rhs: np.ndarray, reduction: float, transposed: bool, most: int
    ) -> tuple[np.ndarray | None, int]:
        state, directions = self._state, []
        # So that soft rows count.
        scale = 1 / np.sqrt(np.maximum(np.abs(state.factor.diagonal()), 1e-100))

        def apply(vector: np.ndarray) -> np.ndarray:
            directions.append(state.factor.solve((vector / scale)[None])[0])
            return scale * state.times(directions[-1], transposed=transposed)

        size = np.sqrt(state.model.dot(scale * rhs, scale * rhs))
        for projected in arnoldi(state, apply, scale * rhs, most):
            first = np.eye(len(projected))[0]
            amounts = np.linalg.lstsq(projected, first)[0]
            error = np.linalg.norm(projected @ amounts - first)
            if state.comm.bcast(error <= reduction):
                return size * amounts @ np.array(directions), len(directions)
        return None, most


def arnoldi(
    state: State, apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, most: int
) -> Iterator[np.ndarray]:
    """The Hessenberg matrix of an operator, with one more column each time."""
    dot = state.model.dot
    basis, projected = [start / np.sqrt(dot(start, start))], np.zeros((most + 1, most))
    for count in range(1, most + 1):
        image, rows = apply(basis[-1]), np.array(basis)
        for _ in range(2):
            parts = total(state.comm, rows @ image)
            image = image - parts @ rows
            projected[:count, count - 1] += parts
        projected[count, count - 1] = length = np.sqrt(dot(image, image))
        if not np.isfinite(length):
            return
        yield projected[: count + 1, :count]
        if not length:
            return
        basis.append(image / length)
