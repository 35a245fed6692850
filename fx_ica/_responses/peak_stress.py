"""The peak stress or strain of the real shape: as `verify` reads it, and as finishing limits it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fx_ica._equilibrium.state import Loading, State
from fx_ica._mesh.zone import Zone
from fx_ica._meter import Meter
from fx_ica._parallel import together
from fx_ica._part.singular import CAUSES, Singularities
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.base import ResponseRow, WeightedMeasure
from fx_ica._responses.demand import Findings, Reading, RealPart
from fx_ica._responses.measures import Measure
from fx_ica._responses.surface_stress import StressPoints
from fx_ica.forms.energy import SimpBody
from fx_ica.forms.variational import Gauge

# Each patch of the part has a row and an adjoint of its own. They are shared among the load cases.
_PATCHES, _LEAST_PATCHES = 24, 8
# Of a patch's norm. A point 5 % below its peak keeps a fifth of the weight.
_EXPONENT = 30
# Of the limit: a patch below this cannot reach it in a step, and needs no adjoint.
_IDLE = 0.6
# In reaches of a singular place. Peaks that lie closer together are listed as one.
_APART = 6
_MOST_LISTED = 8
# Of a peak in 3D, between meshes of one shape: on a smooth face, and by a kink or a singular place.
_SCATTER = 0.01, 0.06


@dataclass(frozen=True)
class Peak:
    """What is limited: the highest of a gauge's values, each as a multiple of its material's unit.

    Attributes:
        units: By the material's number. With none, the values count as they are.
        within: The zone that it holds in. By default everywhere.
        outside: One that is left out.
        case: The position of the load case that it holds in. By default each.
    """

    name: str
    bound: float
    gauge: Gauge = SimpBody.relaxed_von_mises
    units: np.ndarray | None = None
    within: Zone | None = None
    outside: Zone | None = None
    case: int | None = None

    def cases(self, analyses: Analyses) -> list[int]:
        return [each for each in range(len(analyses.cases)) if self.case in (None, each)]

    def weights(self, places: np.ndarray, materials: np.ndarray) -> np.ndarray:
        """What the gauge is multiplied by at some points, which lie in these materials."""
        weights = np.ones(len(places)) if self.units is None else 1 / self.units[materials]
        on_surface = 1e-9 * np.ptp(places, axis=0).max()
        if self.within:
            weights *= self.within.gaps(places) <= on_surface
        if self.outside:
            weights *= self.outside.gaps(places) >= -on_surface
        return weights

    def cell_weights(self, domain: Domain, conditions: Conditions) -> np.ndarray:
        """Those at the centres. A cell that only reaches into its zone counts too."""
        weights = replace(self, within=None).weights(domain.centres, conditions.material_numbers())
        if self.within:
            is_inside = self.within.gaps(domain.all_points) < -1e-3 * domain.cell_size
            weights *= is_inside[domain.all_cells].any(axis=1) | (
                self.within.gaps(domain.centres) < 0
            )
        return weights


def read_peak(peak: Peak, part: RealPart) -> tuple[Reading, Findings]:
    """Peaks at singular places do not count. Those above the one that does are listed.

    Raises `CannotCheck` if the part did not reach its full load.
    """
    points, values = _on_real_part(peak, part)
    assert part.singularities is not None
    places, layout = points.places, part.run.layout
    causes, weighted = part.singularities.causes_at(places), values * _weights(peak, points)
    if not _weights(peak, points).any():
        return Reading(0.0, "the part has no material there"), Findings()
    counts = causes < 0 if weighted[causes < 0].any() else np.ones(len(places), dtype=bool)
    highest = (weighted * counts).argmax()
    reading = Reading(float(weighted[highest]), f"at {layout.place(places[highest])}")
    peaks: list[dict[str, Any]] = []
    apart = _APART * part.singularities.reaches.max(initial=0)
    while weighted.max() > reading.value and len(peaks) < _MOST_LISTED:
        top = weighted.argmax()
        peaks.append({"at": places[top], "stress": values[top], "why": CAUSES[causes[top]]})
        weighted = weighted * (np.linalg.norm(places - places[top], axis=1) > apart)
    is_stress = peak.gauge is SimpBody.relaxed_von_mises
    lines = [
        f"Left out of {peak.name}: {each['stress']:.4g} at {layout.place(each['at'])}, on "
        f"{each['why']}, where the {'stress' if is_stress else 'strain'} depends on the mesh."
        for each in peaks
    ]
    counted = [
        {"material": int(number), "stress": float(values[counts & own].max(initial=0))}
        for number in np.unique(points.materials)
        for own in [points.materials == number]
    ]
    is_whole = (peak.within, peak.outside, peak.case) == (None,) * 3
    entries = {"left_out": peaks, "counted_stresses": counted} if is_stress and is_whole else {}
    return reading, Findings(entries=entries, lines=lines)


def _weights(peak: Peak, points: StressPoints) -> np.ndarray:
    return peak.weights(points.places, points.materials)


def _on_real_part(peak: Peak, part: RealPart) -> tuple[StressPoints, np.ndarray]:
    """The points, and the gauge's highest value at each over the load cases."""
    displacements, setup, found = part.state().displacements, part.setup, []
    assert setup is not None
    method = Method(solver="direct", linear=part.run.settings.linear, interpolate=False)
    analyses = Analyses(setup, method, Meter())
    with together(setup.domain.comm, analyses.close):
        points = StressPoints(analyses.model, peak.gauge)
        for case in peak.cases(analyses):
            state, u = analyses.get(0, case).state, displacements[case]
            state.now = replace(state.now, u=state.model.owned(u[setup.domain.node_numbers]))
            state.loading = Loading(np.ones(setup.domain.cell_count), 1.0, 1.0)
            found.append(points.stress(state))
    return points, np.max(found, axis=0)


