"""What curved constraints add to the derivatives of a buckling mode's energy.

With the factor f, that energy is φᵀ (K_material + f K_stress) φ + f r·κ(φ), where κ is the
acceleration that keeps the mode φ allowed. Both φ and κ turn with the constrained nodes.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from fx_ica._parallel import total
from fx_ica._physics.constraints.body import Body
from fx_ica._physics.constraints.combined import Constraints
from fx_ica._physics.potential import Potential, Vector
from fx_ica._reanalysis.low_rank import LowRank

if TYPE_CHECKING:
    from fx_ica._physics.model import Model

# Of a body's size, or a cell's: the step of the central differences along its freedoms.
_STEP = 1e-5


class Curvature(Potential):
    """It has no energy. The stiffness G itself is added with the constraints."""

    def __init__(self, model: "Model", constraints: Constraints) -> None:
        super().__init__(model)
        self._constraints = constraints

    def _acceleration(self, mode: np.ndarray) -> np.ndarray:
        return self._constraints.motions(self.model.u).acceleration(mode)

    def mode_energy_by_density(self, mode: np.ndarray, factor: float) -> Vector:
        return factor * self.model.sensitivity(self._acceleration(mode))

    def mode_energy_by_shape(self, mode: np.ndarray, factor: float) -> Vector:
        return factor * self.model.sensitivity_by_shape(self._acceleration(mode))

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> Vector:
        model, of = self.model, self._constraints
        found = factor * model.tangent_times(self._acceleration(mode))
        if model.linear:
            return found
        pull = model.tangent_times(mode) - (factor - 1) * self._softening_times(mode)
        arrays = [of.by_node(a) for a in (model.u, mode, 2 * pull, factor * model.forces()[0])]
        for part, pose in zip(of.parts, of.motions(model.u).poses, strict=True):
            turning = self._by_turning(part, pose, *(each[part.nodes] for each in arrays))
            of.by_node(found)[part.nodes] += turning
        return found

    def _by_turning(
        self,
        part: Any,
        pose: Any,
        u: np.ndarray,
        mode: np.ndarray,
        pull: np.ndarray,
        forces: np.ndarray,
    ) -> np.ndarray:
        """The derivative of pull·φ + forces·κ(φ), as the part's motion turns φ and κ."""

        def energies(step: np.ndarray) -> np.ndarray:
            moved = part.pose(u + step)
            turned = moved.allowed(mode[None])[0]
            return (pull * turned + forces * moved.acceleration(turned)).sum(axis=1, keepdims=True)

        if is_body := isinstance(part, Body):
            directions, step = pose.basis(), _STEP * part.size * np.sqrt(part.count)
        else:
            directions, step = pose.projectors.swapaxes(0, 1), _STEP * self.model.domain.cell_size
        found = 0 * u
        for along in directions:
            slopes = (energies(step * along) - energies(-step * along)) / (2 * step)
            found += along * (total(self.model.comm, slopes.sum()) if is_body else slopes)
        return found

    def _softening_times(self, mode: np.ndarray) -> np.ndarray:
        """−K_stress φ, with the rows that the constraints would remove."""
        model, matrix = self.model, self.model.sparsity.new_matrix()
        for each in model.potentials:
            each.add_softening(matrix.getAttr("values"))
        model.sparsity.gather(matrix.getAttr("values"))
        images = model.sparsity.product(matrix)(mode[None])
        matrix.destroy()
        for each in model.potentials:
            if part := each.low_rank(softening=True):
                LowRank.of(model.comm, *part).add_product(mode[None], images)
        return images[0]
