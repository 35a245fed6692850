"""The places of the user's own making at which the stress grows without end as cells shrink."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.surface import outer_facets, outward
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape, joints, unit
from fx_ica._problem.layout import Layout

CAUSES = (
    "the rim of a rigid support",
    "a sharp inner corner of the given geometry",
    "the rim of an insert",
)
# In the run's cells, so that it stays the same as the part's own cells are refined.
_REACH = 0.5
# Two faces that turn by less are facets of a round one.
_SHARP = np.cos(np.radians(30))


@dataclass(frozen=True)
class Singularities:
    """Points on those places, each with its reach and its position in `CAUSES`."""

    points: np.ndarray
    reaches: np.ndarray
    causes: np.ndarray

    @classmethod
    def of(cls, part: Part, fitted: Layout) -> "Singularities":
        """`fitted` is the mesh of the part."""
        corners = _inner_corners(part.shape, fitted.conditions.symmetry)
        found = _support_rims(fitted), corners, _insert_rims(fitted)
        points = np.concatenate(found)
        sizes = part.shape.sizes[KDTree(part.shape.vertices).query(points)[1]]
        return cls(points, _REACH * sizes, np.repeat([0, 1, 2], [len(each) for each in found]))

    def causes_at(self, places: np.ndarray) -> np.ndarray:
        """For each place, the cause within whose reach it lies, or −1."""
        if not len(self.points):
            return np.full(len(places), -1)
        distances, nearest = KDTree(self.points).query(places)
        return np.where(distances < self.reaches[nearest], self.causes[nearest], -1)


def _support_rims(layout: Layout) -> np.ndarray:
    """The held nodes, but for those amid a held face. A plane of symmetry raises no peak."""
    points, held = layout.points, layout.conditions.fixed | layout.conditions.guided[:, None]
    facets = outward(points, layout.cell_nodes, outer_facets(layout.cells, layout.dim))
    for name, position in layout.conditions.symmetry.items():
        on_plane = np.abs(points[:, AXES.index(name)] - position) < 1e-6 * layout.extent
        held[on_plane, AXES.index(name)] = False
        facets = facets[~on_plane[facets].all(axis=1)]
    on_faces, on_rims = np.zeros((2, len(points)), dtype=bool)
    on_faces[facets] = True
    on_rims[facets[~held[facets].all(axis=1).any(axis=1)]] = True
    return points[held.any(axis=1) & (on_rims | ~on_faces)]


def _insert_rims(layout: Layout) -> np.ndarray:
    """The nodes of the boundary at which two materials meet, off the planes of symmetry."""
    points, numbers = layout.points, layout.conditions.material_numbers()
    names = outer_facets(layout.cells, layout.dim)
    facets = outward(points, layout.cell_nodes, names)
    for name, position in layout.conditions.symmetry.items():
        on_plane = np.abs(points[:, AXES.index(name)] - position) < 1e-6 * layout.extent
        facets = facets[~on_plane[facets].all(axis=1)]
    nodes = np.unique(facets)
    touched = [np.isin(nodes, layout.cell_nodes[numbers == each]) for each in np.unique(numbers)]
    return points[nodes[np.sum(touched, axis=0) > 1]]


def _inner_corners(shape: Shape, symmetry: dict[str, float]) -> np.ndarray:
    """Points along the hollow edges between two faces that the design did not make."""
    whole = shape.mirrored(symmetry)
    ends, pairs = joints(whole.facets)
    first, second = unit(whole.areas())[pairs.T]
    centres = whole.vertices[whole.facets].mean(axis=1)[pairs]
    is_hollow = np.einsum("ea,ea->e", centres[:, 1] - centres[:, 0], first) > 0
    is_sharp = np.einsum("ea,ea->e", first, second) < _SHARP
    ends = ends[is_hollow & is_sharp & (whole.faces[pairs] >= 0).all(axis=1)]
    start, end = whole.vertices[ends.T]
    counts = 1 + (8 * np.linalg.norm(end - start, axis=1) / whole.sizes[ends[:, 0]]).astype(int)
    lines = [np.linspace(*each) for each in zip(start, end, counts + 1, strict=True)]
    return np.concatenate([start[:0], *lines])
