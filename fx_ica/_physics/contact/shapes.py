"""The shapes of obstacles, and their signed distances."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._problem.domain import Domain

# Where a side that is left open ends, in sizes of the part.
_FAR = 1e3


@dataclass(frozen=True)
class RoundedBox:
    """All points within `radius` of a box, which is its core.

    A sphere's core is a point, a cylinder's a line, and a plane's a half-space.

    Attributes:
        frame: The core's axes, as orthonormal rows.
        low: Where the core begins along each of those.
        high: Where it ends.
    """

    frame: np.ndarray
    low: np.ndarray
    high: np.ndarray
    radius: float

    @property
    def inradius(self) -> float:
        """The greatest depth of a point in it."""
        return float(self.radius + (self.high - self.low).min() / 2)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """From its surface, and negative inside it. `points` is (point, axis)."""
        along = self.frame @ points.T
        excess = np.maximum(self.low[:, None] - along, along - self.high[:, None])
        outside = np.sqrt((np.maximum(excess, 0) ** 2).sum(axis=0))
        return outside + np.minimum(excess.max(axis=0), 0) - self.radius

    def slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance's gradient, which is the outward normal, and its Hessian."""
        along, unit = points @ self.frame.T, np.eye(len(self.frame))
        arms = along - along.clip(self.low, self.high)
        lengths = np.linalg.norm(arms, axis=1, keepdims=True)
        bends = np.divide(1, lengths, out=0 * lengths, where=lengths > 0)
        nearest_side = np.hstack([self.low - along, along - self.high]).argmax(axis=1)
        normals = np.where(lengths > 0, bends * arms, np.vstack([-unit, unit])[nearest_side])
        is_rounded = (arms != 0) | (self.low == self.high)
        hessians = is_rounded[:, None] * unit - normals[:, None] * normals[:, :, None]
        return normals @ self.frame, self.frame.T @ (bends[:, None] * hessians) @ self.frame

    def cropped(self, points: np.ndarray, margin: float) -> "RoundedBox":
        """Without the part of its core that is far from the points, but for a slice."""
        along = points @ self.frame.T
        low = np.clip(
            along.min(axis=0) - margin, self.low, np.maximum(self.high - margin, self.low)
        )
        high = np.clip(along.max(axis=0) + margin, np.minimum(low + margin, self.high), self.high)
        return RoundedBox(self.frame, low, high, self.radius)

    def lattice(self, turns: int, flats: int) -> tuple[np.ndarray, np.ndarray]:
        """A grid whose outer points map to the surface: each one's place on the core, and normal.

        Both are (*the grid's shape, axis). It has `turns` steps in 45°, and `flats` along a side.
        """
        tangents = np.tan(np.linspace(0, np.pi / 4, turns + 1)[1:])
        places, leanings = [], []
        for low, high in zip(self.low, self.high, strict=True):
            flat = np.linspace(low, high, flats + 1 if high > low else 1)
            places.append(np.pad(flat, turns, "edge"))
            leanings.append(np.concatenate([-tangents[::-1], 0 * flat, tangents]))
        cores, normals = (
            np.stack(np.meshgrid(*each, indexing="ij"), axis=-1) for each in (places, leanings)
        )
        normals /= np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), 1)
        return cores @ self.frame, normals @ self.frame


def plane(key: str, given: Any, domain: Domain) -> RoundedBox:
    entries = _entries(key, given, ("point", "normal"))
    point = valid.vector(f"{key}, point", entries["point"], domain.dim)
    normal = valid.direction(f"{key}, normal", entries["normal"], domain.dim)
    return half_space(point, normal, domain.all_points)


def half_space(point: np.ndarray, normal: np.ndarray, part: np.ndarray) -> RoundedBox:
    """`part` has the points that it must reach far beyond."""
    frame = _frame(normal)
    low, high = _open_ends(frame, part)
    low[0], high[0] = normal @ point - (high[0] - low[0]), normal @ point
    return RoundedBox(frame, low, high, 0.0)


def sphere(key: str, given: Any, domain: Domain) -> RoundedBox:
    entries = _entries(key, given, ("centre", "radius"))
    centre = valid.vector(f"{key}, centre", entries["centre"], domain.dim)
    radius = valid.number(f"{key}, radius", entries["radius"], above=0)
    return RoundedBox(np.eye(domain.dim), centre, centre, radius)


def cylinder(key: str, given: Any, domain: Domain) -> RoundedBox:
    """It has no ends. In 2D it is a circle."""
    if domain.dim == 2:
        return sphere(key, given, domain)
    entries = _entries(key, given, ("centre", "axis", "radius"))
    frame = _frame(valid.direction(f"{key}, axis", entries.pop("axis"), domain.dim))
    ball, (low, high) = sphere(key, entries, domain), _open_ends(frame, domain.all_points)
    low[1:] = high[1:] = frame[1:] @ ball.low
    return RoundedBox(frame, low, high, ball.radius)


def box(key: str, given: Any, domain: Domain) -> RoundedBox:
    """A sharp edge would catch on the points of contact, so it is rounded by half a cell."""
    entries, frame = valid.table(key, given, (*AXES[: domain.dim], "radius")), np.eye(domain.dim)
    if not entries.keys() & set(AXES):
        raise InputError(f"{key}: give its range along at least one axis, such as x = [0, 5]")
    low, high = _open_ends(frame, domain.all_points)
    for axis, name in enumerate(AXES):
        if name in entries:
            low[axis], high[axis] = valid.vector(f"{key}, {name}", entries[name], 2)
            if low[axis] >= high[axis]:
                raise InputError(f"{key}, {name}: give the lower end, and then a higher one")
    most = float((high - low).min() / 2)
    radius = entries.get("radius", min(domain.cell_size / 2, most))
    radius = valid.number(f"{key}, radius", radius, above=0, most=most)
    return RoundedBox(frame, low + radius, np.maximum(high - radius, low + radius), radius)


# Each makes a shape from its key in messages, its table, and the mesh.
SHAPES = {"plane": plane, "cylinder": cylinder, "sphere": sphere, "box": box}


def _entries(key: str, given: Any, names: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        given = {str(name).lower().replace("center", "centre"): v for name, v in given.items()}
    return valid.table(key, given, names, names)


def _frame(first: np.ndarray) -> np.ndarray:
    """Right-handed."""
    frame = np.vstack([first, null_space(first[None]).T])
    frame[-1] *= np.sign(np.linalg.det(frame))
    return frame


def _open_ends(frame: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = part.min(axis=0), part.max(axis=0)
    middle, far = frame @ (low + high) / 2, _FAR * (high - low).max()
    return middle - far, middle + far
