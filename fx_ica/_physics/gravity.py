"""The part's own weight, or its inertia in a steady acceleration: Π = −∫ m(ρ) ϱ g·u dx."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import ufl

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._physics.mass import body_rows, require_densities
from fx_ica._physics.ufl_term import Fields, UflTerm
from fx_ica._problem.conditions import numbered
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.term import Deck, Symbol
from fx_ica._words import place


@dataclass(frozen=True)
class Gravity:
    """A pull on all the material, by its `density`.

    Args:
        acceleration: The way in which things fall, and how fast: 9810 in mm/s². A part that is
            sped up along a feels −a.
        case: The name of its load case. With none it acts in every case.
    """

    table = "gravity"

    acceleration: Sequence[float]
    _: KW_ONLY
    case: str | None = None


@dataclass(frozen=True)
class Weight(UflTerm, key="gravity"):
    """The sum of a load case's accelerations. `density` is that of the problem's own material."""

    acceleration: list[float]
    density: float

    item = Gravity
    is_load = acts_everywhere = True

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        sums, density = np.zeros((len(conditions.cases), domain.dim)), 0.0
        for key, each in numbered(cls.table, given, Gravity):
            density = require_densities(key, conditions)[0]
            cases = conditions.cases_of(key, each.case or None)
            sums[cases] += valid.vector(f"{key}, acceleration", each.acceleration, domain.dim)
        return [cls(g.tolist(), density, case=index) for index, g in enumerate(sums) if g.any()]

    def check(self, layout: Layout, suffix: str) -> None:
        require_densities(f"gravity{suffix}", layout.conditions)
        for axis in layout.conditions.symmetry:
            if self.acceleration[AXES.index(axis)]:
                raise InputError(
                    f"gravity{suffix}: it has a part along {axis}, which the symmetry plane would "
                    "turn round in the other half. Model the whole part, and use `mirror`"
                )

    def energy(self, fields: Fields) -> ufl.Form:
        work = ufl.dot(fields.constant(self.acceleration), fields.displacement)
        return -fields.mass * fields.mass_density(self.density) * work * fields.dx

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        arrow = layout.points.mean(axis=0), np.array(self.acceleration)
        yield Symbol(f"gravity {place(self.acceleration)}", arrows=[arrow])

    def deck(self, layout: Layout, unit: float) -> Deck:
        size = float(np.linalg.norm(self.acceleration))
        way = np.pad(np.divide(self.acceleration, size), (0, 3 - layout.dim))
        forces = size * np.array(require_densities("gravity", layout.conditions))
        return body_rows(layout, unit, "GRAV", forces.tolist(), way)
