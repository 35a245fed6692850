"""The mass matrix of a design, ∫ m(ρ) ϱ φ·φ dx, and its derivatives."""

import numpy as np
import ufl
from dolfinx import fem

from fx_ica._physics.model import Model
from fx_ica.forms.shape import form_by_shape

# Below this density the mass falls as ρ⁷, much faster than the stiffness. Otherwise the void would
# have the lowest modes (after Du and Olhoff, 2007).
_LIGHT_DENSITY, _FADING_POWER = 0.1, 6


def _mass_share(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """m(ρ), and its derivative."""
    fading = (_LIGHT_DENSITY / density) ** _FADING_POWER
    kept = (1 + _LIGHT_DENSITY**_FADING_POWER) / (1 + fading)
    return density * kept, kept * (1 + _FADING_POWER * fading / (1 + fading))


class Inertia:
    """All the analyses of a model share it. Each method is collective, and is for the design that
    the model is placed at.
    """

    def __init__(self, model: Model) -> None:
        densities, space = model.conditions.mass_densities(), model.domain.space
        assert densities is not None
        self._model, self._densities = model, model.conditions.thickness * densities
        self._masses = masses = fem.Function(model.domain.cell_space)
        self._matrix = model.sparsity.new_matrix()
        self._product = model.sparsity.product(self._matrix)
        dx, mode, test = model.forms.dx(), model.forms.direction, ufl.TestFunction(space)
        energy = masses * ufl.dot(mode, mode) * dx
        self._pairs = lambda _: masses * ufl.dot(ufl.TrialFunction(space), test) * dx
        self._by_masses = lambda _: ufl.derivative(energy, masses)
        self._by_shape = lambda _: form_by_shape(energy, test)

    def assemble(self) -> None:
        model, values = self._model, self._matrix.getAttr("values")
        self._weigh()
        values[:] = 0
        model.add_matrix(self._pairs, values)
        model.sparsity.gather(values)
        self._matrix.stateIncrease()

    def times(self, rows: np.ndarray) -> np.ndarray:
        """P M P times each, where P keeps the motions that the supports and constraints allow."""
        return self._model.allowed(self._product(self._model.allowed(rows)))

    def by_density(self, mode: np.ndarray) -> np.ndarray:
        """Of φᵀ M φ."""
        slopes = self._densities * _mass_share(self._model.density)[1]
        return slopes * self._model.cell_vector(self._by_masses, mode)

    def by_shape(self, mode: np.ndarray) -> np.ndarray:
        self._weigh()
        return self._model.nodal_vector(self._by_shape, mode)

    def _weigh(self) -> None:
        self._model.set_cells(self._masses, self._densities * _mass_share(self._model.density)[0])
