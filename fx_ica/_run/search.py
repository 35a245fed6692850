"""The search for a design on one mesh: SPLP's proposals, tried on the responses."""

from dataclasses import replace

import numpy as np

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._design.chain import greyness
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._errors import SolveError
from fx_ica._parallel import on_root
from fx_ica._responses.evaluator import Evaluation, Evaluator
from fx_ica._run.continuation import Continuation
from fx_ica._splp.optimizer import Point, Proposal, Splp

_LEAST_RADIUS = 1e-5
_RESTART_RADIUS = 0.02
_RADIUS_AFTER_BUCKLING = 0.04
_SNAPPING_STEP = 0.01
_SMALLER_RISES = (1 / 2, 1 / 4, 1 / 8)
_COLLAPSE = 0.25
_CRISP = 0.015
_SETTLED_EXCESS = 2e-3
_OVERSHOOT = 0.02


class Search:
    """Between calls, every analysis stands at the accepted design."""

    def __init__(
        self,
        evaluator: Evaluator,
        continuation: Continuation,
        x: np.ndarray,
        stage: float,
        *,
        exact: bool,
    ) -> None:
        self.evaluator = evaluator
        self.continuation = continuation
        self.stage = stage
        self._exact = exact
        self._comm = evaluator.setup.domain.comm
        self.recoveries = 0
        self._is_volume = [not response.terms for response in evaluator.responses]
        self.proxy_ratios = np.zeros(0)
        self._adopt(self._evaluate(x, stage, persist=True))
        self._limit_sizes = evaluator.limit_sizes()
        volumes = evaluator.setup.domain.volumes[evaluator.chain.free]
        sizes = volumes / volumes.mean()
        self.splp = Splp(LEAST_DENSITY, 1.0, evaluator.objective_count, sizes, self._point())

    def _evaluate(self, x: np.ndarray, stage: float, *, persist: bool = False) -> Evaluation:
        weights = self.continuation.penalty(stage), self.continuation.sharpness(stage)
        try:
            found = self.evaluator.evaluate(x, *weights, exact=self._exact, persist=persist)
        except FAILURES:
            self.recoveries += 1
            raise
        self.recoveries += found.recoveries
        return found

    def _adopt(self, evaluation: Evaluation, *, rescale: bool = True) -> None:
        self._gradients = self.evaluator.gradients(evaluation)
        self.evaluation = evaluation
        self._marks = self.evaluator.mark()
        if rescale:
            # A limit on a proxy follows its ratio to the real thing. A peak stress jumps about,
            # so it is damped; a lagging volume limit would take material away at each new stage.
            ratios = np.ones(len(evaluation.values))
            differ = evaluation.values != evaluation.actual
            ratios[differ] = evaluation.values[differ] / evaluation.actual[differ]
            if self.proxy_ratios.size:
                ratios = np.where(self._is_volume, ratios, (self.proxy_ratios + ratios) / 2)
            self.proxy_ratios = ratios

    def _margins(self, evaluation: Evaluation) -> np.ndarray:
        return evaluation.values - self.evaluator.bounds * self.proxy_ratios

    def _point(self) -> Point:
        allowances = (_OVERSHOOT * self._limit_sizes * self.proxy_ratios)[
            self.evaluator.objective_count :
        ]
        return Point(self.evaluation.x, self._margins(self.evaluation), self._gradients, allowances)

    def propose(self) -> Proposal:
        with self.evaluator.meter.timing("subproblem"):
            return on_root(self._comm, lambda: self.splp.propose(self._point()))

    def step(self, proposal: Proposal) -> bool:
        """Try ever smaller steps until one is accepted. False if none is."""
        memory, counts = self.splp.memory, self.evaluator.meter.counts
        while proposal.length > 0 and memory.radius >= _LEAST_RADIUS:
            before = replace(memory)
            try:
                trial = self._evaluate(proposal.x, self.stage)
                if self.splp.judge(self._point(), proposal, self._margins(trial)):
                    self._adopt(trial)
                    return True
                if trial.recoveries and self._may_snap(proposal):
                    self._adopt(trial)
                    memory.radius = _RADIUS_AFTER_BUCKLING
                    return True
            except FAILURES:
                counts["failed_solves"] += 1
                # The adjoint may have failed after the step was accepted.
                memory = self.splp.memory = before
                self.splp.judge(self._point(), proposal, None)
            counts["rejected_steps"] += 1
            self.go_back()
            if not self.evaluation.exact and memory.rejections % 2 == 0:
                # The error of the accepted design's values may now exceed a small step's gain.
                self._move(self.stage, rescale=False)
            proposal = self.propose()
        memory.radius, memory.weight_ceiling = _RESTART_RADIUS, 1.0
        return False

    def _may_snap(self, proposal: Proposal) -> bool:
        """If so short a step makes the design snap, shorter ones would only creep up to the edge.

        The snapped state's gradient shows what to stiffen. After continuation, no loss is accepted.
        """
        return not (self._exact or self.is_at_last_stage) and proposal.length < _SNAPPING_STEP

    def go_back(self) -> None:
        self.evaluator.restore(self._marks)

    def raise_stage(self, due: float) -> None:
        """Towards `due`, by as much as the design bears without failing or collapsing."""
        whole = min(due - self.stage, 1)
        rises = [whole] + [rise for rise in _SMALLER_RISES if rise < whole]
        for rise in rises:
            last = rise == rises[-1]
            if self._move(self.stage + rise, persist=last, gently=not last):
                if not self._exact and self.recoveries > 1:
                    # Steps that have shrunk beside a buckling load could not follow the new stage.
                    self.splp.memory.radius = max(self.splp.memory.radius, _RADIUS_AFTER_BUCKLING)
                return

    def raise_void_threshold(self, threshold: float) -> bool:
        model = self.evaluator.model
        before, model.void_threshold = model.void_threshold, threshold
        if self._move(self.stage, persist=True):
            return True
        model.void_threshold = before
        return False

    def _move(
        self, stage: float, *, persist: bool = False, gently: bool = False, rescale: bool = True
    ) -> bool:
        counts, count = self.evaluator.meter.counts, self.evaluator.objective_count
        try:
            moved = self._evaluate(self.evaluation.x, stage, persist=persist)
            before, after = (self._margins(each)[:count].max() for each in (self.evaluation, moved))
            collapsed = moved.recoveries and after > before + _COLLAPSE * abs(before)
            if not (gently and collapsed):
                self._adopt(moved, rescale=rescale)
                self.stage = stage
                return True
        except FAILURES:
            counts["failed_solves"] += 1
        self.go_back()
        return False

    def polish(self) -> bool:
        """Solve the accepted design to the full tolerance. Returns whether it is stable."""
        evaluator, x = self.evaluator, self.evaluation.x
        sharpness = self.continuation.sharpness(self.stage)
        try:
            fields = evaluator.evaluate(x, self.penalty, sharpness, exact=True, persist=True).fields
            with evaluator.meter.timing("objective"):
                stable = [each.equilibrium.settle() for each in evaluator.analyses]
            self._adopt(evaluator.measure(x, fields, exact=True), rescale=False)
        except FAILURES as failure:
            raise SolveError(f"the last design has no equilibrium: {failure}") from None
        return all(stable)

    @property
    def penalty(self) -> float:
        return self.continuation.penalty(self.stage)

    @property
    def is_at_last_stage(self) -> bool:
        """A crisp design needs no sharper projection, which would only shorten the steps."""
        field, *others = self.evaluation.fields
        sharpening = self.continuation.penalty_stages <= self.stage < self.continuation.last_stage
        # A minimum feature size holds only at full sharpness.
        if others or not sharpening:
            return self.stage >= self.continuation.last_stage
        volumes = self.evaluator.setup.domain.volumes
        return self._comm.bcast(greyness(field.density, volumes) < _CRISP)

    def objective(self, *, nominal: bool = False) -> float:
        """The worst of the objectives, or of those on the nominal design."""
        count = self.evaluator.objective_count
        values = (self.evaluation.actual - self.evaluator.bounds)[:count]
        own = [response.field_index == 0 for response in self.evaluator.responses[:count]]
        return float(values[own].max() if nominal and any(own) else values.max())

    def excesses(self) -> dict[str, float]:
        """By how much each limit is exceeded, as a share of it."""
        evaluator = self.evaluator
        found: dict[str, float] = {}
        for row in range(evaluator.objective_count, len(evaluator.responses)):
            name, bound = evaluator.responses[row].name, evaluator.bounds[row]
            excess = float((self.evaluation.actual[row] - bound) / self._limit_sizes[row])
            found[name] = max(excess, found.get(name, -np.inf))
        return found

    def is_converged(self, proposal: Proposal) -> bool:
        feasible = max(self.excesses().values()) <= _SETTLED_EXCESS
        return self.is_at_last_stage and feasible and proposal.is_stationary
