"""Derivatives of the solid's integrals by the places of the mesh's nodes.

If the points move by θ and carry their fields along, a gradient H changes by −H ∇θ, and dx by
div θ dx. So ∫ f(H, D) dx changes by ∫ Σ : ∇θ dx, with Eshelby's tensor

    Σ = f I − Hᵀ ∂f/∂H − Dᵀ ∂f/∂D.

Σ is assembled as a stress is. H is the gradient of the displacement, and D that of `direction`.
"""

from collections.abc import Callable
from dataclasses import replace

import ufl

from fx_ica.forms.buckling import mode_energy
from fx_ica.forms.material import Expr
from fx_ica.forms.variational import Forms, Integrands


def virtual_work_by_shape(forms: Forms) -> Integrands:
    """Of ∫ P : ∇v, with v in `direction`."""
    return _eshelby(forms, lambda at, D: [(ufl.inner(P, D), n) for P, n in at.stresses()])


def mode_energy_by_shape(forms: Forms, excess: Expr) -> Integrands:
    return _eshelby(forms, lambda at, D: mode_energy(at, D, excess))


def _eshelby(forms: Forms, integrands: Callable[[Forms, Expr], Integrands]) -> Integrands:
    H, D = (ufl.variable(ufl.grad(each)) for each in (forms.body.displacement, forms.direction))
    identity = ufl.Identity(H.ufl_shape[0])
    return [
        (f * identity - H.T * ufl.diff(f, H) - D.T * ufl.diff(f, D), degree)
        for f, degree in integrands(replace(forms, body=replace(forms.body, gradient=H)), D)
    ]


def form_by_shape(form: ufl.Form, test: Expr) -> ufl.Form:
    """Of any scalar form. The `test` function's element must be that of the mesh's geometry."""
    if form.empty():
        return form
    return ufl.derivative(form, ufl.SpatialCoordinate(form.ufl_domain()), test)
