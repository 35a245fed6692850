"""The best feasible designs that a search has seen, and how a checkpoint holds them."""

from dataclasses import dataclass, replace

import numpy as np

from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._responses.analyses import Mark
from fx_ica._responses.evaluator import Evaluator
from fx_ica._run.search import MET_EXCESS, Search

# Ten times the error of a loose solve. An exact value that is further off is another equilibrium's.
SAME = 5e-3
# A loose solve can pass a buckling load unawares. For so many steps after a recovery, a design
# becomes the best only once it is proven stable. Analyses relapse within 20 solves, if at all.
_WARY_STEPS = 30
# Twice `SAME`, so it is no error of a loose solve.
_FAST_GAIN = 1e-2
_NAMES = ("best", "proven", "reserve")


@dataclass(frozen=True)
class Kept:
    """A design to come back to. `marks` lead to the same equilibrium, where it has several."""

    x: np.ndarray
    objective: float
    nominal_objective: float
    stage: float
    void_threshold: float
    marks: list[Mark]

    def arrays(self, name: str, evaluator: Evaluator) -> dict[str, np.ndarray]:
        model = evaluator.model
        whole = [model.domain.whole_nodes(model.nodal(mark.now.u)) for mark in self.marks]
        return {
            f"{name}_x": self.x,
            f"{name}_numbers": np.array(
                [self.objective, self.nominal_objective, self.stage, self.void_threshold]
            ),
            f"{name}_displacements": np.array(whole),
        }

    @classmethod
    def read(cls, name: str, arrays: dict[str, np.ndarray], evaluator: Evaluator) -> "Kept | None":
        if f"{name}_x" not in arrays:
            return None
        model = evaluator.model
        marks = [
            replace(mark, now=replace(mark.now, u=model.owned(u[model.domain.node_numbers])))
            for mark, u in zip(evaluator.mark(), arrays[f"{name}_displacements"], strict=True)
        ]
        objective, nominal, stage, threshold = arrays[f"{name}_numbers"].tolist()
        return cls(arrays[f"{name}_x"], objective, nominal, stage, threshold, marks)


class Keeper:
    """`best` is the best feasible design at the last stage, and `proven` the best that was also
    solved to the full tolerance and found stable. `reserve` is the best of an earlier start.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self.best: Kept | None = None
        self.proven: Kept | None = None
        self.reserve: Kept | None = None
        self.wary_steps = 0.0

    def offer(self, *, recovered: bool) -> None:
        """The design that the search has just accepted."""
        self.wary_steps = max(self.wary_steps - 1, _WARY_STEPS * recovered)
        if not (self._betters(self.best) and self._search.is_at_last_stage):
            return
        current = self._current()
        if self.wary_steps <= 0 or self._is_passing(current):
            self.best = current
        elif self._prove(current) and self._betters(self.best):
            self.best = self.proven

    def _is_passing(self, current: Kept) -> bool:
        """A design that gains fast will soon be bettered, and is not worth a proof."""
        if self.best is None or self.proven is None or np.isinf(self.wary_steps):
            return False
        return self.best.objective - current.objective > _FAST_GAIN * self._search.size()

    def stand_at_best(self) -> bool:
        """False if it is not what it seemed. No loose solve is believed from then on."""
        search, best = self._search, self.best
        if best is None:
            return True
        if (best.x is search.evaluation.x and search.stable) or self._prove(best):
            same = search.objective() <= best.objective + SAME * search.size()
            if same and search.excess() <= MET_EXCESS + SAME:
                self.best = self.proven = self._current()
                return True
        if self.proven is not None and self.proven.x is best.x:
            self.proven = None
        self.best, self.wary_steps = self.proven, np.inf
        return False

    def forget(self) -> None:
        self.best = self.proven = None

    def set_aside(self) -> None:
        self.reserve, self.wary_steps = self.proven or self.best, 0
        self.forget()

    def recall_reserve(self) -> bool:
        """Make it the best, if it is that. Either way it is in reserve no longer."""
        reserve, self.reserve = self.reserve, None
        if reserve is None or (self.best is not None and self.best.objective <= reserve.objective):
            return False
        self.best = reserve
        return True

    def promised_objective(self) -> float | None:
        kept = [each for each in (self.best, self.reserve) if each is not None]
        return min(kept, key=lambda each: each.objective).nominal_objective if kept else None

    def _betters(self, kept: Kept | None) -> bool:
        feasible = self._search.excess() <= MET_EXCESS
        return feasible and (kept is None or self._search.objective() < kept.objective)

    def _current(self) -> Kept:
        search = self._search
        return Kept(
            search.evaluation.x,
            search.objective(),
            search.objective(nominal=True),
            search.stage,
            search.evaluator.model.void_threshold,
            search.marks,
        )

    def _prove(self, kept: Kept) -> bool:
        """Move the search to a design, solved to the full tolerance. True if it is stable."""
        search, here = self._search, self._current()
        evaluator = search.evaluator
        evaluator.meter.counts["evaluations"] += kept.x is not here.x
        try:
            self._place(kept)
            search.solve_exactly(kept.x)
        except FAILURES:
            evaluator.meter.counts["failed_solves"] += 1
            self._place(here)
            return False
        if search.stable and self._betters(self.proven):
            self.proven = self._current()
        return bool(search.stable)

    def _place(self, kept: Kept) -> None:
        search = self._search
        search.evaluator.restore(kept.marks)
        search.stage, search.evaluator.model.void_threshold = kept.stage, kept.void_threshold

    def memory(self) -> dict[str, np.ndarray]:
        arrays = {"wary_steps": np.array(self.wary_steps)}
        for name in _NAMES:
            if kept := getattr(self, name):
                arrays |= kept.arrays(name, self._search.evaluator)
        return arrays

    def recall(self, arrays: dict[str, np.ndarray]) -> None:
        self.wary_steps = float(arrays["wary_steps"])
        for name in _NAMES:
            setattr(self, name, Kept.read(name, arrays, self._search.evaluator))
