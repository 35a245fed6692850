"""The peak stress of the real shape: as `verify` reads it, and as finishing limits it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fx_ica._equilibrium.state import Loading, State
from fx_ica._meter import Meter
from fx_ica._parallel import together
from fx_ica._part.singular import CAUSES, Singularities
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.base import ResponseRow, WeightedMeasure
from fx_ica._responses.demand import CannotCheck, Findings, Reading, RealPart, judge
from fx_ica._responses.measures import Measure
from fx_ica._responses.surface_stress import StressPoints

# Each patch of the part has a row and an adjoint of its own. They are shared among the load cases.
_PATCHES, _LEAST_PATCHES = 24, 8
# Of a patch's norm. A point 5 % below its peak keeps a fifth of the weight.
_EXPONENT = 30
# Of the limit: a patch below this cannot reach it in a step, and needs no adjoint.
_IDLE = 0.6
# In reaches of a singular place. Peaks that lie closer together are listed as one.
_APART = 6
_MOST_LISTED = 8


def check_peak(key: str, limit: float, part: RealPart) -> Findings:
    """Peaks at singular places do not count. Those above the one that does are listed."""
    try:
        places, stress = _on_real_part(part)
    except CannotCheck:
        return Findings([judge(key, "at most", limit, lambda: Reading(part.state().summary[key]))])
    assert part.singularities is not None
    causes, layout = part.singularities.causes_at(places), part.run.layout
    counted = stress * (causes < 0)
    if not counted.any():
        counted = stress
    reading = Reading(float(counted.max()), f"at {layout.place(places[counted.argmax()])}")
    peaks: list[dict[str, Any]] = []
    apart = _APART * part.singularities.reaches.max(initial=0)
    while stress.max() > reading.value and len(peaks) < _MOST_LISTED:
        top = stress.argmax()
        peaks.append({"at": places[top], "stress": stress[top], "why": CAUSES[causes[top]]})
        stress = stress * (np.linalg.norm(places - places[top], axis=1) > apart)
    lines = [
        f"Left out of {key}: {each['stress']:.4g} at {layout.place(each['at'])}, on {each['why']}, "
        "where the stress depends on the mesh."
        for each in peaks
    ]
    return Findings([judge(key, "at most", limit, lambda: reading)], {"left_out": peaks}, lines)


def _on_real_part(part: RealPart) -> tuple[np.ndarray, np.ndarray]:
    """The places of the stress points, and the highest stress of each over the load cases."""
    displacements, setup, found = part.state().displacements, part.setup, []
    assert setup is not None
    method = Method(solver="direct", linear=part.run.settings.linear, interpolate=False)
    analyses = Analyses(setup, method, Meter())
    with together(setup.domain.comm, analyses.close):
        points = StressPoints(analyses.model)
        for analysis, u in zip(analyses.nominal(), displacements, strict=True):
            state = analysis.state
            state.now = replace(state.now, u=state.model.owned(u[setup.domain.node_numbers]))
            state.loading = Loading(np.ones(setup.domain.cell_count), 1.0, 1.0)
            found.append(points.stress(state))
    return points.places, np.max(found, axis=0)


def patch_rows(
    key: str, limit: float, analyses: Analyses, singularities: Singularities
) -> Iterator[ResponseRow]:
    """The singular places have rows too, or the optimiser would push the stress into them."""
    points = analyses.model.shared(StressPoints)
    counted = singularities.causes_at(points.places) < 0
    count = max(_PATCHES // len(analyses.cases), _LEAST_PATCHES)
    for analysis in analyses.nominal():
        for own, number in ((counted, count), (~counted, count // 4)):
            patches = _Patches(analysis.state, points, own, limit, number)
            for index in range(number * own.any()):
                terms: list[WeightedMeasure] = [(1, analysis, analysis.add(_Peak(patches, index)))]
                yield ResponseRow(key, 0, terms, limit, is_demand=own is counted)


class _Patches:
    """One state's stress points in patches, which are smallest where the stress is near the limit.

    They are chosen at the first reading, and then kept.
    """

    def __init__(
        self, state: State, points: StressPoints, counted: np.ndarray, limit: float, count: int
    ) -> None:
        self.state, self.points, self.limit = state, points, limit
        self._counted, self._count = counted, count
        self._labels = self._stress = np.zeros(0)
        self._slopes: np.ndarray | None = None
        self._measured_at: object = None

    def stress(self, index: int) -> np.ndarray:
        """At all points, and zero outside this patch."""
        if self._measured_at is not self.state.now:
            self._stress, self._slopes = self.points.stress(self.state) * self._counted, None
            self._measured_at = self.state.now
            if not self._labels.size:
                self._labels = self.state.comm.bcast(self._divided())
        return self._stress * (self._labels == index)

    def slopes(self) -> np.ndarray:
        if self._slopes is None:
            self._slopes = self.points.slopes(self.state)
        return self._slopes

    def _divided(self) -> np.ndarray:
        """Each next centre is the point that is furthest from the others, weighed by its stress."""
        places, labels = self.points.places, np.zeros(len(self._stress), dtype=int)
        weights = (self._stress / self.limit) ** 4
        gaps = np.full(len(places), 2 * self.state.model.domain.extent)
        for index in range(self._count):
            own = np.linalg.norm(places - places[(weights * gaps).argmax()], axis=1)
            labels[own < gaps], gaps = index, np.minimum(gaps, own)
        return labels


class _Peak(Measure):
    """A patch's norm (Σ σᵖ)^(1/p), as a smooth proxy for its highest stress."""

    has_fixed_load = False

    def __init__(self, patches: _Patches, index: int) -> None:
        super().__init__(patches.state)
        self._patches, self._index = patches, index
        self._by_shape: np.ndarray | None = None

    def value(self) -> float:
        stress = self._patches.stress(self._index)
        peak = stress.max() or 1.0
        return float(peak * np.linalg.norm(stress[stress > 0] / peak, _EXPONENT))

    def actual(self, value: float) -> float:
        return float(self._patches.stress(self._index).max())

    def by_displacement(self) -> np.ndarray:
        patches, stress = self._patches, self._patches.stress(self._index)
        if self.state.comm.bcast(bool(stress.max() < _IDLE * patches.limit)):
            self._by_shape, self.adjoint = None, np.zeros(self.state.model.size)
            return self.adjoint
        shares = stress / self.value()
        weights = np.where(shares > 0.5, shares, 0) ** (_EXPONENT - 1)
        load, self._by_shape = patches.points.derivatives(self.state, patches.slopes(), weights)
        return load

    def shape_gradient(self) -> np.ndarray:
        if self._by_shape is None:
            return np.zeros(self.state.model.size)
        return super().shape_gradient() + self._by_shape
