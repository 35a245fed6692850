"""Designs that a mould or a mill can make: every empty place is open towards one of the tools.

Each tool casts a shadow of the design, and what lies in all the shadows is filled, after Langelaar
(2019). It comes before the projection, so that a wall with draft is as crisp as any other.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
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
from fx_ica._design.mirror import Mirror
from fx_ica._design.overhang import Overhang
from fx_ica._design.shadows import SHARPNESS, Shadow
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._words import place

# Degrees. With more, a shadow would widen by over half a cell in a layer.
_MOST_DRAFT = 20
# A cosine, above which two directions are one.
_ALIKE = 1 - 1e-9


class Tooling(DesignMap):
    """A subclass names its `key`, and says from where its `tools` come."""

    key: str
    _cure = "Add that direction"

    def tools(self, dim: int) -> tuple[np.ndarray, float]:
        """Unit vectors from the part to each tool, and the draft in degrees."""
        raise NotImplementedError

    def prepare(self, cells: Cells) -> None:
        directions, draft = self.tools(cells.dim)
        self._check_other_rules(cells, directions, draft)
        directions = on_own_side(directions, cells.symmetry, cells.points)
        self._views = [
            _View(self.key, cells, axis, signs, draft) for axis, signs in lines_of(directions)
        ]
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._filled(values)[0].copy()

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        rows = iter(self._filled(values)[1] * gradient)
        return np.sum([view.transpose([next(rows) for _ in view.signs]) for view in self._views], 0)

    def _filled(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smooth minimum of the shadows, and its derivatives by each."""
        if self._last is None or not np.array_equal(self._last[0], values):
            shadows = np.array([each for view in self._views for each in view.shadows(values)])
            weights = np.exp(-SHARPNESS * shadows)
            weights /= weights.sum(axis=0)
            least = (weights * shadows).sum(axis=0)
            self._last = values.copy(), least, weights * (1 - SHARPNESS * (shadows - least))
        return self._last[1:]

    def _check_other_rules(self, cells: Cells, directions: np.ndarray, draft: float) -> None:
        planes = [("symmetry", AXES.index(name)) for name in cells.symmetry]
        for each in cells.earlier:
            if isinstance(each, Overhang | Tooling):
                other = each.key if isinstance(each, Tooling) else "overhang"
                raise InputError(
                    f"design, {self.key}: it and `{other}` are two ways to make the part, and "
                    "each would undo the other. Keep one"
                )
            if isinstance(each, Mirror):
                planes += [("mirror", axis) for axis in each.positions]
            elif isinstance(each, Extrude):
                is_along = [require_square(self.key, d, each.along, "extrude") for d in directions]
                if draft and any(is_along):
                    raise InputError(
                        f"design, {self.key}: walls with a draft cannot keep the one section of "
                        "`extrude` along the same direction. Leave out one of the two"
                    )
        for other, axis in planes:
            images = directions * np.where(np.arange(cells.dim) == axis, -1, 1)
            if len(lacking := np.flatnonzero((images @ directions.T).max(axis=1) < _ALIKE)):
                raise InputError(
                    f"design, {self.key}: `{other}` in {AXES[axis]} would have the other half made "
                    f"from {place(images[lacking[0]])}, where there is no tool. {self._cure}"
                )


@dataclass
class Draw(Tooling, key="draw"):
    """A mould of one or two `parts` opens along `direction`. `draft` is in degrees."""

    direction: Sequence[float]
    draft: float = 0.0
    parts: int = 2

    key = "draw"
    _cure = "Draw along the plane, or across it with `parts = 2`"

    def tools(self, dim: int) -> tuple[np.ndarray, float]:
        up = _direction("design, draw, direction", self.direction, dim)
        draft = valid.number("design, draw, draft", self.draft, least=0, most=_MOST_DRAFT)
        if valid.count("design, draw, parts", self.parts) > 2:
            raise InputError(
                f"design, draw, parts: give 1 or 2, not {self.parts}. For a mould with slides, "
                "give all their directions to `mill`"
            )
        return np.array([up, -up])[: self.parts], draft


