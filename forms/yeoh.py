"""Yeoh's rubber, which stiffens at large strain."""

from dataclasses import dataclass, field

import ufl

from fx_ica.forms.material import Expr, Material


@dataclass(frozen=True, kw_only=True)
class Yeoh(Material, model="yeoh"):
    """W = c₁₀ x + c₂₀ x² + c₃₀ x³ + κ/2 (J − 1)², with x = Ī₁ − 3.

    Args:
        c10: Half the shear modulus.
        c20: The weight of the square, which is negative for most rubbers.
        c30: The weight of the cube.
        bulk: The bulk modulus κ.
        density: The mass of a unit of volume, for the report's mass.
        strength: The von Mises stress that it bears, for the report's safety factor.
    """

    c10: float = field(metadata={"above": 0})
    c20: float = 0.0
    c30: float = 0.0
    bulk: float = field(metadata={"above": 0})
    density: float | None = None
    strength: float | None = None

    def energy(self, F: Expr) -> Expr:
        J = ufl.det(F)
        x = ufl.exp(-2 / 3 * ufl.ln(J)) * ufl.inner(F, F) - 3
        return x * (self.c10 + x * (self.c20 + x * self.c30)) + self.bulk / 2 * (J - 1) ** 2

    def _thickness_stretch(self, F: Expr) -> Expr:
        """The usual Newton steps on ln λ₃. Written out, they compile in half the time."""
        thinning, steps = self._thickness_guess()
        area, in_plane = ufl.det(F), ufl.inner(F, F)
        log_stretch = -thinning * ufl.ln(area)
        for _ in range(steps):
            stretch = ufl.exp(log_stretch)
            J, square = area * stretch, stretch * stretch
            scale, invariant = ufl.exp(-2 / 3 * ufl.ln(J)), in_plane + square
            x = scale * invariant - 3
            rate = scale * (2 * square - 2 / 3 * invariant)
            bend = scale * (4 / 3 * square + 4 / 9 * invariant)
            first = self.c10 + x * (2 * self.c20 + 3 * self.c30 * x)
            second = 2 * self.c20 + 6 * self.c30 * x
            slope = first * rate + self.bulk * J * (J - 1)
            curvature = second * rate * rate + first * bend + self.bulk * J * (2 * J - 1)
            log_stretch -= slope / curvature
        return ufl.exp(log_stretch)
