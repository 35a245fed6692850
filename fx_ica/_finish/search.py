"""The steps of one round, in a trust region, until its mesh is worn out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fx_ica._equilibrium.newton import FAILURES
from fx_ica._finish.round import Aim, Round
from fx_ica._finish.step import Stepper
from fx_ica._finish.tuning import FINISH
from fx_ica._parallel import on_root

# Of a step that the mesh cannot follow.
_HALVINGS = 3


@dataclass(frozen=True)
class _Proposal:
    """A step, with the nodes' new places and the rows' multipliers.

    Attributes:
        gauge_gain: What it gains in merit by the rules of geometry, whose forecast is exact.
        is_last: Whether the mesh cannot follow another.
    """

    change: np.ndarray
    length: float
    points: np.ndarray
    multipliers: np.ndarray
    gauge_gain: float
    is_last: bool


class RoundSearch:
    """Collective.

    Attributes:
        variables: The warp's, after the steps so far.
        reach: The furthest, in cells, that the next step may move the surface.
        is_spent: Whether it ended with the demands met, and next to nothing left to gain.
    """

    def __init__(self, problem: Round, aim: Aim, reach: float) -> None:
        self._problem, self._aim, self._count = problem, aim, problem.objective_count
        self._reading, self._points = problem.first, problem.points
        self.reach, self.steps, prices = reach, 0, problem.prices(aim)
        self.is_spent = False
        is_limit = np.arange(len(prices)) >= self._count
        self._is_sought, self._is_demand = (prices > 0) & is_limit, problem.is_demand() & is_limit

        def prepare() -> int:
            if size := len(problem.geometry.warp.weights):
                self._stepper = Stepper(problem.geometry, self._count, prices)
            return size

        self.variables = np.zeros(on_root(problem.comm, prepare))

    def run(self, check: Callable[[], None]) -> None:
        """`check` is called before each step, and may raise."""
        problem, slopes = self._problem, None
        while self.variables.size and self.steps < FINISH.steps_a_round:
            check()
            levels = problem.levels(self._reading.actual, self._points, self._aim)
            if not self._aim.improves and self._is_settled(levels):
                return
            if slopes is None:
                slopes = problem.slopes(self._reading, self._points, self._aim)
            proposal = self._proposal(levels, slopes)
            if proposal.length < FINISH.reaches[0] / 10:
                return
            forecast = levels + slopes @ proposal.change
            if self._is_spent(levels, forecast):
                self.is_spent = True
                return
            self.steps += 1
            if self._tried(proposal, levels, forecast):
                if proposal.is_last:
                    return
                slopes = None

    def excesses(self) -> dict[str, float]:
        """Of each limit, on the moved mesh."""
        return self._problem.excesses(self._reading)

    def _is_spent(self, levels: np.ndarray, forecast: np.ndarray) -> bool:
        gain = levels[: self._count].max() - forecast[: self._count].max()
        is_small = self.steps > 1 and abs(gain) < FINISH.least_step_gain
        return bool(self._aim.improves and is_small and self._is_settled(levels))

    def _is_settled(self, levels: np.ndarray) -> bool:
        def worst_gauge() -> float:
            gauges = self._problem.geometry.gauges
            return float(gauges.at(self.variables)[gauges.is_demand].max(initial=0))

        limits = self._is_sought if self._aim.is_thorough else self._is_demand
        misses = levels[: self._count].max() - levels[0]
        return bool(
            on_root(self._problem.comm, worst_gauge) < FINISH.gauge_slack / 2
            and not (self._problem.analysis.has_target and misses > FINISH.target_slack / 6)
            and levels[limits].max(initial=0) < FINISH.slack
        )

    def _proposal(self, levels: np.ndarray, slopes: np.ndarray) -> _Proposal:
        def propose() -> _Proposal:
            geometry = self._problem.geometry
            motion, before = geometry.motion, geometry.gauges.at(self.variables)
            # The last step is short, so that it leaves little error of its own.
            reach = self.reach / (3 if self.steps == FINISH.steps_a_round - 1 else 1)
            change, multipliers = self._stepper(np.append(levels, before), slopes, reach)
            is_last = False
            for _ in range(_HALVINGS):
                if (points := motion.moved(self._points, change)) is not None:
                    break
                change, is_last = change / 2, True
            else:
                change, points = 0 * change, self._points
            variables = self.variables + change
            gains = before.clip(0) - geometry.gauges.at(variables).clip(0)
            return _Proposal(
                change=change,
                length=motion.furthest(change),
                points=points,
                multipliers=multipliers[: len(levels)],
                gauge_gain=float(2 * multipliers[len(levels) :] @ gains),
                is_last=is_last or motion.is_worn or motion.furthest(variables) > FINISH.furthest,
            )

        return on_root(self._problem.comm, propose)

    def _tried(self, proposal: _Proposal, levels: np.ndarray, forecast: np.ndarray) -> bool:
        """Analyse the step and adjust the reach. Whether it was taken.

        The merit prices each excess at twice its multiplier (Powell, 1978). A local stress is cheap
        to mend, and so has a low price, but it may not run far past its forecast either.
        """
        problem, count, old = self._problem, self._count, self._reading
        own = proposal.multipliers[count:]
        least = FINISH.least_price * max(own.max(initial=0), self._aim.improves)
        prices = 2 * own + self._is_demand[count:] * least

        def gain(after: np.ndarray) -> float:
            limits = prices @ (levels[count:].clip(0) - after[count:].clip(0))
            return float(levels[:count].max() - after[:count].max() + limits + proposal.gauge_gain)

        hoped, marks = gain(forecast), problem.analysis.mark()
        try:
            new = problem.analysis.read(proposal.points)
            values = old.actual + old.ratios * (new.values - old.values)
            reached = problem.levels(values, proposal.points, self._aim)
            allowed = FINISH.overshoot + levels[self._is_demand].max(initial=0) / 4
            overshoot = (reached - forecast.clip(0))[self._is_demand].max(initial=0) / allowed
            share = gain(reached) / (abs(hoped) or 1)
            if problem.analysis.has_target:
                # The next step mends a force's level at no cost, as it does a local stress.
                error = reached[:count].max() - forecast[:count].max()
                miss = forecast[:count].max() - forecast[0] + FINISH.target_slack
                share, overshoot = max(share, 1), max(overshoot, 2 * error / miss)
        except FAILURES:
            share, overshoot = -np.inf, np.inf
        share, overshoot = problem.comm.bcast((share, overshoot))
        if share < 0.2 or overshoot > 1:
            self.reach = 0.6 * proposal.length
        elif share > 0.5 and overshoot < 0.5:
            self.reach = max(self.reach, 1.5 * proposal.length)
        self.reach = float(np.clip(self.reach, *FINISH.reaches))
        if share < -0.5 or overshoot > 4:
            problem.analysis.restore(marks, self._points)
            return False
        self.variables = self.variables + proposal.change
        self._reading, self._points = new, proposal.points
        return True
