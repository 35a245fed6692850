"""The places of the user's own making at which the stress grows without end as cells shrink."""

from dataclasses import dataclass, field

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
# The least in 3D, as a share of the part's size. Its mesh resolves nothing that is nearer.
_LEAST_REACH = 1 / 80
# In reaches: how far the mesh's reading stays unsure round a singular place, and round a kink.
_UNSURE = 2.0, 1.0
# Two faces that turn by less are facets of a round one.
_SHARP = np.cos(np.radians(30))
_KINKED = np.cos(np.radians(10))


@dataclass(frozen=True)
class Singularities:
    """Points on those places, each with its reach and its position in `CAUSES`.

    Attributes:
        kinks: In 3D, points where the design meets an exact face at an angle. Their stress counts.
    """

    points: np.ndarray
    reaches: np.ndarray
    causes: np.ndarray
    kinks: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    kink_reach: float = 0.0

    @classmethod
    def of(cls, part: Part, fitted: Layout) -> "Singularities":
        """`fitted` is the mesh of the part."""
        whole = part.shape.mirrored(fitted.conditions.symmetry)
        corners = _inner_corners(whole)
        found = _support_rims(fitted), corners, _insert_rims(fitted)
        points = np.concatenate(found)
        sizes = part.shape.sizes[KDTree(part.shape.vertices).query(points)[1]]
        causes = np.repeat([0, 1, 2], [len(each) for each in found])
        if fitted.dim == 2:
            return cls(points, _REACH * sizes, causes)
        least = max(_REACH * part.field.cell, _LEAST_REACH * part.layout.extent)
        return cls(points, (_REACH * sizes).clip(least), causes, _kinks(whole), _UNSURE[1] * least)

    def causes_at(self, places: np.ndarray) -> np.ndarray:
        """For each place, the cause within whose reach it lies, or −1."""
        if not len(self.points):
            return np.full(len(places), -1)
        distances, nearest = KDTree(self.points).query(places)
        return np.where(distances < self.reaches[nearest], self.causes[nearest], -1)

    def are_unsure(self, places: np.ndarray) -> np.ndarray:
        """A mask of the places whose stress differs by several per cent from mesh to mesh."""
        if not self.kink_reach:
            return np.zeros(len(places), dtype=bool)
        distances, nearest = KDTree(self.points).query(places)
        is_near = distances < _UNSURE[0] * np.append(self.reaches, 0)[nearest]
        return is_near | (KDTree(self.kinks).query(places)[0] < self.kink_reach)


def _kinks(whole: Shape) -> np.ndarray:
    ends, pairs = joints(whole.facets)
    is_bent = np.einsum("ea,ea->e", *unit(whole.areas())[pairs.T]) < _KINKED
    return whole.vertices[np.unique(ends[is_bent & ((whole.faces[pairs] < 0).sum(axis=1) == 1)])]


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


def _inner_corners(whole: Shape) -> np.ndarray:
    """Points along the hollow edges between two faces that the design did not make."""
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
