"""A design and its analysis as plain arrays: what files, pictures and exports are made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._mesh.grid import Grid
from fx_ica._problem.layout import Layout
from fx_ica._problem.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Finished:
    """The shape that finishing made of a design, as the parts of its smooth `Field`.

    Attributes:
        level: The density at which the first shape was cut.
        record: What `finish.json` holds.
    """

    grid: Grid
    values: np.ndarray
    frame: np.ndarray
    cell: float
    level: float
    record: dict[str, Any]
    has_fillets: bool = False


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """Arrays are whole, and in the layout's order.

    Attributes:
        density: The physical density of each cell.
        displacements: (load case, node, axis), at full load.
        von_mises: (load case, cell), relaxed by the square root of the density.
        frames: Earlier densities by iteration, on the same cells; the last is `density`.
        history: A row for each iteration, with at least `iteration`, `objective` and
            `volume_fraction`. A single analysis has no rows and no frames.
        summary: What `summary.json` holds.
        variables: The design variable of each cell, if the design comes from a run.
        buckling_mode: (node, axis), with a largest motion of 1, if it was asked for.
        finished: The shape that stands for the design, in place of the one cut from `density`.
        voxels: If the run ended on voxels, the design there. The other arrays are read from it.
    """

    layout: Layout
    density: np.ndarray
    displacements: np.ndarray
    von_mises: np.ndarray
    frames: dict[int, np.ndarray]
    history: list[dict[str, float]]
    summary: dict[str, Any]
    variables: np.ndarray | None = None
    buckling_mode: np.ndarray | None = None
    finished: Finished | None = None
    voxels: "Snapshot | None" = None

    @property
    def settings(self) -> Settings:
        return Settings.of(self.summary)
