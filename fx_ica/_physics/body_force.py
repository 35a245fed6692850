"""A force b on each unit of the solid's volume, such as its weight: Π = −∫ m(ρ) b·u dx."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import ufl

from fx_ica import _validation as valid
from fx_ica._mesh.geometry import AXES
from fx_ica._physics.mass import body_rows
from fx_ica._physics.ufl_term import Fields, UflTerm
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.term import Deck, Symbol
from fx_ica._words import place


@dataclass(frozen=True)
class BodyForce(UflTerm, key="body_force", table="body"):
    force: list[float]

    is_load = acts_everywhere = True

    @classmethod
    def keyword_from(cls, table: Any) -> Any:
        return valid.table(cls.table, table, ["force"], ["force"])["force"]

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        force = valid.vector(cls.key, given, domain.dim)
        return [cls(force.tolist())] if force.any() else []

    def warnings(self, layout: Layout, *, is_stiffened: bool) -> Iterator[str]:
        for axis in layout.conditions.symmetry:
            if self.force[AXES.index(axis)]:
                yield (
                    f"body force: it has a part along {axis}, which the symmetry plane turns round "
                    "in the other half. For a weight, model the whole part, and use `mirror`"
                )

    def energy(self, fields: Fields) -> ufl.Form:
        return -fields.mass * ufl.dot(fields.constant(self.force), fields.displacement) * fields.dx

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        arrow = layout.points.mean(axis=0), np.array(self.force)
        yield Symbol(f"body force {place(self.force)}", arrows=[arrow], style={"color": "black"})

    def deck(self, layout: Layout, unit: float) -> Deck:
        size = float(np.linalg.norm(self.force))
        way = np.pad(np.divide(self.force, size), (0, 3 - layout.dim))
        return body_rows(layout, unit, "GRAV", [size] * len(layout.conditions.materials()), way)
