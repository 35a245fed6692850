"""The von Mises stress of each cell, or another scalar that is never negative."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import ufl

from fx_ica._assembly.assembler import Recipe
from fx_ica.forms.energy import SimpBody
from fx_ica.forms.variational import SIDE_POWER, Forms, Gauge

if TYPE_CHECKING:
    from fx_ica._physics.model import Model

Form = Callable[[Forms], ufl.Form]


class CellGauge:
    """It is read at the centre of a simplex, and else as a mean of a high power over the sides.

    Every method is collective, and holds where the model is placed.
    """

    def __init__(self, model: "Model", gauge: Gauge = SimpBody.relaxed_von_mises) -> None:
        self._model, self._gauge = model, gauge
        self._volumes = model.cell_vector(Forms.midpoint_volume)

    def values(self) -> np.ndarray:
        model = self._model
        centres = model.cell_vector(_reading(Forms.stress, self._gauge)) / self._volumes
        if model.domain.is_simplex:
            return centres
        # In units of about its own value, no cell's power overflows.
        units = centres + 1e-3 * centres.max()
        model.set_cells(model.forms.cell_weights, 1 / units)
        powers = model.cell_vector(_reading(Forms.side_stress, self._gauge))
        return units * (powers / units) ** (1 / SIDE_POWER)

    def by_displacement(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The derivative of Σ weight × value, for weights that are not negative."""
        forms = Forms.stress_by_displacement, Forms.side_stress_by_displacement
        return self._model.nodal_vector(self._weighted(*forms, weights, values))

    def by_density(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        forms = Forms.stress_by_density, Forms.side_stress_by_density
        return self._model.cell_vector(self._weighted(*forms, weights, values))

    def _weighted(
        self, centre: Form, sides: Form, weights: np.ndarray, values: np.ndarray
    ) -> Recipe:
        model = self._model
        if model.domain.is_simplex:
            model.set_cells(model.forms.cell_weights, weights / self._volumes)
            return _reading(centre, self._gauge)
        roots = (weights * values) ** (1 / SIDE_POWER)
        model.set_cells(model.forms.cell_weights, roots / np.where(values > 0, values, 1))
        return _reading(sides, self._gauge)


@cache
def _reading(form: Form, gauge: Gauge) -> Recipe:
    """Always the same function, since a model finds its compiled forms by it."""
    return lambda forms: form(replace(forms, gauge=gauge))
