"""The whole part's surface as triangles, with its displacements and stresses."""

from dataclasses import dataclass

import numpy as np

from fx_ica._errors import SolveError
from fx_ica._mesh.geometry import AXES, in_3d, mirror_images
from fx_ica._mesh.quadratic import subcells
from fx_ica._mesh.surface import outer_facets, outward
from fx_ica._part.part import part_shape
from fx_ica._part.shape import as_solid, facet_areas
from fx_ica._problem.layout import Layout
from fx_ica._problem.snapshot import Snapshot


@dataclass(frozen=True)
class Surface:
    """A closed surface in 3D. A 2D part rises from z = 0 to its thickness, as it is exported.

    Attributes:
        triangles: They face outwards.
        volume: Of the part itself, which may have curved faces.
        motions: (load case, vertex, axis). It has no load case if the part was not analysed.
        stresses: (load case, triangle): the von Mises stress of the cell behind each.
    """

    vertices: np.ndarray
    triangles: np.ndarray
    volume: float
    motions: np.ndarray
    stresses: np.ndarray


def analysed_surface(part: Snapshot, most_triangles: int = 40_000) -> Surface:
    """Quadratic facets are split at their middle nodes, unless that gives over `most_triangles`.

    A browser redraws that many in a fraction of a second.
    """
    layout, symmetry = part.layout, part.layout.conditions.symmetry
    copies = 2 ** len(symmetry)
    triangles, cells = _triangles(layout, layout.cell_nodes)
    if copies * len(triangles) > most_triangles:
        triangles, cells = _triangles(layout, layout.cells)
    used, triangles = np.unique(triangles, return_inverse=True)
    levels, nodes = np.divmod(used, len(layout.points))
    vertices, triangles = in_3d(layout.points[nodes]), triangles.reshape(-1, 3)
    vertices[:, 2] += levels * layout.conditions.thickness
    for axis, position in symmetry.items():
        gaps = np.abs(vertices[triangles, AXES.index(axis)] - position).max(axis=1)
        triangles, cells = (each[gaps > 1e-6 * layout.extent] for each in (triangles, cells))
    # Image number n has been mirrored once for each bit of n, and each time turned inside out.
    images = [triangles[:, :: (-1) ** n.bit_count()] + n * len(vertices) for n in range(copies)]
    through_origin = dict.fromkeys(symmetry, 0.0)
    motions = [mirror_images(in_3d(u[nodes]), through_origin) for u in part.displacements]
    return Surface(
        vertices=np.concatenate(mirror_images(vertices, symmetry)),
        triangles=np.concatenate(images),
        volume=copies * layout.conditions.thickness * float(layout.volumes.sum()),
        motions=np.reshape(motions, (len(motions), -1, 3)),
        stresses=np.tile(part.von_mises[:, cells], copies),
    )


def exported_surface(run: Snapshot) -> Surface | None:
    """That of a part which could not be analysed, or None if it has none."""
    try:
        shape = part_shape(run)
        if not len(shape.facets):
            return None
        vertices, triangles = as_solid(shape, run.layout.conditions.thickness)
    except SolveError:
        return None
    volume = run.layout.conditions.thickness * float(shape.measures().sum())
    nothing = np.zeros((0, len(vertices), 3)), np.zeros((0, len(triangles)))
    return Surface(vertices, triangles, volume, *nothing)


def _triangles(layout: Layout, cell_nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Outward triangles, and the cell of each. In 2D, the top's nodes count after the bottom's."""
    points, count = layout.points, len(layout.points)
    if layout.dim == 3:
        names = outer_facets(cell_nodes, 3)
        triangles = subcells(outward(points, cell_nodes, names), 2)
        return triangles, (names // 4).repeat(len(triangles) // len(names))
    flat = subcells(cell_nodes, 2)
    cells = np.arange(len(cell_nodes)).repeat(len(flat) // len(cell_nodes))
    names = outer_facets(flat, 2)
    start, end = outward(points, flat, names).T
    walls = np.column_stack([start, end, end + count, start, end + count, start + count])
    top = np.where(facet_areas(in_3d(points), flat)[:, 2:] > 0, flat, flat[:, ::-1])
    triangles = np.concatenate([top + count, top[:, ::-1], walls.reshape(-1, 3)])
    return triangles, np.concatenate([cells, cells, cells[names // 3].repeat(2)])
