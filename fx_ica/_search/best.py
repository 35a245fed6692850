"""The best feasible designs that `auto` has seen, and how a checkpoint holds them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._search.search import Search

_NAMES = ("best", "proven", "reserve")


@dataclass(frozen=True)
class SavedDesign:
    """A design to come back to. Its `state` leads to the same equilibrium, if it has several."""

    x: np.ndarray
    objective: float
    nominal_objective: float
    stage: float
    void_threshold: float
    state: Any


class BestDesigns:
    """Steps are solved loosely, so a design is proven before it is returned: it is solved to the
    full tolerance, and tested for stability. A proof moves the search to that design.

    Attributes:
        best: The best feasible design of the last stage.
        proven: The best one that has been proven stable.
        reserve: The best one of the first start, during the second.
        proofs_left: For so many steps, a design must be proven before it becomes the best.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._tuning = search, search.tuning
        self.best: SavedDesign | None = None
        self.proven: SavedDesign | None = None
        self.reserve: SavedDesign | None = None
        self.proofs_left = 0.0

    def offer(self, *, recovered: bool) -> None:
        """Consider the design that the search has just accepted."""
        self.proofs_left = max(self.proofs_left - 1, self._tuning.proofs_after_recovery * recovered)
        if not (self._betters(self.best) and self._search.is_at_last_stage):
            return
        current = self._current()
        if self.proofs_left <= 0 or self._gains_fast(current):
            self.best = current
        elif self._prove(current) and self._betters(self.best):
            self.best = self.proven

    def _gains_fast(self, current: SavedDesign) -> bool:
        if self.best is None or self.proven is None or np.isinf(self.proofs_left):
            return False
        return self.best.objective - current.objective > self._tuning.fast_gain * self._search.scale

    def confirm(self) -> bool:
        """Move the search to the best design, and prove it.

        If it turns out unstable, worse or outside a limit, return False. The best proven design
        then takes its place, and every later one must be proven.
        """
        search, best, tuning = self._search, self.best, self._tuning
        if best is None:
            return True
        if (best.x is search.design.x and search.design.stable) or self._prove(best):
            same = search.objective() <= best.objective + tuning.same_objective * search.scale
            if same and search.excess() <= tuning.met_excess:
                # Its loose value may have flattered it past a design that is proven better.
                if self.proven and self.proven.x is not best.x and not self._betters(self.proven):
                    self.best = self.proven
                    return self.confirm()
                self.best = self.proven = self._current()
                return True
        if self.proven is not None and self.proven.x is best.x:
            self.proven = None
        self.best, self.proofs_left = self.proven, np.inf
        return False

    def forget(self) -> None:
        self.best = self.proven = None

    def put_in_reserve(self) -> None:
        self.reserve, self.proofs_left = self.proven or self.best, 0
        self.forget()

    def take_reserve(self) -> bool:
        """Empty the reserve. True if it was better than the best, whose place it then takes."""
        reserve, self.reserve = self.reserve, None
        if reserve is None or (self.best is not None and self.best.objective <= reserve.objective):
            return False
        self.best = reserve
        return True

    def promised_objective(self) -> float | None:
        saved = [each for each in (self.best, self.reserve) if each is not None]
        return min(saved, key=lambda each: each.objective).nominal_objective if saved else None

    def _betters(self, saved: SavedDesign | None) -> bool:
        feasible = self._search.excess() <= self._tuning.met_excess
        return feasible and (saved is None or self._search.objective() < saved.objective)

    def _current(self) -> SavedDesign:
        search = self._search
        objectives = search.objective(), search.objective(nominal=True)
        threshold = search.problem.void_threshold
        return SavedDesign(search.design.x, *objectives, search.stage, threshold, search.state)

    def _prove(self, saved: SavedDesign) -> bool:
        """True if it is stable. If it has no equilibrium, the search stays where it is."""
        search, here = self._search, self._current()
        counts = search.problem.meter.counts
        counts["evaluations"] += saved.x is not here.x
        try:
            self._restore(saved)
            search.prove(saved.x)
        except search.problem.failures:
            counts["failed_solves"] += 1
            self._restore(here)
            return False
        if search.design.stable and self._betters(self.proven):
            self.proven = self._current()
        return bool(search.design.stable)

    def _restore(self, saved: SavedDesign) -> None:
        search = self._search
        search.problem.restore(saved.state)
        search.stage, search.problem.void_threshold = saved.stage, saved.void_threshold

    def memory(self) -> dict[str, np.ndarray]:
        arrays = {"wary_steps": np.array(self.proofs_left)}
        for name in _NAMES:
            if saved := getattr(self, name):
                x, *numbers, state = vars(saved).values()
                arrays[f"{name}_x"], arrays[f"{name}_numbers"] = x, np.array(numbers)
                arrays[f"{name}_displacements"] = self._search.problem.pack(state)
        return arrays

    def recall(self, arrays: dict[str, np.ndarray]) -> None:
        self.proofs_left = float(arrays["wary_steps"])
        self.forget()
        for name in _NAMES:
            if f"{name}_x" in arrays:
                state = self._search.problem.unpack(arrays[f"{name}_displacements"])
                values: list[Any] = [
                    arrays[f"{name}_x"],
                    *arrays[f"{name}_numbers"].tolist(),
                    state,
                ]
                setattr(self, name, SavedDesign(*values))
