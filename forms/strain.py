"""The largest principal strain of a design, as its limit reads it."""

import ufl

from fx_ica.forms.energy import SimpBody
from fx_ica.forms.material import Expr, embed

# These keep the derivatives finite at no strain, and where two principal strains are equal.
_TINY, _NEARLY_ONE = 1e-60, 1 - 1e-10


def relaxed_strain(body: SimpBody) -> Expr:
    """√ρ times the largest |λ − 1| of the principal stretches λ, without any thermal stretch.

    In a linear analysis, and in void, it is the largest principal value of the small strain.
    """
    H = body._gradient()
    thickening = 0
    if body.plane_stress:
        t = ufl.variable(ufl.as_ufl(0.0))
        thickening = ufl.diff(body.material._thickness_stretch(ufl.Identity(2) + t * H), t)
    least, most = _extremes(embed(ufl.sym(H), thickening) if body.plane_stress else ufl.sym(H))
    strain = ufl.max_value(most, -least)
    if not body.linear:
        F = body._deformation(H)
        F = embed(F, body.material._thickness_stretch(F)) if body.plane_stress else F
        least, most = (
            ufl.sqrt(ufl.max_value(1 + each, _TINY))
            for each in _extremes(F.T * F - ufl.Identity(3))
        )
        strain = ufl.max_value(most - 1, 1 - least) + (1 - body._blend()) * strain
    return ufl.sqrt(body.density) * strain


def _extremes(tensor: Expr) -> tuple[Expr, Expr]:
    """The least and the greatest eigenvalue of a symmetric 3×3 tensor, from its Lode angle θ.

    With the mean m, the deviator D and r² = D : D / 6, they are m + 2r cos(θ + 2π/3) and
    m + 2r cos θ, where cos 3θ = det D / 2r³.
    """
    mean, deviator = ufl.tr(tensor) / 3, ufl.dev(tensor)
    radius = ufl.sqrt(ufl.inner(deviator, deviator) / 6 + _TINY)
    angle = ufl.acos(_NEARLY_ONE * ufl.det(deviator / radius) / 2) / 3
    return mean + 2 * radius * ufl.cos(angle + 2 * ufl.pi / 3), mean + 2 * radius * ufl.cos(angle)
