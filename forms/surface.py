"""Forms on the boundary, where a solid part has its highest stress."""

import ufl

from fx_ica.forms.material import Expr
from fx_ica.forms.variational import Forms


def boundary_areas(forms: Forms) -> ufl.Form:
    """For each cell, the area of its facets on the boundary."""
    return _by_cell(forms, 1.0)


def boundary_stresses(forms: Forms) -> ufl.Form:
    """For each cell, the sum over those facets of the area times the stress in the middle."""
    return _by_cell(forms, forms.body.relaxed_von_mises())


def _by_cell(forms: Forms, value: Expr) -> ufl.Form:
    ds = ufl.ds(ufl.domain.extract_unique_domain(forms.cell_weights), degree=1)
    return ufl.derivative(forms.cell_weights * value * ds, forms.cell_weights)
