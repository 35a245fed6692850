"""The centrifugal load of a steady spin, on the deformed part: Π = −∫ m(ρ) ϱ ω² |r|² / 2 dx.

Here ϱ is the solid's density, and r = P (X + u − c) leads from the axis to a displaced point, with
P = I − a aᵀ for an axis along a through c. The part that is quadratic in u is the spin softening.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import ufl

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._physics.mass import body_rows
from fx_ica._physics.ufl_term import Fields, UflTerm
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.term import Deck, Symbol
from fx_ica._words import place

# How far an axis may miss a symmetry plane: in radians, and as a share of the part's size.
_SLACK = 1e-6
_AXIS_STYLE = {"marker": "+", "color": "#862e9c", "ms": 11, "mew": 1.8}


@dataclass(frozen=True)
class Spin(UflTerm, key="spin"):
    """`speed` is ω at full load. Once validated, `axis` is a unit vector of three, even in 2D."""

    speed: float
    density: float
    centre: list[float]
    axis: list[float] | None = None

    is_load = acts_everywhere = True

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        return [spin for spin in super().resolve(given, conditions, domain) if spin.speed]

    def validated(self, dim: int) -> Self:
        return replace(
            self,
            speed=valid.number("spin, speed", self.speed),
            density=valid.number("spin, density", self.density, above=0),
            centre=valid.vector("spin, centre", self.centre, dim).tolist(),
            axis=_unit_axis(self.axis, dim).tolist(),
        )

    def check(self, layout: Layout, suffix: str) -> None:
        """The load is its own mirror image only if the axis is in the plane or normal to it."""
        for insert in layout.conditions.inserts:
            if insert.density is None:
                raise InputError(f"{insert.name}, density: it is missing, and [spin] needs it")
        size = np.ptp(layout.points, axis=0).max()
        for name, level in layout.conditions.symmetry.items():
            normal = "xyz".index(name)
            along = np.abs(self._direction)
            is_normal = np.delete(along, normal).max() <= _SLACK
            is_within = (
                along[normal] <= _SLACK and abs(self.centre[normal] - level) <= _SLACK * size
            )
            if not (is_normal or is_within):
                raise InputError(
                    f"spin: the load is not symmetric about the symmetry plane {name} = {level:g}, "
                    f"since its axis, {self._axis_in_words()}, is neither in that plane nor normal "
                    "to it. Move the axis, or model both sides of the plane"
                )

    def energy(self, fields: Fields) -> ufl.Form:
        """Less its value at rest, beside which a small displacement's share would be rounded."""
        u, arm = fields.displacement, fields.position - fields.constant(self.centre)
        axis = fields.constant(self._direction[: len(self.centre)].tolist())
        outward = u - ufl.dot(u, axis) * axis
        pull = fields.mass_density(self.density) * fields.constant(self.speed**2)
        return -fields.mass * pull * ufl.dot(arm + u / 2, outward) * fields.dx

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        """Crosses mark the axis beside the part, and arrows point away from it."""
        axis, arms = self._direction[: layout.dim], layout.points - self.centre
        heights = arms @ axis
        radii = arms - np.outer(heights, axis)
        levels = np.unique(np.linspace(heights.min(), heights.max(), 7))
        # Arrows start halfway out to the outermost node each way, unless that is near the axis.
        distances = np.linalg.norm(radii, axis=1)
        nodes = np.unique([radii.argmin(axis=0), radii.argmax(axis=0)])
        nodes = np.union1d(nodes[distances[nodes] > distances.max() / 2], [distances.argmax()])
        starts = (layout.points[nodes] + layout.points.mean(axis=0)) / 2
        directions = (radii[nodes] + radii.mean(axis=0)) / 2
        yield Symbol(
            f"spin at {self.speed:g}, about the axis {self._axis_in_words()}",
            self.centre + np.outer(levels, axis),
            arrows=list(zip(starts, directions, strict=True)),
            style=_AXIS_STYLE,
        )

    def deck(self, layout: Layout, unit: float) -> Deck:
        centre = np.pad(self.centre, (0, 3 - layout.dim))
        densities = [self.density, *(each.density or 0 for each in layout.conditions.inserts)]
        sizes = [density * self.speed**2 for density in densities]
        return body_rows(layout, unit, "CENTRIF", sizes, (*centre, *self._direction))

    @property
    def _direction(self) -> np.ndarray:
        return np.array(self.axis)

    def _axis_in_words(self) -> str:
        return f"through {place(self.centre)} along {place(self._direction)}"


def _unit_axis(given: Any, dim: int) -> np.ndarray:
    key = "spin, axis"
    if given is None:
        if dim == 3:
            raise InputError(f"{key}: it is missing, and a 3D part needs it. Add `axis = ...`")
        return np.array([0.0, 0.0, 1.0])
    if dim == 2 and len(valid.sequence(key, given)) == 2:
        given = [*given, 0]
    axis = valid.direction(key, given, 3)
    if dim == 2 and axis[2] and axis[:2].any():
        raise InputError(
            f"{key}: {place(axis)} is oblique to the plane of a 2D part, and would bend the part "
            "out of it. Give an axis within the plane, or leave it out for the normal one"
        )
    return axis
