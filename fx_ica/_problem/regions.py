"""Ways to name a part of a mesh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx.mesh import MeshTags

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES

Extent = float | Sequence[float] | None


@dataclass(frozen=True)
class Box:
    """A (low, high) range along each axis, or None where it is unbounded."""

    ranges: tuple[tuple[float, float] | None, ...]

    def contains(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        inside = np.ones(len(points), dtype=bool)
        for values, extent in zip(points.T, self.ranges, strict=False):
            if extent is not None:
                inside &= (values >= extent[0] - tolerance) & (values <= extent[1] + tolerance)
        return inside

    def point(self, dim: int) -> np.ndarray | None:
        """The coordinates, if the box is a single point."""
        fixed = [extent[0] for extent in self.ranges[:dim] if extent and extent[0] == extent[1]]
        return np.array(fixed) if len(fixed) == dim else None

    def __str__(self) -> str:
        return ", ".join(
            f"{axis} = {extent[0]:.9g}" + ("" if extent[0] == extent[1] else f" to {extent[1]:.9g}")
            for axis, extent in zip(AXES, self.ranges, strict=True)
            if extent is not None
        )


@dataclass(frozen=True)
class Tagged:
    """The entities that carry one of `values` in `tags`.

    `rim` holds entities of lower dimensions that go by the same name.
    """

    tags: MeshTags
    values: tuple[int, ...]
    rim: tuple["Tagged", ...] = ()

    def __str__(self) -> str:
        return self.tags.name if self.tags.name != "mesh_tags" else f"tag {self.values}"


# A predicate takes coordinates of shape (3, n), as in DOLFINx.
Region = Box | Tagged | Callable[[np.ndarray], np.ndarray]


def at(*, x: Extent = None, y: Extent = None, z: Extent = None) -> Box:
    """A region: the part of the domain in a box, which may be flat.

    Args:
        x: A number or a (low, high) range. Left out, the box is unbounded along x.
        y: The same along y.
        z: The same along z.
    """
    return Box(tuple(_range(axis, extent) for axis, extent in zip(AXES, (x, y, z), strict=True)))


def tagged(tags: MeshTags, *values: int) -> Tagged:
    """A region: marked vertices, edges, faces or cells.

    Args:
        tags: DOLFINx mesh tags on the problem's mesh.
        *values: The values that count.
    """
    if not isinstance(tags, MeshTags) or not values:
        raise InputError("tagged: give DOLFINx mesh tags, then one tag value or more")
    return Tagged(tags, values)


def _range(axis: str, extent: Any) -> tuple[float, float] | None:
    if extent is None:
        return None
    ends = list(extent) if isinstance(extent, list | tuple | np.ndarray) else [extent, extent]
    if len(ends) != 2:
        raise InputError(f"{axis}: give a number or a range [low, high], not {extent!r}")
    low = -math.inf if ends[0] == -math.inf else valid.number(axis, ends[0])
    high = math.inf if ends[1] == math.inf else valid.number(axis, ends[1])
    if low > high:
        raise InputError(f"{axis}: the range is empty; write it as [{high:g}, {low:g}]")
    return low, high
