"""The finite element problem on one mesh, as the search sees it."""

from dataclasses import replace
from functools import partial

import numpy as np

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._design.chain import greyness
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._parallel import on_root
from fx_ica._physics.model import VOID_THRESHOLDS
from fx_ica._responses.evaluator import Evaluation, Evaluator
from fx_ica._responses.marks import Marks
from fx_ica._search.problem import Design


class MeshProblem:
    """A `SearchProblem`. A design's `detail` is its `Evaluation`."""

    lower = LEAST_DENSITY
    void_thresholds: tuple[float, ...] = VOID_THRESHOLDS
    failures: tuple[type[Exception], ...] = FAILURES

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._chain = evaluator, evaluator.chain
        self._domain, rows = evaluator.setup.domain, evaluator.responses
        self.objective_count, self.bounds = evaluator.objective_count, evaluator.bounds
        self.meter, self.limit_sizes = evaluator.meter, evaluator.limit_sizes
        self.state, self.on_root = evaluator.mark, partial(on_root, self._domain.comm)
        self.repaired = evaluator.repaired
        self.names = [row.name for row in rows]
        self.is_volume = np.array([not row.terms for row in rows])
        self.is_nominal = np.array([row.field_index == 0 for row in rows])
        self.scales = np.array([row.size for row in rows])
        volumes = self._domain.volumes[self._chain.free]
        self.sizes = volumes / volumes.mean()
        self.has_curved_volume = not self._chain.is_linear

    @property
    def void_threshold(self) -> float:
        return self._evaluator.model.void_threshold

    @void_threshold.setter
    def void_threshold(self, value: float) -> None:
        self._evaluator.model.void_threshold = value

    def analyse(
        self, x: np.ndarray, penalty: float, sharpness: float, *, exact: bool, persist: bool
    ) -> Design:
        found = self._evaluator.evaluate(x, penalty, sharpness, exact=exact, persist=persist)
        return self._design(found, None)

    def prove(self, x: np.ndarray, penalty: float, sharpness: float) -> Design:
        fields = self._evaluator.evaluate(x, penalty, sharpness, exact=True, persist=True).fields
        with self.meter.timing("objective"):
            stable = [each.equilibrium.settle() for each in self._evaluator.analyses]
        return self._design(self._evaluator.measure(x, fields, exact=True), all(stable))

    def _design(self, found: Evaluation, stable: bool | None) -> Design:
        grey = self.on_root(lambda: greyness(found.fields[0].density, self._domain.volumes))
        return Design(found.x, found.values, found.actual, grey, found.recoveries, stable, found)

    def gradients(self, design: Design) -> np.ndarray:
        return self._evaluator.gradients(design.detail)

    def volume(self, x: np.ndarray, sharpness: float) -> float:
        return self._evaluator.volume_fraction(self._chain.fields(x, sharpness)[0])

    def filtered(self, x: np.ndarray) -> np.ndarray:
        return self._domain.comm.bcast(self._chain.blurred(x))

    def restore(self, state: Marks | None) -> None:
        if state is None:
            for analysis in self._evaluator.analyses:
                analysis.state.reset()
        else:
            self._evaluator.restore(state)

    def pack(self, state: Marks) -> np.ndarray:
        return np.array([state.trim.whole_field(mark.now.u) for mark in state.each])

    def unpack(self, array: np.ndarray) -> Marks:
        here = self.state()
        pairs = zip(here.each, map(here.trim.owned, array), strict=True)
        return Marks(here.trim, [replace(mark, now=replace(mark.now, u=u)) for mark, u in pairs])