def patch_rows(
    peak: Peak, analyses: Analyses, singularities: Singularities
) -> Iterator[ResponseRow]:
    """The singular places have rows too, or the optimiser would push the stress into them."""
    points = StressPoints(analyses.model, peak.gauge)
    weights, counted = _weights(peak, points), singularities.causes_at(points.places) < 0
    unsure = counted & singularities.are_unsure(points.places)
    classes = (
        (counted & ~unsure, 3 / 4 if unsure.any() else 1, True, _SCATTER[0] * unsure.any()),
        (unsure, 3 / 4, True, _SCATTER[1]),
        (~counted, 1 / 4, False, 0.0),
    )
    cases = [analyses.get(0, case) for case in peak.cases(analyses)]
    count = max(_PATCHES // len(cases), _LEAST_PATCHES)
    for analysis in cases:
        for own, share, is_demand, scatter in classes:
            number = int(share * count)
            patches = _Patches(analysis.state, points, own * weights, peak.bound, number)
            for index in range(number * weights[own].any()):
                terms: list[WeightedMeasure] = [(1, analysis, analysis.add(_Norm(patches, index)))]
                yield ResponseRow(
                    peak.name, 0, terms, peak.bound, is_demand=is_demand, scatter=scatter
                )


class _Patches:
    """One state's stress points in patches, which are smallest where the stress is near the limit.

    They are chosen at the first reading, and then kept.
    """

    def __init__(
        self, state: State, points: StressPoints, weights: np.ndarray, limit: float, count: int
    ) -> None:
        self.state, self.points, self.limit = state, points, limit
        self.weights, self._count = weights, count
        self._labels = self._stress = np.zeros(0)
        self._slopes: np.ndarray | None = None
        self._measured_at: object = None

    def stress(self, index: int) -> np.ndarray:
        """At all points, and zero outside this patch."""
        if self._measured_at is not self.state.now:
            self._stress, self._slopes = self.points.stress(self.state) * self.weights, None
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


class _Norm(Measure):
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
        weights = np.where(shares > 0.5, shares, 0) ** (_EXPONENT - 1) * patches.weights
        load, self._by_shape = patches.points.derivatives(self.state, patches.slopes(), weights)
        return load

    def shape_gradient(self) -> np.ndarray:
        if self._by_shape is None:
            return np.zeros(self.state.model.size)
        return super().shape_gradient() + self._by_shape
