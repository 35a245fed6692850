"""Raising one load case step by step, and finding out what lies within a step that jumps."""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fx_ica._equilibrium.arc_length import Bifurcation, Point, Runaway, Tracer, rate
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._equilibrium.krylov import Krylov
from fx_ica._equilibrium.state import Loading, NoEquilibrium
from fx_ica._errors import SolveError
from fx_ica._parallel import largest
from fx_ica._responses.analyses import Analysis

# A cubic through the last four states. A higher degree gains nothing at ten steps.
_MOST_PAST_STATES = 4
# A state that a stability check moves by this share of its displacement has buckled.
_BUCKLED = 1e-3
# A step that ends further from its forecast, as a share of its length, may hold a snap.
_MOST_SURPRISE = 0.25


@dataclass
class Stepper:
    """With `traces`, a step that is not smooth is followed along its arc.

    Attributes:
        detour: The last step's points, if the load fell or levelled off for good.
        buckled: Whether the last step left the path for a branch of it.
    """

    analysis: Analysis
    traces: bool
    detour: list[Point] = field(default_factory=list)
    buckled: bool = False
    _past: dict[float, np.ndarray] = field(default_factory=dict)

    def begin(self, loading: Loading) -> None:
        """At rest."""
        state = self.analysis.state
        state.start_from(state.now.u, loading)
        self._past = {0.0: state.now.u}

    def step_to(self, loading: Loading) -> None:
        analysis, state = self.analysis, self.analysis.state
        analysis.load_factor, self.detour, self.buckled = loading.load_factor, [], False
        last = analysis.mark()
        for attempt in (self._forecast, self._trace) if self.traces else ():
            try:
                attempt(loading)
                break
            except Runaway:
                raise
            except FAILURES as failure:
                self.buckled = isinstance(failure, Bifurcation) and not self.detour
                analysis.restore(last)
        else:
            self._past = {}
            try:
                analysis.solve(loading.density, loading.penalty, exact=True, persist=True)
            except FAILURES as failure:
                raise SolveError(
                    f"no equilibrium at {loading.load_factor:g} times the load: {failure}. Check "
                    "the units, lower the load, or spread it over a larger region"
                ) from None
        self._past[loading.load_factor] = state.now.u

    def settle(self) -> bool:
        """Leave an unstable state if there is a stable one. Whether it is stable now."""
        state = self.analysis.state
        found, stable = state.now.u, self.analysis.equilibrium.settle()
        if largest(state.comm, state.now.u - found) > _BUCKLED * largest(state.comm, state.now.u):
            self.buckled, self._past = True, {state.loading.load_factor: state.now.u}
        return stable

    def _forecast(self, loading: Loading) -> None:
        """Solve from where the path so far points to."""
        state, factor = self.analysis.state, loading.load_factor
        model, last = state.model, state.now.u
        factors = list(self._past)[-_MOST_PAST_STATES:]
        if len(factors) > 1:
            weights = BarycentricInterpolator(factors, np.eye(len(factors)))(factor)
            guess = weights @ np.array([self._past[each] for each in factors])
        else:
            state.assemble()
            guess = last + (factor - factors[0]) * rate(state, Krylov(state), 1e-3)
        state.start_from(np.where(model.fixed, factor * model.prescribed, guess), loading)
        self.analysis.equilibrium.correct()
        surprise, stride = state.now.u - guess, guess - last
        if model.dot(surprise, surprise) > _MOST_SURPRISE**2 * model.dot(stride, stride):
            raise NoEquilibrium("the step is not smooth")

    def _trace(self, loading: Loading) -> None:
        points: list[Point] = []
        try:
            points.extend(Tracer(self.analysis.equilibrium).up_to(loading.load_factor))
            points.pop()
        except Runaway:
            self.detour = points
            raise
        finally:
            if not all(point.rises for point in points):
                self.detour = points
        self._past = {each.loading.load_factor: each.now.u for each in points[-1:] if each.stable}