@dataclass
class Mill(Tooling, key="mill"):
    """A straight tool comes from each of the `directions`, which point from the part to it."""

    directions: Sequence[Sequence[float]]

    key = "mill"

    def tools(self, dim: int) -> tuple[np.ndarray, float]:
        key = "design, mill, directions"
        given = valid.sequence(key, self.directions)
        if not given or not all(isinstance(each, list | tuple | np.ndarray) for each in given):
            raise InputError(f"{key}: give a list of vectors, such as [{[0] * (dim - 1) + [1]}]")
        return np.array([_direction(key, each, dim) for each in given]), 0.0


def _direction(key: str, value: Sequence[float], dim: int) -> np.ndarray:
    if dim == 2 and valid.sequence(key, value) in ([0, 0, 1], [0, 0, -1]):
        raise InputError(f"{key}: a 2D part is open along z already. Leave it out")
    return valid.direction(key, value, dim)


def on_own_side(
    directions: np.ndarray, symmetry: Mapping[str, float], points: np.ndarray
) -> np.ndarray:
    """Without the tools beyond a symmetry plane from these points. Those make the other half."""
    for name, position in symmetry.items():
        axis = AXES.index(name)
        directions = directions[
            directions[:, axis] * np.sign(points[:, axis].mean() - position) > -1e-9
        ]
    return directions


def lines_of(directions: np.ndarray) -> list[tuple[np.ndarray, list[int]]]:
    """Each line that tools come along, with 1 or −1 for each end of it that has one."""
    cosines = directions @ directions.T
    firsts = np.unique((np.abs(cosines) > _ALIKE).argmax(axis=1))
    return [
        (directions[i], [sign for sign in (1, -1) if (sign * cosines[i] > _ALIKE).any()])
        for i in firsts
    ]


class _View:
    """The cells on a grid whose first axis is the line of one tool, or of two opposite ones."""

    def __init__(
        self, key: str, cells: Cells, axis: np.ndarray, signs: list[int], draft: float
    ) -> None:
        self.signs, frame = signs, frame_along(axis)
        spacing, slope = natural_spacing(cells, frame), math.tan(math.radians(draft))
        spacing[0] /= max(math.ceil(2 * slope * spacing[0] / spacing[1:].min()), 1)
        self._spreads = slope * spacing[0] / spacing[1:]
        grid, points = spanning_grid(key, cells, frame, spacing, {})
        places = cells.centres @ frame.T
        self._read = grid.interpolation(places)
        if self._read.nnz == len(places) == len(np.unique(self._read.indices)):
            sample = csr_array(self._read.T)  # Voxels, each on a node of its own.
        else:
            sample = sampling(cells, points)
            self._read = reading(key, grid, sample.sum(axis=1) > 0, places)
        is_inside = sample.sum(axis=1) > 0
        self._present = (is_inside & (sample @ cells.void < 0.5)).reshape(grid.shape)
        self._sample = normalised(csr_array(sample @ diags_array(1.0 * ~cells.void)))
        # The filter thins a solid region, which casts a full shadow all the same.
        solid = (sample @ cells.solid > 0.5).reshape(grid.shape)
        beyond = [np.maximum.accumulate(solid[::-s])[::-s] & ~solid for s in signs]
        others = self._read @ ~solid.ravel()
        self._is_lit = [self._read @ each.ravel() <= others / 2 for each in beyond]
        self._shadows: list[Shadow] = []

    def shadows(self, values: np.ndarray) -> list[np.ndarray]:
        """That of each tool, on the cells."""
        nodes = (self._sample @ values).reshape(self._present.shape)
        self._shadows = [
            Shadow(nodes[::-s], self._present[::-s], self._spreads) for s in self.signs
        ]
        return [
            np.where(is_lit, self._read @ shadow.cast[::-sign].ravel(), 1)
            for sign, shadow, is_lit in zip(self.signs, self._shadows, self._is_lit, strict=True)
        ]

    def transpose(self, gradients: list[np.ndarray]) -> np.ndarray:
        """Gradients by the last shadows, as one by the values."""
        total = np.zeros(self._present.shape)
        for sign, shadow, is_lit, gradient in zip(
            self.signs, self._shadows, self._is_lit, gradients, strict=True
        ):
            nodes = (self._read.T @ (is_lit * gradient)).reshape(total.shape)
            total += shadow.transpose(nodes[::-sign])[::-sign]
        return self._sample.T @ total.ravel()
