"""The force on an obstacle, as a measure with a gradient also while there is none."""

import numpy as np

from fx_ica._equilibrium.state import State
from fx_ica._parallel import total
from fx_ica._physics.contact.penalty import CONTACT, point_stiffness
from fx_ica._physics.contact.pressing import Pressing
from fx_ica._responses.measures import Measure

# The gap counts until the force has reached this share of its scale.
FADED = 0.2
# A gap of this share of the part's size counts as much as the whole force.
_WIDE_GAP = 0.05


class ContactForce(Measure):
    """F = Σ k d, the sum of an obstacle's normal forces, or their resultant `along` a direction.

    With no contact F is 0, and has no gradient. So with a `scale`, the measure is
    F − scale × (gap / 0.05 size) × (1 − F / 0.2 scale)³, which leads to the obstacle.
    """

    has_fixed_load = False

    def __init__(self, state: State, number: int, along: np.ndarray | None, scale: float) -> None:
        super().__init__(state)
        pressings = [each for each in state.potentials if isinstance(each, Pressing)]
        self._pressing = next(each for each in pressings if each.name == f"obstacle {number}")
        self._along, self._scale = along, scale

    def force(self) -> float:
        return self._parts()[0]

    def value(self) -> float:
        return self._with_gap()[0]

    def scale(self) -> float:
        return slight_force(self.state)

    def by_displacement(self) -> np.ndarray:
        return self._with_gap()[1]

    def gradient(self) -> np.ndarray:
        return super().gradient() + self._with_gap()[2]

    def shape_gradient(self) -> np.ndarray:
        return super().shape_gradient() + self.by_displacement()

    def _parts(self) -> tuple[float, np.ndarray, np.ndarray]:
        """F, and its derivatives by the displacement and by the density."""
        model, pressing = self.state.place(), self._pressing
        touch = pressing.touch()
        forces, slopes = touch.pushes, -touch.stiffness[:, None] * touch.normals
        if self._along is not None:
            forces = -forces * (touch.normals @ self._along)
            slopes = touch.times(np.broadcast_to(self._along, slopes.shape))
        force = float(total(model.comm, forces.sum()))
        return force, pressing.on_nodes(touch, slopes), pressing.by_density(touch, forces)

    def _with_gap(self) -> tuple[float, np.ndarray, np.ndarray]:
        force, by_u, by_density = self._parts()
        if force >= FADED * self._scale or not self._scale:
            return force, by_u, by_density
        gap, gap_by_u, gap_by_density = self._pressing.soft_gap()
        rest = 1 - max(force, 0) / (FADED * self._scale)
        wide = _WIDE_GAP * self.state.model.domain.extent
        by_gap = -self._scale / wide * rest**3
        by_force = 1 + 3 * gap / wide * rest**2 / FADED * (force > 0)
        return (
            force + by_gap * gap,
            by_force * by_u + by_gap * gap_by_u,
            by_force * by_density + by_gap * gap_by_density,
        )


def slight_force(state: State) -> float:
    """About that which strains the whole section of the domain by 1e-4. Collective."""
    domain, stiffness = state.model.domain, state.model.shared(point_stiffness).mean()
    area = (domain.extent / domain.cell_size) ** (domain.dim - 1)
    return float(1e-4 * stiffness / CONTACT.stiffer * domain.cell_size * area)
