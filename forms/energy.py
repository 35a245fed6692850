"""The SIMP-weighted energy of a design, and the stress that goes with it."""

from collections.abc import Callable
from dataclasses import dataclass

import ufl

from fx_ica.forms.material import Expr, Material, embed

# Wang et al.'s β of 500, times their threshold of 0.01.
_SHARPNESS = 5.0
# Below about this density, weight falls as fast as stiffness (after Bruyneel and Duysinx, 2005).
_LIGHT_DENSITY = 0.1
# Denser cells belong to the part, and may not turn inside out.
_SOLID_DENSITY = 0.5
# A share of its volume that no real solid is squeezed to, so the law is unchanged where it counts.
_CRUSHED = 0.2


@dataclass(frozen=True)
class SimpBody:
    """A body of `material` whose stiffness is scaled by density ** penalty.

    Cells whose ρᵖ is below any `void_threshold` blend to small-strain kinematics, after Wang,
    Lazarov, Sigmund and Jensen (2014): ρᵖ [W(γ∇u) + (1 − γ²) W_L(∇u)].

    A rubber has three `bulk_shares`, as multiples of its volumetric energy: that of the solid, the
    part of it that the full quadrature rule keeps, and that of void. From solid to void the bulk
    modulus falls to an ordinary material's, or grey cells would carry load as a trapped fluid.
    """

    material: Material
    displacement: Expr
    density: Expr
    penalty: Expr
    plane_stress: bool
    linear: bool
    void_threshold: Expr | None
    bulk_shares: Expr | None = None
    # Stands for the displacement's gradient, so that anything can be differentiated by it.
    gradient: Expr | None = None

    @property
    def interpolate(self) -> bool:
        return self.void_threshold is not None

    def energies(self, gradient: Expr) -> list[Expr]:
        """The energy for each unit of undeformed volume, split by quadrature rule.

        A rubber has a second part, its volumetric energy, for the reduced rule.
        """
        H = self.elastic_gradient(gradient)
        whole = self._interpolated(H, self._finite_strain_energy, self._small_strain_energy(H))
        if self.bulk_shares is None:
            return [whole]
        small = self.material._volumetric_modulus() / 2 * ufl.tr(H) ** 2
        volumetric = self._interpolated(H, self._law()._volumetric_energy, small)
        solid, kept = self.bulk_shares[0], self._faded(self.bulk_shares[1])
        return [whole - (solid - kept) * volumetric, (self._faded(solid) - kept) * volumetric]

    def _interpolated(self, H: Expr, finite: Callable[[Expr], Expr], small: Expr) -> Expr:
        if self.linear:
            return self._stiffness() * small
        energy = finite(self._deformation(H))
        if self.interpolate:
            energy += (1 - self._blend() ** 2) * small
        return self._stiffness() * energy

    def _faded(self, share: Expr) -> Expr:
        assert self.bulk_shares is not None
        void = self.bulk_shares[2]
        return void * ufl.exp(self.density**2 * ufl.ln(share / void))

    def mass(self) -> Expr:
        """The share of a body force that a cell carries.

        It is the density in all but light cells, where it falls as fast as the stiffness: they
        would otherwise sag without bound under their own weight.
        """
        fading = (_LIGHT_DENSITY / self.density) ** (self.penalty - 1) * (1 - self.density) ** 20
        return self.density / (1 + fading)

    def is_inverted(self) -> Expr:
        """Whether a point has turned inside out where that is not allowed."""
        inverted = ufl.Not(ufl.gt(ufl.det(self._deformation(self._gradient())), 0))
        if self._softened() is None:
            return inverted
        return ufl.And(inverted, ufl.gt(self.density, _SOLID_DENSITY))

    def _softened(self) -> Material | None:
        """A light cell between stiff ones may be crushed whatever the step, so it must yield."""
        return self.material._softened(_CRUSHED) if self.interpolate else None

    def _law(self) -> Material:
        return self._softened() or self.material

    def relaxed_von_mises(self) -> Expr:
        """√ρ times the von Mises value of the solid material's Cauchy stress."""
        H = ufl.variable(self._gradient())
        stress = ufl.diff(self._small_strain_energy(H), H)
        if not self.linear:
            stress = self._cauchy_stress() + (1 - self._blend()) * stress
        deviator = ufl.dev(embed(stress, 0) if self.plane_stress else stress)
        # The tiny term keeps the derivative finite in a cell that is free of stress.
        return ufl.sqrt(self.density * (1.5 * ufl.inner(deviator, deviator) + 1e-100))

    def _cauchy_stress(self) -> Expr:
        F = ufl.variable(self._deformation(self._gradient()))
        J = ufl.max_value(ufl.det(F), _CRUSHED) if self._softened() else ufl.det(F)
        if self.plane_stress:
            return self._law()._plane_stress(F) * F.T / (J * self.material._thickness_stretch(F))
        energy = self._finite_strain_energy(F)
        if self.bulk_shares is not None:
            solid = self.bulk_shares[0]
            energy -= (solid - self._faded(solid)) * self._law()._volumetric_energy(F)
        return ufl.diff(energy, F) * F.T / J

    def _stiffness(self) -> Expr:
        return self.density**self.penalty

    def _blend(self) -> Expr:
        if not self.interpolate:
            return 1.0
        # UFL's derivative of tanh overflows far out, where the function is 1 to the last digit.
        excess = ufl.min_value(self._stiffness() / self.void_threshold - 1, 4)
        offset = ufl.tanh(_SHARPNESS)
        return (offset + ufl.tanh(_SHARPNESS * excess)) / (offset + 1)

    def displacement_gradient(self) -> Expr:
        return ufl.grad(self.displacement) if self.gradient is None else self.gradient

    def second_piola(self, first_piola: Expr) -> Expr:
        if self.linear:
            return first_piola
        F = self._deformation(self.displacement_gradient())
        return ufl.cofac(F).T * first_piola / ufl.max_value(ufl.det(F), _CRUSHED)

    def _gradient(self) -> Expr:
        return self.elastic_gradient(self.displacement_gradient())

    def elastic_gradient(self, H: Expr) -> Expr:
        """The part of a displacement gradient that strains the material: 3×3 but in plane stress.

        The energy and the stress both read it, so a subclass may take a stress-free strain off.
        """
        return embed(H, 0) if H.ufl_shape == (2, 2) and not self.plane_stress else H

    def _deformation(self, H: Expr) -> Expr:
        return ufl.Identity(H.ufl_shape[0]) + self._blend() * H

    def _finite_strain_energy(self, F: Expr) -> Expr:
        material = self._law()
        if self.plane_stress:
            return material._plane_stress_energy(F)
        return material.energy(F)

    def _small_strain_energy(self, H: Expr) -> Expr:
        return self.material._small_strain_energy(H, self.plane_stress)
