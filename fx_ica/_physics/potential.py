"""What a term adds to an analysis: an energy Π(u, ρ) and its derivatives."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from fx_ica._physics.model import Model

# A flat array of forces or a whole one of cells. One that vanishes may be the number 0.
Vector = np.ndarray | float


class Potential:
    """One term's Π, at the point where its model is placed. Every method is collective.

    The defaults are those of a term with no stiffness that does not depend on the density.

    Attributes:
        is_load: Whether Π is minus the work of a load, which then counts in the compliance.
        is_abrupt: Whether it has a stiffness that comes and goes, and far exceeds the part's.
        is_moved: Whether it is a body that the load factor moves, as it does a support.
        is_symmetric: Whether the tangent K = ∂²Π/∂u² is. A follower load's need not be.
        is_quadratic: Whether under `linear` its K is the same at any displacement and load factor.
    """

    is_load = False
    is_abrupt = False
    is_moved = False
    is_symmetric = True
    is_quadratic = True

    def __init__(self, model: "Model") -> None:
        self.model = model

    def energy(self, start: np.ndarray) -> float:
        """Π, which is 0 at rest. A load with no potential counts its work from `start` on."""
        return 0.0

    def force(self) -> Vector:
        """r = ∂Π/∂u, with its entries at held unknowns."""
        return 0.0

    def load(self, force: Vector) -> Vector:
        """The nodal forces by which it drives the part, given its r. They scale the tolerances."""
        return -force if self.is_load else 0.0

    def force_by_load_factor(self) -> Vector:
        """∂r/∂μ, for the load factor μ, if it `is_moved`."""
        return 0.0

    def work(self) -> float:
        """A load's part of the compliance. The `energy_by_*` methods are minus its derivatives."""
        return -self.energy(0 * self.model.u)

    def add_tangent(self, values: np.ndarray) -> None:
        """Add the symmetric part of K to a matrix's values."""

    def low_rank(self, *, softening: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """Rows U and a symmetric C, if K or the softening has a part Uᵀ C U beyond the cells."""
        return None

    def memory(self) -> Any:
        """What the displacement alone does not tell. Later states find it in `model.memories`.

        It holds no array over the nodes, since a run takes it on to other cells.
        """
        return None

    def has_settled(self, memory: Any) -> bool:
        """Whether a loose solve may end with the step that left this memory."""
        return True

    def is_blocked(self) -> bool:
        """Whether the straight way from the last state leads through something solid."""
        return False

    def step_share(self, step: np.ndarray, descent: float) -> float:
        """How much of a Newton step s comes before a stiffness that K lacks. `descent` is −rᵀs."""
        return 1.0

    def longest_load_step(self) -> float:
        """The rise of the load factor for which moved supports and bodies are sure to have room."""
        return np.inf

    def contact(self) -> dict[str, Any] | None:
        """Its entry of the summary's `contacts`."""
        return None

    def skew_part(self) -> Callable[[np.ndarray], np.ndarray]:
        """The product with the rest of K, if it is not symmetric."""
        raise NotImplementedError

    def tangent_times(self, direction: np.ndarray) -> Vector:
        """Kᵀ times it, with the rows and columns of held unknowns."""
        return 0.0

    def sensitivity(self, adjoint: np.ndarray) -> Vector:
        """λᵀ ∂r/∂ρ."""
        return 0.0

    def energy_by_displacement(self) -> Vector:
        """∂Π/∂u for the energy counted from rest. It is r unless the load has no potential."""
        return self.force()

    def energy_by_density(self) -> Vector:
        """∂Π/∂ρ for the energy counted from rest. Only a load needs it, for the compliance."""
        return 0.0

    def add_softening(self, values: np.ndarray) -> None:
        """Add −K_stress: the loss of stiffness that grows with the load, as buckling sees it."""

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> Vector:
        """∂/∂u of φᵀ (K_material + factor × K_stress) φ, for a buckling mode φ."""
        return 0.0

    def mode_energy_by_density(self, mode: np.ndarray, factor: float) -> Vector:
        """∂/∂ρ of the same."""
        return 0.0

    def sensitivity_by_shape(self, adjoint: np.ndarray) -> Vector:
        """λᵀ ∂r/∂X, for the places X of the nodes. What acts on nodes alone has none."""
        return 0.0

    def energy_by_shape(self) -> Vector:
        """∂Π/∂X, where `energy_by_density` has ∂Π/∂ρ."""
        return 0.0

    def mode_energy_by_shape(self, mode: np.ndarray, factor: float) -> Vector:
        """∂/∂X, where `mode_energy_by_density` has ∂/∂ρ."""
        return 0.0

    def objection(self, density: np.ndarray) -> str | None:
        """Why this design can have no equilibrium, if that is known without a solve."""
        return None

    def close(self) -> None:
        """Free any factor that it holds."""


class DeadLoad(Potential):
    """Nodal forces f that keep their direction: Π = −λ fᵀu, at the load factor λ."""

    is_load = True

    def __init__(self, model: "Model", forces: np.ndarray) -> None:
        super().__init__(model)
        self.forces = model.owned(forces)

    def energy(self, start: np.ndarray) -> float:
        return self.model.dot(self.force(), self.model.u)

    def force(self) -> np.ndarray:
        return -self.model.load_factor * self.forces
