"""Removing the tiny edges and needles that Booleans leave, which STL and a mesher cannot hold.

Manifold's own `simplify` moves vertices off their faces. Here none moves: a short edge loses one
of its ends, and a needle's long edge is flipped.
"""

from collections.abc import Collection

import numpy as np
from scipy.sparse import csr_array

from fx_ica._part.shape import facet_areas, sides, unit

_MOST_ROUNDS = 12
# Of the angle by which a facet may turn.
_LEAST_COSINE = 0.3
# The `plumpness` under which a triangle of a mesh is mended.
_SLENDER = 0.25


def collapsed(
    vertices: np.ndarray, facets: np.ndarray, firmness: np.ndarray, shortest: float, lowest: float
) -> tuple[np.ndarray, np.ndarray]:
    """New facets, and for each the old one whose surface it is in. The topology is kept.

    Facets on the surface's bounding box, as on a plane of symmetry, stay in their planes.
    Edges under `shortest` go, and so do triangles whose height is under `lowest`.
    No facet is pulled out of its plane by more than `shortest` over its `firmness`.
    """
    surface = _Surface(vertices, facets, firmness, shortest, lowest)
    surface.mend()
    return surface.facets[surface.kept], surface.sources[surface.kept]


def without_slivers(
    vertices: np.ndarray,
    triangles: np.ndarray,
    firmness: np.ndarray,
    tolerance: float,
    pins: Collection[int] = (),
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for slender triangles of any size, with the `tolerance` as the greatest pull.

    The `pins` are vertices that stay. Also gives the vertex that takes each vertex's place.
    """
    surface = _SlenderSurface(vertices, triangles, firmness, tolerance, _SLENDER)
    surface.pins = set(pins)
    surface.mend()
    heirs = surface.heirs
    while (heirs[heirs] != heirs).any():
        heirs = heirs[heirs]
    return surface.facets[surface.kept], surface.sources[surface.kept], heirs


def plumpness(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each triangle's least height over its longest side: 0.87 at best."""
    corners = vertices[triangles]
    squares = ((corners - corners[:, [1, 2, 0]]) ** 2).sum(axis=2).max(axis=1)
    return np.asarray(
        2 * np.linalg.norm(facet_areas(vertices, triangles), axis=1) / squares.clip(1e-300)
    )


class _Surface:
    # The firmness of the facets on the bounding box.
    _RIGID = 1e5

    def __init__(
        self,
        vertices: np.ndarray,
        facets: np.ndarray,
        firmness: np.ndarray,
        shortest: float,
        lowest: float,
    ) -> None:
        self.facets, self.sources = facets.copy(), np.arange(len(facets))
        self.kept, self._dim = np.ones(len(facets), dtype=bool), facets.shape[1]
        self._vertices, self._shortest, self._lowest = vertices, shortest, lowest
        self.heirs, ends = np.arange(len(vertices)), np.quantile(vertices, [0, 1], axis=0)
        is_on = np.abs(vertices - ends[:, None]) < 1e-7 * np.ptp(ends, axis=0).max()
        firmness = np.where(is_on[:, facets].all(axis=2).any(axis=(0, 2)), self._RIGID, firmness)
        # A needle has no plane to keep, and one of no height has not even a side.
        is_needle, areas = self._are_needles(facets), facet_areas(vertices, facets)
        self._normals = unit(areas) * ~self._are_needles(facets, 1e-6)[:, None]
        self._firmness = np.where(is_needle & (firmness < self._RIGID), 0, firmness)
        entries = np.ones(facets.size), (facets.ravel(), self.sources.repeat(self._dim))
        self._at_first = csr_array(entries, shape=(len(vertices), len(facets)))
        self.pins: set[int] = set()
        self._at: dict[int, set[int]] = {}
        # The count of changes: now, at each vertex's last, and when some corners were last tried.
        self._changes = 0
        self._changed: dict[int, int] = {}
        self._tried: dict[tuple[int, ...], int] = {}

    def mend(self) -> None:
        for _ in range(_MOST_ROUNDS):
            changed = [self.collapse(*edge) for edge in self.short_edges() if self._is_new(*edge)]
            if self._dim == 3:
                needles = self.needles()
                changed += [self.flip(n) for n in needles if self._is_new(*self.facets[n].tolist())]
            if not any(changed):
                return

    def _is_new(self, *corners: int) -> bool:
        """Whether a facet at these corners has changed since they were last tried together."""
        last, self._tried[corners] = self._tried.get(corners, -1), self._changes
        return any(self._changed.get(each, 0) > last for each in corners)

    def short_edges(self) -> list[list[int]]:
        facets = self.facets[self.kept]
        edges = facets if self._dim == 2 else sides(facets).reshape(-1, 2)
        lengths = np.linalg.norm(np.subtract(*self._vertices[edges.T]), axis=1)
        short = (lengths < self._shortest) & ((edges[:, 0] < edges[:, 1]) | (self._dim == 2))
        return list(edges[short][np.argsort(lengths[short], kind="stable")].tolist())

    def needles(self) -> list[int]:
        return list(np.flatnonzero(self.kept & self._are_needles(self.facets)).tolist())

    def collapse(self, first: int, second: int) -> bool:
        shared = self._around(first) & self._around(second)
        rings = [set(self.facets[list(self._around(v))].ravel().tolist()) for v in (first, second)]
        # The link condition: the ends have no common neighbour but across the facets that go.
        if len(shared) != self._dim - 1 or len(rings[0] & rings[1]) != 2 * self._dim - 2:
            return False
        options = []
        for gone, stays in ((first, second), (second, first)):
            rows = list(self._around(gone) - shared)
            new = np.where(self.facets[rows] == gone, stays, self.facets[rows])
            is_gain = gone not in self.pins and self._is_gain([*rows, *shared], new)
            options.append(
                (self._harm(rows, new, stays, gone) if is_gain else np.inf, gone, rows, new)
            )
        harm, gone, rows, new = min(options)
        if harm > self._shortest or len(rings[0] | rings[1]) <= self._dim + 1:
            return False
        self._replace([*rows, *shared], new)
        self.heirs[gone] = first + second - gone
        return True

    def flip(self, needle: int) -> bool:
        corners = self._vertices[self.facets[needle]]
        lengths = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
        start, end, apex = np.roll(self.facets[needle], -int(lengths.argmax())).tolist()
        others = list(self._around(start) & self._around(end) - {needle})
        if len(others) != 1 or not self._are_needles(self.facets[[needle]])[0]:
            return False
        far = int(self.facets[others[0]].sum()) - start - end
        new = np.array([(apex, start, far), (apex, far, end)])
        if (
            self._around(apex) & self._around(far)
            or not self._is_good_flip([needle, *others], new, lengths.max())
            or self._harm(2 * others, new, apex, start) > self._shortest
        ):
            return False
        self._replace([needle, *others], new)
        self.sources[needle] = self.sources[others[0]]
        return True

    def _is_gain(self, rows: list[int], new: np.ndarray) -> bool:
        return True

    def _is_good_flip(self, rows: list[int], new: np.ndarray, former_length: float) -> bool:
        """Between two needles only a flip to a shorter edge helps, which also ends the flipping."""
        length = np.linalg.norm(np.subtract(*self._vertices[new[1, :2]]))
        return bool(length < former_length or not self._are_needles(new).any())

    def _harm(self, rows: list[int], new: np.ndarray, added: int, former: int) -> float:
        """The greatest weighted pull out of a plane. Infinite if a facet turns over."""
        sources = self.sources[rows]
        normals, areas = self._normals[sources], facet_areas(self._vertices, new)
        if ((normals * (unit(areas) - _LEAST_COSINE * normals)).sum(axis=1) < 0).any():
            return np.inf
        pulls = self._normals[sources] @ (self._vertices[added] - self._vertices[former])
        return float(np.abs(pulls * self._firmness[sources]).max())

    def _replace(self, rows: list[int], new: np.ndarray) -> None:
        """Rows beyond the new facets are dropped."""
        self._changes += 1
        for row in rows:
            for corner in self.facets[row].tolist():
                self._changed[corner] = self._changes
                self._around(corner).discard(row)
        self.kept[rows[len(new) :]], self.facets[rows[: len(new)]] = False, new
        for row, corners in zip(rows, new.tolist(), strict=False):
            for corner in corners:
                self._around(corner).add(row)

    def _around(self, vertex: int) -> set[int]:
        if vertex not in self._at:
            start, end = self._at_first.indptr[vertex : vertex + 2]
            self._at[vertex] = set(self._at_first.indices[start:end].tolist())
        return self._at[vertex]

    def _are_needles(self, facets: np.ndarray, share: float = 1) -> np.ndarray:
        """Of segments, the very short ones."""
        sizes, corners = (
            np.linalg.norm(facet_areas(self._vertices, facets), axis=1),
            self._vertices[facets],
        )
        if self._dim == 3:
            longest = np.linalg.norm(corners - corners[:, [1, 2, 0]], axis=2).max(axis=1)
            sizes = 2 * sizes / longest.clip(1e-300)
        return sizes < share * self._lowest


class _SlenderSurface(_Surface):
    """`lowest` is a plumpness, and each change must raise the worst one that it touches."""

    # It yields to the overlap of regions that are flush.
    _RIGID = 1e3

    def short_edges(self) -> list[list[int]]:
        edges = sides(self.facets[self.needles()])
        lengths = np.linalg.norm(
            self._vertices[edges[..., 0]] - self._vertices[edges[..., 1]], axis=2
        )
        edges = edges[np.arange(len(edges)), lengths.argmin(axis=1)]
        return list(edges[np.argsort(lengths.min(axis=1), kind="stable")].tolist())

    def _is_gain(self, rows: list[int], new: np.ndarray) -> bool:
        worst = plumpness(self._vertices, self.facets[rows]).min()
        return bool(plumpness(self._vertices, new).min(initial=1) > 1.01 * worst)

    def _is_good_flip(self, rows: list[int], new: np.ndarray, former_length: float) -> bool:
        return self._is_gain(rows, new)

    def _are_needles(self, facets: np.ndarray, share: float = 1) -> np.ndarray:
        return plumpness(self._vertices, facets) < share * self._lowest
