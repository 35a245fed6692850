"""Contact of the part with itself and with its mirror images, as a term."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._part.part import Part
from fx_ica._physics.contact.cards import mirror_deck
from fx_ica._physics.contact.medium import ThirdMedium
from fx_ica._physics.contact.meeting import Meeting
from fx_ica._physics.contact.pressing import Pressing
from fx_ica._physics.contact.shapes import RoundedBox, half_space
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.moduli import moduli_at_rest
from fx_ica._problem.term import Deck, Remarks, Symbol, Term


@dataclass(frozen=True)
class SelfContact(Term, key="self_contact", table="domain"):
    """The mesh's outer surface has true contact. Within a density, a third medium stands in.

    Attributes:
        modulus: The third medium's scale. The real shape has no void, and so has 0.
    """

    modulus: float

    touches = True

    @classmethod
    def table_keys(cls) -> dict[str, bool]:
        return {cls.key: False}

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        if not valid.flag(cls.key, given):
            return []
        if domain.is_simplex and domain.order == 1:
            raise InputError(
                f"{cls.key}: linear triangles and tetrahedra lock the void between the surfaces. "
                "Give `order = 2`"
            )
        shear = moduli_at_rest(conditions, domain).shear
        return [cls(2 * min(domain.comm.allgather(float(shear.min(initial=np.inf)))))]

    @property
    def needs_void(self) -> bool:
        return True

    def on_shape(self, part: Part, kept: np.ndarray, suffix: str, remarks: Remarks) -> Self:
        return replace(self, modulus=0.0)

    def potentials(self, model: Model) -> list[Potential]:
        if model.linear:
            raise InputError(f"linear: {self.key} is not linear. Leave one of them out")
        found: list[Potential] = [Meeting(model)]
        for name, plane in _mirrors(model.conditions, model.domain.all_points).items():
            found.append(Pressing(model, name, plane, np.zeros(model.domain.dim)))
        if self.modulus:
            found.append(medium := ThirdMedium(self.modulus, model.domain.extent).potential(model))
            medium.is_abrupt = True
        return found

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        yield Symbol("self-contact", style={"color": "#495057"})

    def deck(self, layout: Layout, unit: float) -> Deck:
        """`abaqus_contact` adds the pairs of its own faces."""
        return mirror_deck(layout, [*_mirrors(layout.conditions, layout.points).values()], unit)


def _mirrors(conditions: Conditions, points: np.ndarray) -> dict[str, RoundedBox]:
    """The far side of each symmetry plane, by its name."""
    found = {}
    for name, position in conditions.symmetry.items():
        axis = np.eye(points.shape[1])[AXES.index(name)]
        normal = axis * np.sign(points.mean(axis=0) @ axis - position)
        found[f"the mirror image in {name}"] = half_space(position * axis, normal, points)
    return found
