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
