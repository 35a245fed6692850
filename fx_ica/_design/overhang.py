"""A design that a printer can build with no support material.

It is printed on a grid whose diagonal has the steepest overhang. That comes after any
projection, which would turn the small errors of a smooth minimum into solid overhangs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.sparse import csr_array, diags_array

from fx_ica import _validation as valid
from fx_ica._design.base import Cells, DesignMap
from fx_ica._design.extrude import Extrude, require_square
from fx_ica._design.lattice import (
    frame_along,
    natural_spacing,
    normalised,
    reading,
    sampling,
    spanning_grid,
)
from fx_ica._design.layers import Print, blueprint_of, propped
from fx_ica._design.linking import Linking
from fx_ica._design.mirror import Mirror
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._words import place

# In degrees.
_MOST_OFF = 5.0


@dataclass
class Overhang(DesignMap, key="overhang"):
    """`angle` is the most that a wall may lean from the `direction` of building, in degrees."""

    direction: Sequence[float]
    angle: float = 45.0

    after_projection = True

    def prepare(self, cells: Cells) -> None:
        up = valid.direction("design, overhang, direction", self.direction, cells.dim)
        angle = valid.number("design, overhang, angle", self.angle, least=10, most=80)
        frame, self._both_ways = _frame(cells, up)
        spacing = _spacing(natural_spacing(cells, frame), angle)
        grid, points = spanning_grid("overhang", cells, frame, spacing, cells.symmetry)
        sample = sampling(cells, points)
        inside = sample.sum(axis=1) > 0

        solid, void = _fixed_cells(cells)
        room = (inside & (sample @ void < 0.5)).reshape(grid.shape)
        shares = (sample @ solid).reshape(grid.shape)
        # Generous, since solid cells that stuck out of it would hang.
        given = room & (shares > 0.25)
        kept = propped(given, room) | (self._both_ways and propped(given[::-1], room[::-1])[::-1])
        # Other cells read neither those nodes nor the keels of a wall's roughness. Each solid
        # region would get a lumpy skin.
        beside = binary_dilation(given, np.ones((1,) + (3,) * (cells.dim - 1)))
        skin = given | kept & beside & (shares.max(axis=0) < 0.75)
        places = cells.centres @ frame.T
        self._read = csr_array(
            diags_array(1.0 * solid) @ reading("overhang", grid, inside, places)
            + diags_array(1.0 * ~solid) @ reading("overhang", grid, inside & ~skin.ravel(), places)
        )
        self._room, self._free = room, room & ~kept
        self._sample = normalised(
            csr_array(diags_array(1.0 * self._free.ravel()) @ sample @ diags_array(1.0 * ~solid))
        )
        self._fixed = blueprint_of(kept) * ~self._free
        self._last: tuple[np.ndarray, list[Print]] | None = None
        _check_reach(cells, self.forward(np.ones(len(solid))) > 0.5)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._read @ self._prints(values)[-1].printed.ravel()

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        *downwards, upwards = self._prints(values)
        gradient = upwards.transpose((self._read.T @ gradient).reshape(self._free.shape))
        for each in downwards:
            gradient = each.transpose(gradient[::-1])[::-1]
        return self._sample.T @ gradient.ravel()

    def _prints(self, values: np.ndarray) -> list[Print]:
        """A design that is its own image upside down must be printable from both ends."""
        if self._last is None or not np.array_equal(self._last[0], values):
            blueprint = self._fixed + (self._sample @ values).reshape(self._free.shape)
            prints = []
            if self._both_ways:
                prints.append(Print(blueprint[::-1], self._free[::-1], self._room[::-1]))
                blueprint = prints[0].printed[::-1]
            self._last = values.copy(), [*prints, Print(blueprint, self._free, self._room)]
        return self._last[1]


def _spacing(natural: np.ndarray, angle: float) -> np.ndarray:
    """Its diagonals have the angle, or they are the cells' own if those are near it.

    On any other grid the cells would be blurred twice, into grey that is far too soft. The shape is
    held to the angle itself.
    """
    if np.abs(np.degrees(np.arctan(natural[1:] / natural[0])) - angle).max() <= _MOST_OFF:
        return natural
    slope = math.tan(math.radians(angle))
    height = min(natural[0], natural[1:].min() / slope)
    return np.array([height] + [height * slope] * (len(natural) - 1))


def _frame(cells: Cells, up: np.ndarray) -> tuple[np.ndarray, bool]:
    """Axes that suit the other rules, and whether one of these turns the design upside down."""
    axes = np.eye(len(up))
    others = [("symmetry", axes[AXES.index(name)]) for name in cells.symmetry]
    for each in cells.earlier:
        if isinstance(each, Extrude):
            others.append(("extrude", each.along))
        elif isinstance(each, Mirror):
            others += [("mirror", axes[axis]) for axis in each.positions]
    second, both_ways = None, False
    for key, direction in others:
        if not require_square("overhang", up, direction, key):
            second = direction
        elif key != "extrude":
            both_ways = True
    return frame_along(up, second), both_ways


def _fixed_cells(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The solid and void regions, with what earlier rules have linked to them."""
    least, most = np.zeros(len(cells.solid)), np.ones(len(cells.solid))
    for each in cells.earlier:
        if isinstance(each, Linking):
            least, most = each.forward(least), each.forward(most)
    return cells.solid | (least > 0.5) & ~cells.void, cells.void | (most < 0.5) & ~cells.solid


def _check_reach(cells: Cells, printable: np.ndarray) -> None:
    """Refuse a load or an output at a node that no printable cell touches."""
    unreached = np.setdiff1d(cells.corners, cells.corners[printable | cells.solid])
    for name in ("load", "output"):
        if len(stranded := unreached[cells.acting[name][unreached]]):
            where = place(cells.points[stranded[0]], np.ptp(cells.points, axis=0).max())
            raise InputError(
                f"design, overhang: nothing can be printed under the {name} at {where}, since the "
                "domain itself hangs over there. Build in another direction, or make that place "
                "[[solid]]"
            )
