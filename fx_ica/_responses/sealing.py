"""The limit that keeps a chamber closed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fx_ica import _validation as valid
from fx_ica._design.length_scale import check_length
from fx_ica._equilibrium.state import State
from fx_ica._errors import InputError
from fx_ica._part.gauges import Gauges, width_gauges
from fx_ica._part.integrity import Integrity
from fx_ica._part.part import Part
from fx_ica._part.singular import Singularities
from fx_ica._part.thickness import thinnest_member
from fx_ica._physics.pressure.load import PressureLoad
from fx_ica._physics.pressure.seepage import Seepage
from fx_ica._physics.pressure.term import Pressures
from fx_ica._problem.setup import Setup
from fx_ica._problem.term import Remarks
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.demand import Check, Findings, RealPart, judge_width
from fx_ica._responses.measures import Measure

# In cells. The cut may open a thinner wall.
LEAST_WALL = 2.0


@dataclass(frozen=True)
class Wall(Response, key="wall"):
    """A chamber may leak as much as a long, solid wall of this `thickness` would."""

    thickness: float

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.thickness, above=0)
        if key not in setup.conditions.implied_demands:
            raise InputError(f"design, {key}: it needs a pressure with an `outside`. Leave it out")
        check_length(key, self.thickness, setup)

    def _falls_with_material(self, analyses: Analyses) -> bool:
        return True

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        thickness = max(self.thickness, LEAST_WALL * analyses.model.domain.cell_size)
        chambers = [term for term in analyses.model.conditions.terms if key in term.implied_demands]
        for analysis in (analyses.get(field, term.case or 0) for term in chambers):
            for load in analysis.state.potentials:
                if isinstance(load, PressureLoad) and load.seepage:
                    measure = analysis.add(Thinness(analysis.state, load.seepage, thickness))
                    yield ResponseRow(key, field, [(1.0, analysis, measure)], 1.0)

    def _progress(self, key: str, miss: float) -> str:
        return f"{key} too thin by about {min(miss, 1):.0%}"

    def _verify(self, key: str, part: RealPart) -> Findings:
        if part.setup is None:
            # The chamber may leak, and then has no dry side.
            check = Check(name=key, relation="at least", wanted=self.thickness, note=part.failure)
            return Findings([check])
        return Findings([judge_width(key, self.thickness, part.on_shape(_thinnest_wall), part)])

    def _shape_rows(
        self, key: str, analyses: Analyses, singularities: Singularities
    ) -> Iterator[ResponseRow]:
        return iter(())

    def _gauges(self, part: Part, found: Integrity) -> Sequence[Gauges]:
        symmetry, walls = part.layout.conditions.symmetry, _walls(part, found)
        return [width_gauges(part.shape, symmetry, self.thickness, *sides) for sides in walls]


def _thinnest_wall(part: Part, found: Integrity) -> tuple[float, np.ndarray] | None:
    symmetry = part.layout.conditions.symmetry
    walls = [thinnest_member(part.shape, symmetry, *sides) for sides in _walls(part, found)]
    return min(filter(None, walls), key=lambda wall: wall[0], default=None)


def _walls(part: Part, found: Integrity) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In each load case, the facets that a chamber wets, and the dry ones that no support seals."""
    shape, conditions = part.shape, part.layout.conditions
    is_sealed = ~shape.free & conditions.fixed.any(axis=1)[shape.nodes[shape.facets]].all(axis=1)
    for term in conditions.terms:
        if isinstance(term, Pressures) and term.inlets.any():
            chamber = replace(term, faces=0 * term.faces)
            is_wet = chamber.on_shape(part, found.piece_of >= 0, "", Remarks()).faces != 0
            yield is_wet, ~is_wet & ~is_sealed


class Thinness(Measure):
    """1 + ln(leak + e⁻ⁿ) / n, where the leak is a share of the wanted wall's.

    Seepage falls by the factor eⁿ through that wall, so this is 1 for it, and about 2 for none.
    """

    def __init__(self, state: State, seepage: Seepage, thickness: float) -> None:
        super().__init__(state)
        self._seepage = seepage
        self._weights, self._folds = seepage.allowance(thickness)

    def _leak(self) -> float:
        # The addition levels it off at twice the thickness.
        return self._seepage.leak(self.state.loading.density, self._weights) + np.exp(-self._folds)

    def value(self) -> float:
        return 1 + float(np.log(self._leak())) / self._folds

    def by_displacement(self) -> np.ndarray:
        return np.zeros(self.state.model.size)

    def gradient(self) -> np.ndarray:
        gradient = self._seepage.leak_gradient(self.state.loading.density, self._weights)
        return gradient / (self._leak() * self._folds)
