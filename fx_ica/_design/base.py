"""What a design map is."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from mpi4py import MPI

import numpy as np

from fx_ica._mesh.grid import Grid
from fx_ica._problem.setup import Setup
from fx_ica._registry import register

# The paper's lower bound. With the penalty 3, void has a billionth of the solid's stiffness.
LEAST_DENSITY = 1e-3

# The maps that have a key in [design], by that key.
DESIGN_MAPS: dict[str, type["DesignMap"]] = {}
# The keywords of `optimize` that a map may not take. The formulation adds those that it reads.
OTHER_KEYWORDS = {
    *("problem", "strategy", "iterations", "levels", "linear", "energy_interpolation", "tolerance"),
    *(
        "continuation",
        "solver",
        "voxels",
        "start",
        "callback",
        "out",
        "resume",
        "overwrite",
        "finish",
        "progress",
    ),
}


@dataclass(frozen=True)
class Cells:
    """One mesh, as a design map sees it. Arrays are whole on every rank, in the input order.

    Attributes:
        centres: Of each cell.
        volumes: Of each cell.
        solid: A mask of the cells that stay full.
        void: A mask of those that stay empty.
        size: The edge of a typical cell.
        points: The coordinates of each node.
        corners: The nodes at each cell's corners, in DOLFINx's order.
        grid: If equal cells fill a box, the `origin`, `spacing` and `shape` of their centres.
        symmetry: The position of each symmetry plane, by its axis's name.
        supports: For each node and axis, the number of the support that holds it, or 0.
        acting: Masks of the nodes with a "load", with an "output", and that "anything" acts on.
        comm: The ranks that share the mesh.
        earlier: The maps that come before this one, already prepared.
    """

    centres: np.ndarray
    volumes: np.ndarray
    solid: np.ndarray
    void: np.ndarray
    size: float
    points: np.ndarray
    corners: np.ndarray
    grid: Grid | None
    symmetry: Mapping[str, float]
    supports: np.ndarray
    acting: Mapping[str, np.ndarray]
    comm: MPI.Comm
    earlier: tuple["DesignMap", ...] = ()

    @property
    def dim(self) -> int:
        return self.centres.shape[1]


def gather_cells(setup: Setup) -> Cells:
    """Collective."""
    domain, layout = setup.domain, setup.layout()
    given = layout.conditions
    load = given.loaded_nodes()
    output = np.any([case.output for case in given.cases], axis=(0, 2))
    acting = {"load": load, "output": output, "anything": layout.acting_nodes()}
    regions = domain.centres, domain.volumes, given.solid, given.void, domain.cell_size
    mesh = layout.points, layout.cells, domain.grid, given.symmetry
    return Cells(*regions, *mesh, given.supported(), acting, domain.comm)


class DesignMap:
    """One step from the design variables to the density. Subclass it for a rule of your own.

    Give instances to `optimize` as `design_maps=[...]`. They act in that order, after the filter
    and before any projection, or with `after_projection = True` after it. Values must stay from
    0.001 to 1. To give a dataclass a key in `[design]`, declare it as
    `class Taper(DesignMap, key="taper")`: a table there fills its fields, and any other value the
    first of them.
    """

    after_projection: ClassVar[bool] = False

    def __init_subclass__(cls, key: str | None = None) -> None:
        if key is not None:
            register(DESIGN_MAPS, key, cls, keyword="key", reserved=OTHER_KEYWORDS)

    def prepare(self, cells: Cells) -> None:
        """Check the fields, and work out what depends on the mesh. Each mesh gets its own copy.

        Args:
            cells: The mesh: `centres`, `volumes`, `solid`, `void`, a typical `size`, and more.
        """

    def forward(self, values: np.ndarray) -> np.ndarray:
        """The new value of every cell, in a new array.

        Args:
            values: One for each cell.
        """
        raise NotImplementedError("define forward(self, values)")

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The product of the transposed Jacobian of `forward` with a gradient.

        Args:
            values: What `forward` was given.
            gradient: A gradient by what it returned.
        """
        raise NotImplementedError("define transpose(self, values, gradient)")
