"""Taking one load case through given load factors, and through the snaps between them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fx_ica._equilibrium.arc_length import ArcLength, Bifurcation, Point, Runaway, rate
from fx_ica._equilibrium.equilibrium import Equilibrium
from fx_ica._equilibrium.krylov import TangentSolver
from fx_ica._equilibrium.newton import FAILURES
from fx_ica._equilibrium.state import Loading, NoEquilibrium
from fx_ica._equilibrium.tuning import PATH
from fx_ica._errors import SolveError
from fx_ica._parallel import largest


@dataclass
class Increments:
    """Solves at each load factor in turn.

    After `begin`, an increment starts from a forecast, and is followed by arc length if that fails.
    Otherwise, if both fail, or if the state is linear, it is solved as any change is.

    Attributes:
        detour: The last increment's points, if the load fell or levelled off for good.
        buckled: Whether the last increment left the path for a branch of it.
    """

    equilibrium: Equilibrium
    detour: list[Point] = field(default_factory=list)
    buckled: bool = False
    _traces: bool = False
    _past: dict[float, np.ndarray] = field(default_factory=dict)

    def begin(self, loading: Loading) -> None:
        """Start at rest, under a `loading` whose load factor is 0."""
        state = self.equilibrium.state
        state.start_from(state.now.u, loading)
        self._traces, self._past = not state.is_linear, {0.0: state.now.u}

    def step_to(self, loading: Loading) -> None:
        state, self.detour, self.buckled = self.equilibrium.state, [], False
        last = state.now, state.loading
        for attempt in (self._forecast, self._trace) if self._traces else ():
            try:
                attempt(loading)
                break
            except Runaway:
                raise
            except FAILURES as failure:
                self.buckled = isinstance(failure, Bifurcation) and not self.detour
                state.now, state.loading = last
        else:
            self._past = {}
            try:
                self.equilibrium.reach(loading)
            except FAILURES as failure:
                raise SolveError(
                    f"no equilibrium at {loading.load_factor:g} times the load: {failure}. Check "
                    "the units, lower the load, or spread it over a larger region"
                ) from None
        self._past[loading.load_factor] = state.now.u

    def settle(self) -> bool:
        """Leave an unstable state if there is a stable one. Whether it is stable now."""
        state = self.equilibrium.state
        found, stable = state.now.u, self.equilibrium.settle()
        moved = largest(state.comm, state.now.u - found)
        if moved > PATH.buckled * largest(state.comm, state.now.u):
            self.buckled, self._past = True, {state.loading.load_factor: state.now.u}
        return stable

    def _forecast(self, loading: Loading) -> None:
        """Solve from an extrapolation of the last states, or along the tangent if there is one."""
        state, factor = self.equilibrium.state, loading.load_factor
        model, last = state.model, state.now.u
        factors = list(self._past)[-PATH.past_states :]
        if len(factors) > 1:
            weights = BarycentricInterpolator(factors, np.eye(len(factors)))(factor)
            guess = weights @ np.array([self._past[each] for each in factors])
        else:
            state.assemble()
            guess = last + (factor - factors[0]) * rate(state, TangentSolver(state), 1e-3)
        state.start_from(np.where(model.fixed, factor * model.prescribed, guess), loading)
        self.equilibrium.correct()
        surprise, stride = state.now.u - guess, guess - last
        if model.dot(surprise, surprise) > PATH.most_surprise**2 * model.dot(stride, stride):
            raise NoEquilibrium("the step is not smooth")

    def _trace(self, loading: Loading) -> None:
        points: list[Point] = []
        try:
            ArcLength(self.equilibrium, loading.load_factor, points).follow()
            points.pop()
        except Runaway:
            self.detour = points
            raise
        finally:
            if not all(point.rises for point in points):
                self.detour = points
        self._past = {each.loading.load_factor: each.now.u for each in points[-1:] if each.stable}
