"""A moment on a region, and a force at a point that a region carries."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._mesh.rotations import SPINS, skew
from fx_ica._physics.lever import Lever, Patch
from fx_ica._physics.spread_load import SpreadLoad
from fx_ica._problem.conditions import Load
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Layout
from fx_ica._problem.term import Symbol
from fx_ica._words import place


@dataclass(frozen=True)
class Moment(SpreadLoad, key="moments", table="load"):
    moment: list[float]

    gauge = "moment", "angle", "angle in degrees"

    @classmethod
    def _numbers(cls, key: str, load: Load, domain: Domain) -> dict[str, Any] | None:
        moment = np.atleast_1d(np.asarray(0 if load.moment is None else load.moment, dtype=float))
        return {"moment": moment.tolist()} if moment.any() else None

    def _is_symmetric(self, axis: int, position: float, extent: float) -> bool:
        return not skew(np.array(self.moment))[axis].any()

    def _lever(self, patch: Patch) -> Lever:
        return Lever(patch, 0 * patch.centre, patch.centre, self.moment)

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        patch = self._patch(layout.conditions, layout)
        size = f"{self.moment[0]:.4g}" if layout.dim == 2 else place(self.moment)
        axis = [(patch.centre, np.array(self.moment))]
        arrows = list(self._arrows(layout, 2)) if layout.dim == 2 else axis
        label = f"moment {size} at {layout.centre_at(patch.centre)}"
        yield Symbol(label, patch.points, arrows, {"marker": "x"})


@dataclass(frozen=True)
class RemoteForce(SpreadLoad, key="remote_forces", table="load"):
    force: list[float]
    point: list[float]

    @classmethod
    def _numbers(cls, key: str, load: Load, domain: Domain) -> dict[str, Any] | None:
        if load.point is None or not np.any(load.force):
            return None
        force, point = np.array([load.force, load.point], dtype=float).tolist()
        return {"force": force, "point": point}

    def _is_symmetric(self, axis: int, position: float, extent: float) -> bool:
        return not self.force[axis] and abs(self.point[axis] - position) < 1e-6 * extent

    def _lever(self, patch: Patch) -> Lever:
        return Lever(patch, self.force, self.point, np.zeros(len(SPINS[len(self.force)])))

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        patch, point = self._patch(layout.conditions, layout), np.array(self.point)
        label = f"load {place(self.force)} at {layout.place(point)}, carried to "
        arrows, ties = [(point, np.array(self.force))], [(point, patch.centre)]
        yield Symbol(label + layout.centre_at(patch.centre), patch.points, arrows, lines=ties)
