"""Smooth motions V of space, which carry a part's field along: φ(x + V(x)) ← φ(x).

Such a motion keeps the surface fair, and makes no hole and no cut. V is a sum of cubic B-splines on
grids of several spacings, in the field's own frame, so an extruded design stays extruded.

It would widen a neck only in proportion to its width. So on a 3D grid a further sum of splines a is
added to φ. That moves the surface by a / |∇φ|, which is most in necks and grooves.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array, hstack

from fx_ica._finish.tuning import FINISH
from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.grid import Grid
from fx_ica._part.field import Field

# Steps of the fixed point x₀ = x − V(x₀). Each gains a factor |∇V|, which is under a half.
_INVERSIONS = 3
# Of φ, which is about a distance. A flatter place has no surface near it that could be followed.
_LEAST_SLOPE = 0.25


class Warp:
    """The variables are the splines' coefficients, in cells. Only those near `surface` are kept.

    V is its own mirror image in each of the `planes`, and so does not cross them.

    Attributes:
        weights: For each variable, how readily it moves. Every spacing answers an even pull alike.
    """

    def __init__(self, field: Field, planes: Mapping[str, float], surface: np.ndarray) -> None:
        self._field, grid, self._dim = field, field.grid, len(field.frame)
        high = grid.origin + grid.spacing * np.subtract(grid.shape, 1)
        self._knots = [
            Grid.centred(grid.origin - 2 * step, high + 2 * step, np.full(self._dim, step))
            for step in field.cell * np.array(FINISH.knot_spacings)
        ]
        # Each plane's normal points to the side where most of the field is.
        self._planes: list[tuple[np.ndarray, float]] = []
        for name, position in planes.items():
            if np.linalg.norm(normal := field.frame[:, AXES.index(name)]) > 0.99:
                side = 1 if (grid.origin + high) @ normal / 2 >= position - field.cell else -1
                self._planes.append((side * normal, side * position))
        places = self._folded(surface @ field.frame.T)[0]
        self._used = [np.unique(_splines(knots, places).indices) for knots in self._knots]
        shares = (FINISH.knot_spacings[0] / np.array(FINISH.knot_spacings)) ** (self._dim - 1)
        self._sums = self._dim + (self._dim == 3)
        self.weights = np.tile(shares.repeat([len(each) for each in self._used]), self._sums)

    def along(self, points: np.ndarray, directions: np.ndarray) -> csr_array:
        """(point, variable): the derivatives of V · direction."""
        field = self._field
        places, factors = self._folded(points @ field.frame.T)
        own = directions @ field.frame.T
        directions = field.cell * self._unfolded(own, factors)
        if self._sums > self._dim:
            swelling = np.einsum("pa,pa->p", own, self._swelling(points @ field.frame.T))
            directions = np.column_stack([directions, field.cell * swelling])
        pairs = zip(self._knots, self._used, strict=True)
        splines = hstack([_splines(knots, places)[:, used] for knots, used in pairs], "csr")
        return hstack([splines * each[:, None] for each in directions.T], "csr")

    def carried(self, variables: np.ndarray) -> Field:
        field, grid = self._field, self._field.grid
        points = grid.points()
        sums = [
            field.with_values(self._on_grid(each)) for each in variables.reshape(self._sums, -1)
        ]
        added = sum(each.in_frame(self._folded(points)[0]) for each in sums[self._dim :])
        values = (field.values.ravel() + added).reshape(grid.shape)

        def at(places: np.ndarray) -> np.ndarray:
            places, factors = self._folded(places)
            found = np.column_stack([each.in_frame(places) for each in sums[: self._dim]])
            return self._unfolded(found, factors)

        moves = np.flatnonzero((first := at(points)).any(axis=1))
        sources = (points - first)[moves]
        for _ in range(_INVERSIONS):
            sources = points[moves] - at(sources)
        index = (sources - grid.origin) / grid.spacing
        values.flat[moves] = ndimage.map_coordinates(values, index.T, order=3, mode="nearest")
        return field.with_values(values)

    def _swelling(self, places: np.ndarray) -> np.ndarray:
        """−∇φ / |∇φ|²: the motion of the surface as φ rises by 1. Places may be mirror images."""
        field, signs = self._field, []
        for normal, position in self._planes:
            distances = places @ normal - position
            places = places + np.outer(np.abs(distances) - distances, normal)
            signs.append(np.sign(distances))
        steps = np.diag(field.grid.spacing) / 2
        rises = field.in_frame(places[:, None] + steps) - field.in_frame(places[:, None] - steps)
        slopes = self._unfolded(rises / field.grid.spacing, signs)
        return -slopes / np.maximum((slopes**2).sum(axis=1, keepdims=True), _LEAST_SLOPE**2)

    def _on_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """One component of V before it is mirrored, on the field's grid."""
        grid, ends = self._field.grid, np.cumsum([len(each) for each in self._used])
        total = np.zeros(grid.shape)
        for knots, used, own in zip(
            self._knots, self._used, np.split(coefficients, ends[:-1]), strict=True
        ):
            values = np.bincount(used, own, knots.size).reshape(knots.shape)
            for line, own_line in zip(_lines(knots), _lines(grid), strict=True):
                values = np.tensordot(values, _splines(line, own_line.points()).toarray(), (0, 1))
            total += values
        return self._field.cell * total

    def _folded(self, places: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Places and their images on one place, by a smooth |d|; and that function's slopes."""
        factors, rounding = [], self._field.cell
        for normal, position in self._planes:
            distances = places @ normal - position
            folded = np.hypot(distances, rounding)
            places = places + np.outer(folded - rounding - distances, normal)
            factors.append(distances / folded)
        return places, factors

    def _unfolded(self, vectors: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
        for (normal, _), factor in zip(self._planes, factors, strict=True):
            vectors = vectors + np.outer((factor - 1) * (vectors @ normal), normal)
        return vectors


def _lines(grid: Grid) -> Iterator[Grid]:
    for axis, count in enumerate(grid.shape):
        yield Grid(grid.origin[[axis]], grid.spacing[[axis]], (count,))


def _splines(knots: Grid, places: np.ndarray) -> csr_array:
    """(place, knot): the values of the uniform cubic B-splines."""
    count, numbers, values = len(places), np.zeros((len(places), 1), int), np.ones((len(places), 1))
    for along, size in zip(((places - knots.origin) / knots.spacing).T, knots.shape, strict=True):
        along = along.clip(1, size - 2.000001)
        near = np.floor(along).astype(int)[:, None] + np.arange(-1, 3)
        gaps = np.abs(along[:, None] - near)
        own = ((2 - gaps) ** 3 - 4 * (1 - gaps).clip(0) ** 3) / 6
        width = 4 * numbers.shape[1]
        numbers = (numbers[:, :, None] * size + near[:, None]).reshape(count, width)
        values = (values[:, :, None] * own[:, None]).reshape(count, width)
    starts = numbers.shape[1] * np.arange(count + 1)
    return csr_array((values.ravel(), numbers.ravel(), starts), (count, knots.size))
