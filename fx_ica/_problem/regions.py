"""Ways to name a part of a mesh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES, in_3d
from fx_ica._words import place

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

    `rim` holds entities of lower dimensions that go by the same name. `material` is what that name
    stands for where cells are wanted, if it is something else.
    """

    tags: MeshTags
    values: tuple[int, ...]
    rim: tuple["Tagged", ...] = ()
    material: "Tagged | None" = None

    def __str__(self) -> str:
        return self.tags.name if self.tags.name != "mesh_tags" else f"tag {self.values}"


@dataclass(frozen=True, eq=False)
class NodeSet:
    """Nodes by their place in the mesh's input.

    Those from `given` on were not in its file, and are in the set if their corners are.
    """

    name: str
    mesh: Mesh
    numbers: np.ndarray
    given: int
    material: Tagged | None = None

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Round:
    """A cylinder between two points, or with no `end` a sphere."""

    start: tuple[float, ...]
    end: tuple[float, ...] | None
    radius: float

    def gaps(self, points: np.ndarray) -> np.ndarray:
        """How far each point is outside. It is negative inside."""
        arms = in_3d(points) - self.start
        if self.end is None:
            return np.linalg.norm(arms, axis=1) - self.radius
        axis = np.subtract(self.end, self.start)
        length = np.linalg.norm(axis)
        along = arms @ axis / length
        across = np.linalg.norm(arms - np.outer(along, axis / length), axis=1)
        return np.maximum(across - self.radius, np.abs(along - length / 2) - length / 2)

    def __str__(self) -> str:
        if self.end is None:
            return f"a sphere of radius {self.radius:g} at {place(self.start)}"
        return f"a cylinder of radius {self.radius:g} from {place(self.start)} to {place(self.end)}"


@dataclass(frozen=True)
class Near:
    region: "Region"
    distance: float

    def __str__(self) -> str:
        return f"within {self.distance:g} of {self.region}"


# A predicate takes coordinates of shape (3, n), as in DOLFINx.
Region = Box | Tagged | NodeSet | Round | Near | Callable[[np.ndarray], np.ndarray]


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


def cylinder(*, start: Sequence[float], end: Sequence[float], radius: float) -> Round:
    """A region: the part of the domain in a cylinder. One that just fits a bore gives its wall.

    Args:
        start: The centre of one end.
        end: The centre of the other.
        radius: Its radius.
    """
    ends = _point("start", start), _point("end", end)
    if ends[0] == ends[1]:
        raise InputError("end: it is the same point as start. Give the other end of the axis")
    return Round(*ends, valid.number("radius", radius, above=0))


def sphere(*, centre: Sequence[float], radius: float) -> Round:
    """A region: the part of the domain in a sphere, or in 2D a circle.

    Args:
        centre: Its centre.
        radius: Its radius.
    """
    return Round(_point("centre", centre), None, valid.number("radius", radius, above=0))


def near(region: Region, *, distance: float) -> Near:
    """A region: the part of the domain near another region, such as a ring round a bore.

    Args:
        region: Faces, or any other region.
        distance: How far it reaches from them.
    """
    return Near(region, valid.number("distance", distance, above=0))


def _point(key: str, value: Any) -> tuple[float, ...]:
    if len(valid.sequence(key, value)) not in (2, 3):
        raise InputError(f"{key}: give 2 or 3 numbers, not {len(value)}")
    return (*valid.vector(key, value, len(value)).tolist(), 0.0)[:3]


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
