"""The solid's strain energy, ∫ ρᵖ W(∇u) dx, and its stress. `forms/energy.py` defines both."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import fem

from fx_ica._parallel import total
from fx_ica._physics.potential import Potential
from fx_ica._problem.moduli import check_free_of_stress
from fx_ica.forms import buckling, shape
from fx_ica.forms.composite import Composite
from fx_ica.forms.material import Material
from fx_ica.forms.variational import Forms

if TYPE_CHECKING:
    from fx_ica._physics.model import Model

# Multiples of a rubber's shear modulus. The full rule keeps, by the cells' order, the most bulk
# modulus that does not stiffen them in benchmarks/accuracy.py. Void has that of ν = 0.29.
_KEPT_BULK = {1: 2.0, 2: 30.0}
_VOID_BULK = 2.0

_SOFTENING = partial(Forms.moduli, energies=buckling.softening)


class Solid(Potential):
    def __init__(self, model: "Model") -> None:
        super().__init__(model)
        for material in model.conditions.materials().values() if model.linear else ():
            check_free_of_stress(material, model.domain.mesh)
        self._excess = excess = model.constant(0.0)
        self._mode_by_gradient = partial(buckling.mode_energy_by_gradient, excess=excess)
        self._mode_by_density = partial(buckling.mode_energy_by_density, excess=excess)
        self._mode_by_shape = partial(shape.mode_energy_by_shape, excess=excess)

    def energy(self, start: np.ndarray) -> float:
        return self.model.scalar(Forms.stored_energy)

    def force(self) -> np.ndarray:
        return self.model.nodal_vector(Forms.stresses)

    def add_tangent(self, values: np.ndarray) -> None:
        self.model.add_matrix(Forms.moduli, values)

    def tangent_times(self, direction: np.ndarray) -> np.ndarray:
        return self.model.nodal_vector(Forms.stress_changes, direction)

    def sensitivity(self, adjoint: np.ndarray) -> np.ndarray:
        return self.model.cell_vector(Forms.sensitivities, adjoint)

    def add_softening(self, values: np.ndarray) -> None:
        self.model.add_matrix(_SOFTENING, values)

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> np.ndarray:
        self._set_factor(factor)
        return self.model.nodal_vector(self._mode_by_gradient, mode)

    def mode_energy_by_density(self, mode: np.ndarray, factor: float) -> np.ndarray:
        self._set_factor(factor)
        return self.model.cell_vector(self._mode_by_density, mode)

    def sensitivity_by_shape(self, adjoint: np.ndarray) -> np.ndarray:
        return self.model.nodal_vector(shape.virtual_work_by_shape, adjoint)

    def mode_energy_by_shape(self, mode: np.ndarray, factor: float) -> np.ndarray:
        self._set_factor(factor)
        return self.model.nodal_vector(self._mode_by_shape, mode)

    def _set_factor(self, factor: float) -> None:
        """Set the multiple of K_stress to add to the tangent, which unless linear holds one."""
        self._excess.value = factor - (not self.model.linear)


def solid_material(model: "Model") -> Material:
    """The problem's and the inserts' as one, whose fields are constants of the kernels."""
    materials = [each._with(model.constant) for each in model.conditions.materials().values()]
    if len(materials) == 1:
        return materials[0]
    return Composite(materials, by_material(model, range(len(materials))))


def by_material(model: "Model", values: Sequence[Any]) -> fem.Constant | fem.Function:
    """A field with the first number in the problem's material, and the others in the inserts."""
    if len(values) == 1:
        return model.constant(values[0])
    field = fem.Function(model.domain.cell_space)
    model.set_cells(field, np.array(values, dtype=float)[model.conditions.material_numbers()])
    return field


def bulk_shares(model: "Model") -> fem.Constant | fem.Function | None:
    """`SimpBody.bulk_shares` if the material is a rubber: for each cell, if they differ."""
    moduli, domain = model.setup.rubber, model.domain
    if moduli is None:
        return None
    kept = np.minimum(moduli.bulk, _KEPT_BULK[domain.order] * moduli.shear)
    bulks = np.array([moduli.bulk, kept, np.minimum(kept, _VOID_BULK * moduli.shear)])
    sound = (bulks > 0).all(axis=0) & (moduli.volumetric > 0)
    shares = np.divide(bulks, moduli.volumetric, out=np.ones_like(bulks), where=sound).T
    if not total(domain.comm, len(shares) != 1):
        return model.constant(shares[0])
    graded = fem.Function(fem.functionspace(domain.mesh, ("DG", 0, (3,))))
    graded.x.array.reshape(-1, 3)[graded.function_space.dofmap.list[:, 0]] = shares
    return graded


def bulk_ratio(model: "Model") -> float:
    """Bulk over shear modulus as it fades with the density: a mean by ρᵖ, or 0 with no rubber."""
    moduli, domain = model.setup.rubber, model.domain
    if moduli is None or not len(model.density):
        return 0.0
    owned = slice(domain.owned_cells)
    density = model.density[domain.cell_numbers[owned]]
    solid = np.divide(moduli.bulk, moduli.shear, out=0.0 * moduli.bulk, where=moduli.shear > 0)
    ratios = _VOID_BULK * (solid[owned].clip(_VOID_BULK) / _VOID_BULK) ** density**2
    weights = density**model.penalty
    weighted, whole = total(domain.comm, [weights @ ratios, weights.sum()])
    return float(weighted / whole)
