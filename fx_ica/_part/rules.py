"""The rules of manufacture that a run was given, which its part must obey too."""

from dataclasses import dataclass, field

import numpy as np

from fx_ica._design.lattice import frame_along
from fx_ica._design.tooling import lines_of
from fx_ica._mesh.geometry import AXES
from fx_ica._part.printing import Printer
from fx_ica._part.shape import unit
from fx_ica._part.tooling import Tools
from fx_ica._problem.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Rules:
    """`mirror` has the planes by axis, and `extrusion` is a unit vector."""

    mirror: dict[str, float] = field(default_factory=dict)
    extrusion: np.ndarray | None = None
    printer: Printer | None = None
    tools: Tools | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Rules":
        planes, extrude = (
            settings.table("mirror", "planes") or {},
            settings.table("extrude", "direction"),
        )
        along = unit(np.array(extrude["direction"], dtype=float)) if extrude else None
        return cls(
            mirror={
                axis: float(position)
                for axis, position in planes.get("planes", planes).items()
                if along is None or abs(along[AXES.index(axis)]) < 0.5
            },
            extrusion=along,
            printer=Printer.of(settings),
            tools=Tools.of(settings),
        )

    def frame(self, dim: int) -> np.ndarray:
        """Right-handed rows for a grid: a printer's or a mould's way first, and no extrusion's."""
        up = self.printer.up if self.printer else None
        if self.tools and len(lines := lines_of(self.tools.directions)) == 1:
            up = lines[0][0]
        if self.extrusion is not None:
            frame = np.roll(frame_along(self.extrusion, up), -1, axis=0)
        else:
            frame = np.eye(dim) if up is None else frame_along(up)
        frame[1] *= np.sign(np.linalg.det(frame))
        return frame if self.extrusion is None else frame[:2]

    def folded(self, points: np.ndarray) -> np.ndarray:
        """Points whose designs are linked, on one point."""
        if self.extrusion is not None:
            points = points - np.outer(points @ self.extrusion, self.extrusion)
        points = points.copy()
        for name, position in self.mirror.items():
            points[:, AXES.index(name)] = position + np.abs(points[:, AXES.index(name)] - position)
        return points
