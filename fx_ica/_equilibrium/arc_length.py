"""Following a load path through its limit points, by Riks's arc-length method."""

from dataclasses import dataclass, replace

import numpy as np

from fx_ica._equilibrium.equilibrium import Equilibrium
from fx_ica._equilibrium.krylov import TangentSolver
from fx_ica._equilibrium.newton import newton
from fx_ica._equilibrium.state import Loading, NoEquilibrium, State, Trial
from fx_ica._equilibrium.stepper import LoadStepper
from fx_ica._equilibrium.tuning import PATH
from fx_ica._parallel import largest

# Of the load factor, for a finite difference. The residual need only be smooth in it.
_NUDGE = 1e-6


class Bifurcation(NoEquilibrium):
    """The path loses its stability while the load still rises."""


class Runaway(NoEquilibrium):
    """Past a limit load, the part collapses or swells with no end."""


@dataclass(frozen=True)
class Point:
    """An equilibrium. `along` is the path's unit tangent there, with the load factor last."""

    now: Trial
    loading: Loading
    along: np.ndarray
    stable: bool

    @property
    def rises(self) -> bool:
        return bool(self.along[-1] > 0)


def rate(state: State, solver: TangentSolver, reduction: float = PATH.reduction) -> np.ndarray:
    """du/dμ = −K⁻¹ ∂r/∂μ, for the load factor μ. The tangent must be assembled."""
    now, loading, prescribed = state.now, state.loading, state.place().prescribed
    nudged = replace(loading, load_factor=loading.load_factor + _NUDGE)
    state.start_from(now.u + _NUDGE * prescribed, nudged)
    slope = (state.now.residual - now.residual) / _NUDGE
    state.now, state.loading = now, loading
    return prescribed - solver.solve(slope, reduction)


class ArcLength(LoadStepper):
    """From a stable equilibrium to one at the `target` load factor. `points` has those on the way.

    It works on vectors x = (u, μ), with |x|² = |u|² / |u₁|² + μ². Here u₁ is the displacement at
    μ = 1 by the secant at the start.
    """

    growth, budget = 1.6, PATH.arc_budget

    def __init__(self, equilibrium: Equilibrium, target: float, points: list[Point]) -> None:
        super().__init__(state := equilibrium.state, 0)
        self._equilibrium, self._target, self._points = equilibrium, target, points
        self._solver, self._scale = TangentSolver(state), 0.0
        self._last = self._point(None)
        self.step = self._rest() / 2

    def follow(self) -> None:
        super().follow()
        if self._has_run_away():
            raise Runaway("it collapses or swells by more than its own size, with no more load")
        if not (self._last.stable and self._last.loading.load_factor == self._target):
            raise NoEquilibrium("the path does not come back to a stable state")

    def _advance(self) -> bool:
        start, target = self._last, self._target
        if self._points:
            self.step = min(self.step, PATH.longest_arc * self._reach())
        is_last = start.stable and self._rest() < 1.2 * self.step
        self.step = self._rest() if is_last else self.step
        guess = _vector(self.state) + self.step * start.along
        guess[-1] = target if is_last else guess[-1]
        self._correct(guess, holds_load=is_last)
        end = self._point(start)
        self._check(start, end)
        if end.along[-1] < PATH.flat:
            self.state.operator.expect_singular()
        self._last = end
        self._points.append(end)
        is_within = PATH.least_load_factor < end.loading.load_factor < target
        return not is_within or self._has_run_away()

    def _correct(self, guess: np.ndarray, *, holds_load: bool) -> None:
        """Solve at right angles to the last tangent, or at the load factor of the `guess`."""
        state, normal = self.state, self._last.along

        def direction(_: int) -> np.ndarray:
            state.assemble()
            step = np.append(self._solver.solve(-state.now.residual, PATH.reduction), 0)
            if not holds_load:
                along = np.append(rate(state, self._solver), 1)
                step -= along * self._dot(step, normal) / self._dot(along, normal)
            return step

        def move_to(end: np.ndarray) -> None:
            if self._length(end - guess) > PATH.most_stray * self.step:
                raise NoEquilibrium("the correction leaves the path")
            u = np.where(state.model.fixed, end[-1] * state.model.prescribed, end[:-1])
            state.start_from(u, replace(state.loading, load_factor=float(end[-1])))

        move_to(guess)
        newton(state, direction, lambda step: move_to(_vector(state) + step), 10)

    def _check(self, start: Point, end: Point) -> None:
        """A branch has no kink. Its stability changes where the load turns, and nowhere else."""
        turns, load = start.rises != end.rises, end.loading.load_factor
        is_kinked = turns and self._dot(start.along, end.along) < PATH.smooth
        if is_kinked or (start.stable or end.stable) and end.stable != end.rises:
            raise Bifurcation("the path branches")
        error = self.step * min(abs(start.along[-1]), abs(end.along[-1])) / 2
        misses_limit = turns and error > PATH.limit_tolerance * abs(load)
        if end.stable and load > self._target or misses_limit and not self._is_shortest():
            raise NoEquilibrium("the step passes a limit load or the target")

    def _point(self, before: Point | None) -> Point:
        state, stable = self.state, self._equilibrium.is_stable()
        along = np.append(rate(state, self._solver), 1)
        if before is None:
            factor = state.loading.load_factor
            secant = state.now.u / factor if factor else along[:-1]
            self._scale = state.model.dot(secant, secant) or 1.0
        elif self._dot(along, before.along) < 0:
            along = -along
        return Point(state.now, state.loading, along / self._length(along), stable or not before)

    def _has_run_away(self) -> bool:
        last, size = self._last, self.state.model.domain.extent
        is_far = largest(self.state.comm, last.now.u) > PATH.furthest[last.stable] * size
        return is_far and last.along[-1] < PATH.flat and last.loading.load_factor != self._target

    def _is_shortest(self) -> bool:
        return self.step < PATH.shortest_arc * self._reach()

    def _rest(self) -> float:
        """The arc from the last point to the target, along the tangent."""
        return (self._target - self._last.loading.load_factor) / self._last.along[-1]

    def _reach(self) -> float:
        return max(self._length(_vector(self._last)), self._target)

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return self.state.model.dot(first[:-1], second[:-1]) / self._scale + first[-1] * second[-1]

    def _length(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self._dot(vector, vector)))


def _vector(at: State | Point) -> np.ndarray:
    return np.append(at.now.u, at.loading.load_factor)
