"""Several materials in one body."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import ufl

from fx_ica.forms.material import Expr, Material


@dataclass(frozen=True)
class Composite(Material):
    """Each cell has the one of `materials` that its entry of the field `numbers` says.

    The laws are chosen between, and not blended: one may have no value at another's strain.
    """

    materials: Sequence[Material]
    numbers: Expr

    def _chosen(self, of: Callable[[Material], Expr]) -> Expr:
        value = of(self.materials[0])
        for number, material in enumerate(self.materials[1:], start=1):
            value = ufl.conditional(ufl.gt(self.numbers, number - 0.5), of(material), value)
        return value

    def energy(self, F: Expr) -> Expr:
        return self._chosen(lambda each: each.energy(F))

    def _softened(self, below: float) -> Material | None:
        """Only the first has light cells."""
        first = self.materials[0]._softened(below)
        return first and replace(self, materials=[first, *self.materials[1:]])

    def _volumetric_energy(self, F: Expr) -> Expr:
        return self._chosen(lambda each: each._volumetric_energy(F))

    def _volumetric_modulus(self) -> Expr:
        return self._chosen(lambda each: each._volumetric_modulus())

    def _thickness_stretch(self, F: Expr) -> Expr:
        return self._chosen(lambda each: each._thickness_stretch(F))

    def _plane_stress_energy(self, F: Expr) -> Expr:
        return self._chosen(lambda each: each._plane_stress_energy(F))

    def _plane_stress(self, F: Expr) -> Expr:
        return self._chosen(lambda each: each._plane_stress(F))

    def _small_strain_energy(self, H: Expr, plane_stress: bool) -> Expr:
        return self._chosen(lambda each: each._small_strain_energy(H, plane_stress))
