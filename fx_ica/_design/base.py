"""What a design map is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fx_ica._problem.setup import Setup

# The paper's lower bound. With the penalty 3, void has a billionth of the solid's stiffness.
LEAST_DENSITY = 1e-3

# The maps that have a key in [design], by that key.
DESIGN_MAPS: dict[str, type["DesignMap"]] = {}


@dataclass(frozen=True)
class Cells:
    """The cells of one mesh. Arrays are whole on every rank, in the mesh's input order."""

    centres: np.ndarray
    volumes: np.ndarray
    solid: np.ndarray
    void: np.ndarray
    size: float
    _setup: Setup
    # The maps that come before in the chain, already prepared.
    _earlier: tuple["DesignMap", ...] = ()

    @classmethod
    def _of(cls, setup: Setup, earlier: Sequence["DesignMap"] = ()) -> "Cells":
        domain, conditions = setup.domain, setup.conditions
        return cls(
            domain.centres,
            domain.volumes,
            conditions.solid,
            conditions.void,
            domain.cell_size,
            setup,
            tuple(earlier),
        )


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
            DESIGN_MAPS[key] = cls

    def prepare(self, cells: Cells) -> None:
        """Check the fields, and work out what depends on the mesh. Each mesh gets its own copy.

        Args:
            cells: Has the arrays `centres`, `volumes`, `solid` and `void`, and a typical `size`.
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
