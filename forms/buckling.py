"""The stress stiffness, and the derivatives of a buckling mode's energy."""

from dataclasses import replace

import ufl

from fx_ica.forms.material import Expr
from fx_ica.forms.variational import Forms, Integrands

# The stress term fades below this density, or light cells would buckle long before the part. It
# keeps 98 % at the density 0.4, and 2 % at 0.1, where void blends to small strain.
_FADING_DENSITY = 0.2
_FADING_POWER = 6


def softening(forms: Forms, gradient: Expr) -> Integrands:
    """−S : (∇φᵀ ∇φ) / 2, with the second Piola–Kirchhoff stress S: positive in compression."""
    faint = _FADING_DENSITY**_FADING_POWER
    kept = (1 + faint) / (1 + faint / forms.body.density**_FADING_POWER)
    return _stress_term(forms, gradient, kept)


def whole_softening(forms: Forms, gradient: Expr) -> Integrands:
    """The same in light cells too, as far as they have finite strain. With it, K is K_material."""
    return _stress_term(forms, gradient, forms.body._blend() ** 2)


def _stress_term(forms: Forms, gradient: Expr, share: Expr) -> Integrands:
    return [
        (-share * ufl.inner(forms.body.second_piola(stress), gradient.T * gradient) / 2, degree)
        for stress, degree in forms.stresses()
    ]


def mode_energy_by_gradient(forms: Forms, excess: Expr) -> Integrands:
    """The derivative of `mode_energy` by the displacement gradient, which is a stress."""
    H = ufl.variable(ufl.grad(forms.body.displacement))
    at = replace(forms, body=replace(forms.body, gradient=H))
    terms = mode_energy(at, ufl.grad(forms.direction), excess)
    return [(ufl.diff(term, H), degree) for term, degree in terms]


def mode_energy_by_density(forms: Forms, excess: Expr) -> Integrands:
    density = ufl.variable(forms.body.density)
    at = replace(forms, body=replace(forms.body, density=density))
    terms = mode_energy(at, ufl.grad(forms.direction), excess)
    return [(ufl.diff(term, density), degree) for term, degree in terms]


def mode_energy(forms: Forms, mode: Expr, excess: Expr) -> Integrands:
    """φᵀ (K + excess × K_stress) φ, where `mode` is the gradient of φ."""
    t = ufl.variable(ufl.as_ufl(0.0))
    moved = forms.energies(forms.body.displacement_gradient() + t * mode)
    return [
        (ufl.diff(ufl.diff(energy, t), t) - 2 * excess * loss, degree)
        for (energy, degree), (loss, _) in zip(moved, softening(forms, mode), strict=True)
    ]
