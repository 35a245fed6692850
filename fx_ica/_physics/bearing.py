"""A pin's force on a bore, as a radial pressure p₀ cos φ on the half that the pin pushes into.

The angle φ is counted from the force. If the bore turns, the pressure stays on the same material,
and a couple on the bore keeps the force's line through the axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._mesh.rotations import SPINS
from fx_ica._mesh.surface_fit import Surface
from fx_ica._parallel import total
from fx_ica._physics.lever import Lever, Patch
from fx_ica._physics.spread_load import SpreadLoad
from fx_ica._problem.conditions import Load
from fx_ica._problem.domain import Domain
from fx_ica._problem.faces import bore_of
from fx_ica._problem.layout import Layout
from fx_ica._problem.term import Symbol
from fx_ica._words import place

# Between the force and the peak of the pressure. Uneven cells part them by a few degrees.
_MOST_SKEW = np.radians(15)


@dataclass(frozen=True)
class Bearing(SpreadLoad, key="bearing_loads", table="load"):
    """`centre`, `across` and `is_hollow` are those of its `Surface`. A shaft is pressed inwards."""

    force: list[float]
    centre: list[float]
    across: list[list[float]]
    is_hollow: bool

    @classmethod
    def _numbers(cls, key: str, load: Load, domain: Domain) -> dict[str, Any] | None:
        if not (load.bearing and np.any(load.force)):
            return None
        bore = bore_of(domain, load.at, f"{key}, at")
        shape = {name: np.asarray(value).tolist() for name, value in vars(bore).items()}
        return {"force": np.asarray(load.force, dtype=float).tolist(), **shape}

    def _is_symmetric(self, axis: int, position: float, extent: float) -> bool:
        return not self.force[axis]

    def _objection(self, patch: Patch, mesh: Domain | Layout) -> str | None:
        radial, peak = self._radial(), self._pressing(patch)[1]
        if radial @ peak < np.cos(_MOST_SKEW) * np.linalg.norm(radial) * np.linalg.norm(peak) or (
            radial.any() and not peak.any()
        ):
            return (
                "it lacks much of the half that the bearing force presses on. Name the whole bore"
            )
        return super()._objection(patch, mesh)

    def _radial(self) -> np.ndarray:
        """The part of the force that is not along the axis."""
        radial = np.dot(self.across, self.force)
        return radial * (np.linalg.norm(radial) > 1e-6 * np.linalg.norm(self.force))

    def _pressing(self, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
        """The forces w (n·g) n on the loaded half, and the g that gives them the right total."""
        surface, radial = Surface(np.array(self.centre), np.array(self.across)), self._radial()
        inwards = surface.normals(patch.points) * (1 if self.is_hollow else -1)
        # A node on the edge of that half takes no force, but must not be decided by round-off.
        weights = patch.weights * (inwards @ radial > 1e-6 * np.linalg.norm(radial))
        # A symmetry plane takes the force across it, for the other half.
        counted = inwards * patch.is_whole
        spread = total(patch.comm, (counted.T * weights) @ counted)
        peak = np.linalg.lstsq(spread, radial, rcond=1e-6)[0]
        return (weights * (inwards @ peak))[:, None] * inwards, peak

    def _lever(self, patch: Patch) -> Lever:
        """A part of the force along the axis is spread evenly."""
        pressing = self._pressing(patch)[0]
        rest = (self.force - total(patch.comm, pressing.sum(axis=0))) * patch.is_whole
        on_axis = patch.centre + np.dot(self.across, self.centre - patch.centre)
        none = np.zeros(len(SPINS[len(rest)]))
        return Lever(patch, self.force, on_axis, none, pressing + np.outer(patch.weights, rest))

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        label = f"bearing load {place(self.force)} at {layout.centre_at(np.array(self.centre))}"
        patch = self._patch(layout.conditions, layout)
        pressed = patch.points[self._pressing(patch)[0].any(axis=1) | ~self._radial().any()]
        yield Symbol(label, pressed, [(np.array(self.centre), np.array(self.force))])
