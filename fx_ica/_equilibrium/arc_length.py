"""Following a load path through its limit points, by Riks's arc-length method."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fx_ica._equilibrium.equilibrium import FAILURES, Equilibrium
from fx_ica._equilibrium.krylov import Krylov
from fx_ica._equilibrium.state import Loading, NoEquilibrium, State, Trial
from fx_ica._parallel import largest

_MOST_POINTS = 400
_MOST_CORRECTIONS = 10
_REDUCTION = 1e-5
# Of the way from the origin. It gives a snap's curve some forty points.
_LONGEST_STEP = 0.08
# A mesh's imperfection turns a bifurcation into a limit point, which steps this short can follow.
_SHORTEST_STEP = 1e-4
# A correction above this share of its step may have reached another branch.
_MOST_STRAY = 0.3
# The least cosine between the tangents on the two sides of a limit point.
_SMOOTH = 0.98
# The load's part of a unit tangent, near a limit point. On a straight path it is 0.7.
_FLAT = 0.35
# The share of itself within which a limit load is found.
_LIMIT_TOLERANCE = 1e-3
# The residual is linear in the loads, and smooth in a prescribed displacement.
_NUDGE = 1e-6
_LEAST_LOAD_FACTOR = -5
# Times the part's size, by the stability. A snap goes no further than across the part, and a
# balloon would be followed for ever.
_FURTHEST = {False: 1.25, True: 5}


class Bifurcation(NoEquilibrium):
    """The path loses its stability while the load still rises."""


class Runaway(NoEquilibrium):
    """Past a limit load, the part blows up like a balloon."""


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

    @property
    def place(self) -> np.ndarray:
        return np.append(self.now.u, self.loading.load_factor)


def rate(state: State, krylov: Krylov, reduction: float = _REDUCTION) -> np.ndarray:
    """The displacement's derivative by the load factor. The tangent must be assembled."""
    now, loading, prescribed = state.now, state.loading, state.model.prescribed
    state.loading = replace(loading, load_factor=loading.load_factor + _NUDGE)
    nudged = state.trial(now.u + _NUDGE * prescribed)
    state.loading = loading
    if nudged is None:
        raise NoEquilibrium("a cell turned inside out")
    return prescribed + krylov.solve((now.residual - nudged.residual) / _NUDGE, reduction)


class Tracer:
    """Starts at a stable equilibrium."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self._equilibrium, self._state = equilibrium, equilibrium.state
        self._krylov = Krylov(self._state)
        # The displacement that weighs as much as a load factor of 1, squared.
        self._scale = 0.0

    def up_to(self, target: float) -> Iterator[Point]:
        """Each point on the way to a stable one at this load factor, or one of `FAILURES`."""
        point = self._point(None)
        step = (target - point.loading.load_factor) / point.along[-1] / 2
        for _ in range(_MOST_POINTS):
            rest = (target - point.loading.load_factor) / point.along[-1]
            is_last = point.stable and rest < 1.2 * step
            step = rest if is_last else step
            found = None
            with suppress(*FAILURES):
                found = self._advanced(point, step, target if is_last else None)
            reach = max(self._length(point.place), target)
            is_shortest = step < _SHORTEST_STEP * reach
            if found is None or self._has_branched(point, found):
                if is_shortest:
                    raise (Bifurcation if found else NoEquilibrium)("the path ends")
                step /= 2
            elif _passes(found, target) or (_misses_limit(point, found, step) and not is_shortest):
                step /= 2
            else:
                if found.along[-1] < _FLAT:
                    self._state.factor.expect_singular()
                yield (point := found)
                if is_last and found.stable:
                    return
                self._refuse_runaway(found)
                if not _LEAST_LOAD_FACTOR < found.loading.load_factor < target:
                    break
                step = min(1.6 * step, _LONGEST_STEP * reach)
        raise NoEquilibrium("the path does not come back to a stable state")

    def _refuse_runaway(self, point: Point) -> None:
        model = self._state.model
        is_far = largest(model.comm, point.now.u) > _FURTHEST[point.stable] * model.domain.extent
        if is_far and point.along[-1] < _FLAT:
            raise Runaway("it collapses or swells by more than its own size, with no more load")

    def _advanced(self, start: Point, step: float, target: float | None) -> Point | None:
        """Corrected at right angles to the tangent, or at the `target` load factor."""
        state, dot = self._state, self._dot
        guess = start.place + step * start.along
        if target is not None:
            guess[-1] = target
        place = guess
        for _ in range(_MOST_CORRECTIONS):
            held = place[-1] * state.model.prescribed
            loading = replace(start.loading, load_factor=float(place[-1]))
            state.start_from(np.where(state.model.fixed, held, place[:-1]), loading)
            if state.is_balanced():
                return self._point(start)
            state.model.meter.counts["newton_iterations"] += 1
            state.assemble()
            change = np.append(self._krylov.solve(-state.now.residual, _REDUCTION), 0)
            if target is None:
                along = np.append(rate(state, self._krylov), 1)
                change -= along * dot(change, start.along) / dot(along, start.along)
            place = place + change
            if self._length(place - guess) > _MOST_STRAY * step:
                break
        return None

    def _point(self, before: Point | None) -> Point:
        state, stable = self._state, self._equilibrium.is_stable()
        along = np.append(rate(state, self._krylov), 1)
        if before is None:
            factor = state.loading.load_factor
            secant = state.now.u / factor if factor else along[:-1]
            self._scale = state.model.dot(secant, secant) or 1.0
        elif self._dot(along, before.along) < 0:
            along = -along
        return Point(state.now, state.loading, along / self._length(along), stable or not before)

    def _has_branched(self, start: Point, end: Point) -> bool:
        """A branch has no kink. Its stability changes where the load turns, and nowhere else."""
        if start.rises != end.rises and self._dot(start.along, end.along) < _SMOOTH:
            return True
        return (start.stable or end.stable) and end.stable != end.rises

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return self._state.model.dot(first[:-1], second[:-1]) / self._scale + first[-1] * second[-1]

    def _length(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self._dot(vector, vector)))


def _passes(point: Point, target: float) -> bool:
    return point.stable and point.loading.load_factor > target


def _misses_limit(start: Point, end: Point, step: float) -> bool:
    error = step * min(abs(start.along[-1]), abs(end.along[-1])) / 2
    return start.rises != end.rises and error > _LIMIT_TOLERANCE * abs(end.loading.load_factor)
