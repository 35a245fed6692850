"""What supports keep a rigid body from doing, as equations that are linear in its motion."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.rotations import SPINS

# As a share of the body's size, an arm that is too short to stop a rotation.
_NO_ARM = 1e-5


@dataclass(frozen=True)
class Restraints:
    """Each row holds, along its direction, a point of the body or the tip of a vector in it.

    With the translation t of a centre c, and the rotation R, a point p moves by t + (R − I)(p − c).
    A vector v changes by (R − I) v.

    Attributes:
        rows: (row, 2 × dimension + 1): a direction, a point or a vector, and 1 or 0 for those.
    """

    rows: np.ndarray

    @classmethod
    def of(cls, directions: np.ndarray, places: np.ndarray, *, are_points: bool) -> "Restraints":
        """Either array may be a single row, which then goes with each of the other's."""
        directions, places = np.broadcast_arrays(*np.atleast_2d(directions, places))
        return cls(np.column_stack([directions, places, np.full(len(places), float(are_points))]))

    @classmethod
    def joined(cls, parts: Iterable["Restraints"], dim: int) -> "Restraints":
        return cls(np.vstack([np.zeros((0, 2 * dim + 1)), *(each.rows for each in parts)]))

    @classmethod
    def of_nodes(cls, points: np.ndarray, direction: np.ndarray, size: float) -> "Restraints":
        """Their middle is held along the direction, and so is any tilt that would move them so."""
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        spreads, shapes = np.linalg.eigh(np.atleast_2d(np.cov(points.T, bias=True)))
        spanned = shapes[:, spreads > (_NO_ARM * size) ** 2]
        # The middle of their box may lie off a slanted face.
        middle = points.mean(axis=0) + spanned @ spanned.T @ (middle - points.mean(axis=0))
        across = spanned - np.outer(direction, direction @ spanned)
        sizes, vectors = np.linalg.eigh(across @ across.T)
        tilts = cls.of(direction, size * vectors.T[sizes > _NO_ARM**2], are_points=False)
        return cls.joined([cls.of(direction, middle, are_points=True), tilts], len(direction))

    @classmethod
    def of_rotations(cls, dim: int, size: float) -> "Restraints":
        first, second = np.transpose(list(combinations(range(dim), 2)))
        return cls.of(np.eye(dim)[first], size * np.eye(dim)[second], are_points=False)

    @property
    def dim(self) -> int:
        return self.rows.shape[1] // 2

    @property
    def directions(self) -> np.ndarray:
        return self.rows[:, : self.dim]

    @property
    def are_points(self) -> np.ndarray:
        """A column of ones and zeros."""
        return self.rows[:, -1:]

    def arms(self, centre: np.ndarray) -> np.ndarray:
        return self.rows[:, self.dim : -1] - self.are_points * centre

    def slopes(self, arms: np.ndarray) -> np.ndarray:
        """(row, motion): each row's rate under a translation or a spin, with its arm as it is."""
        by_spin = np.einsum("ra,kab,rb->rk", self.directions, SPINS[self.dim], arms)
        return np.hstack([self.are_points * self.directions, by_spin])

    def independent(self, centre: np.ndarray, size: float) -> "Restraints":
        """Without the rows that earlier ones imply."""
        slopes, kept = self.slopes(self.arms(centre) / size), list[int]()
        for row in range(len(slopes)):
            if np.linalg.matrix_rank(slopes[[*kept, row]], _NO_ARM) > len(kept):
                kept.append(row)
        return Restraints(self.rows[kept])

    def free_motion(self, centre: np.ndarray, size: float) -> str | None:
        """Words for a motion that no row stops, if there is one."""
        slopes = self.slopes(self.arms(centre) / size)
        sizes, shapes = np.linalg.eigh(slopes.T @ slopes)
        if sizes[0] > 1e-12 * sizes[-1]:
            return None
        shift, spin = np.split(shapes[:, 0], [self.dim])
        if np.linalg.norm(spin) > 1e-3:
            return f"rotate about {AXES[np.abs(spin).argmax()] if self.dim == 3 else 'z'}"
        axes = np.flatnonzero(np.abs(shift) > 1e-3)
        return f"move along {AXES[axes[0]]}" if len(axes) == 1 else "slide"
