"""A third medium: void that is nearly free to deform, but cannot be squeezed to nothing.

After Bluhm, Sigmund and Poulios (2021), with the regulariser of Frederiksen and others.
"""

from dataclasses import dataclass

import ufl

from fx_ica._physics.ufl_term import Fields, UflTerm
from fx_ica.forms.material import Expr


@dataclass(frozen=True)
class ThirdMedium(UflTerm):
    """W = (1 − ρ)⁴ K [γ ln²J / 2 + α L² (∇∇u ⋮ ∇∇u − |Δu|² / d) / 2], in d dimensions.

    Attributes:
        modulus: K, the solid's.
        length: L, the size of the domain.
        softness: γ. The barrier's pressure is γ K |ln J| / J, so a gap closes almost fully.
        smoothing: α. It keeps cells from folding where the medium is squeezed out.
        crushed: Below this J the barrier goes on as a parabola, about as stiff as the solid.
    """

    modulus: float
    length: float
    softness: float = 1e-6
    smoothing: float = 3e-7
    crushed: float = 3e-3

    def energy(self, fields: Fields) -> ufl.Form:
        u, weight = fields.displacement, fields.constant(self.modulus) * (1 - fields.density) ** 4
        dim, order = len(u), u.ufl_element().embedded_subdegree
        second = ufl.grad(ufl.grad(u))
        bending = ufl.inner(second, second) - ufl.div(ufl.grad(u)) ** 2 / dim
        barrier = _barrier(ufl.det(ufl.Identity(dim) + ufl.grad(u)), fields.constant(self.crushed))
        # A cell folds first at its corners, so the barrier's points must include them.
        is_simplex = u.ufl_element().cell.is_simplex
        corners = (
            {"scheme": "vertex", "degree": 1}
            if is_simplex
            else {"scheme": "GLL", "degree": 2 * order - 1}
        )
        smoothing = fields.constant(self.smoothing * self.length**2)
        return (
            weight * fields.constant(self.softness) * barrier * fields.dx(**corners)
            + weight * smoothing * bending / 2 * fields.dx
        )


def _barrier(J: Expr, least: Expr) -> Expr:
    log, short = ufl.ln(least), J / least - 1
    parabola = log**2 / 2 + log * short + (1 - log) * short**2 / 2
    return ufl.conditional(ufl.gt(J, least), ufl.ln(ufl.max_value(J, least)) ** 2 / 2, parabola)
