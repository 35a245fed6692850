"""The solids of a 3D part's Booleans, described for step_writer.py."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from fx_ica._child import ChildFailure
from fx_ica._design.lattice import frame_along
from fx_ica._export.sections import Loop, nested
from fx_ica._export.splines import curves_of
from fx_ica._mesh import geometry
from fx_ica._mesh.exact import Block, ExactRegion, Revolved
from fx_ica._part.booleans import Surface, rings
from fx_ica._part.part import Part
from fx_ica._part.shape import facet_areas, joints, sides, unit

Operand = dict[str, Any]

# A mesh's boundary with more flat faces than this is taken for the facets of a curved one.
_MOST_FLAT_FACES = 400
# In cells: how far the walls of an extruded body may leave its outline.
_WALL_TOLERANCE = 0.03


def body(part: Part) -> Operand:
    """The designed material of an extruded part, which reaches past the domain."""
    field = part.field
    frame = np.vstack([field.frame, np.cross(*field.frame)])
    faces = nested([Loop(loop, np.ones(len(loop), dtype=bool)) for loop in field.loops()])
    heights = part.layout.points @ frame[2]

    def prism(loop: Loop) -> Operand:
        """Anticlockwise and alone: a face with holes can come out inside out for a Boolean."""
        loop = Loop(loop.points[:: 1 if loop.area > 0 else -1], loop.free)
        curves = curves_of(loop, field.cell, _WALL_TOLERANCE * field.cell)
        return {
            "faces": [[[curve.spec for curve in curves]]],
            "ends": (heights.min() - field.cell, heights.max() + field.cell),
            "rotation": Rotation.from_matrix(frame.T).as_rotvec().tolist(),
        }

    return {"union": [{"less": [prism(loop) for loop in face]} for face in faces]}


def bounds(part: Part) -> tuple[Operand, Operand, Operand]:
    """The domain, the solid regions and the void regions."""
    own, cad = part.bounds, part.bounds.exact.cad

    def union(regions: list[ExactRegion], cells: np.ndarray) -> Operand:
        parts = [_region(each) for each in regions]
        if cells.any():
            parts.append(_faceted(own.of_cells(cells, swollen=True)[0]))
        return {"union": parts}

    if cad is None:
        domain = _faceted(own.of_cells(~own.void_cells)[0])
    elif cad.brep:
        domain = {"brep": cad.brep.decode("latin-1")}
    else:
        domain = _faceted((cad.vertices, cad.facets))
    void = union(list(own.exact.void), own.void_cells & (cad is not None))
    return domain, union(own.solid_regions, own.solid_cells), void


def _region(region: ExactRegion) -> Operand:
    if isinstance(region, Block) and not region.rounding:
        return {"box": [*region.low.tolist(), *(region.high - region.low).tolist()]}
    if not isinstance(region, Revolved):
        raise ChildFailure("a region is no box, cylinder or sphere")
    frame = np.roll(frame_along(region.axis), 1, axis=0)
    frame[0] *= np.sign(np.linalg.det(frame))
    return {
        "tube": [region.inner, region.outer, region.length, region.rounding],
        "rotation": Rotation.from_matrix(frame.T).as_rotvec().tolist(),
        "start": region.start.tolist(),
    }


def _faceted(surface: Surface) -> Operand:
    """With its coplanar facets joined into flat faces."""
    vertices, facets = surface
    areas, pairs = facet_areas(vertices, facets), joints(facets)[1]
    is_flat = np.linalg.norm(np.subtract(*unit(areas)[pairs.T]), axis=1) < 1e-7
    face_of = geometry.components(pairs[is_flat], len(areas))
    if face_of.max() >= _MOST_FLAT_FACES:
        raise ChildFailure("a curved face has only facets")
    shell_of = geometry.components(facets, len(vertices))[facets[:, 0]]
    volumes, shells = np.bincount(shell_of, np.linalg.det(vertices[facets] - vertices[0])), []
    for shell in np.argsort(-np.abs(volumes)):
        faces = np.unique(face_of[shell_of == shell])
        polygons = [_polygons(vertices, facets[face_of == face]) for face in faces]
        shells.append({"polygons": polygons, "is_hole": bool(volumes[shell] < 0)})
    return {"shells": shells}


def _polygons(vertices: np.ndarray, facets: np.ndarray) -> list[list[list[float]]]:
    """The corners of a flat face's outer loop, and then of its holes."""
    edges = sides(facets).reshape(-1, 2)
    edges, loops = edges[geometry.unshared(edges)], []
    for ring in rings(edges):
        points = vertices[edges[ring, 0]]
        steps = unit(np.roll(points, -1, axis=0) - points)
        loops.append(points[np.linalg.norm(steps - np.roll(steps, 1, axis=0), axis=1) > 1e-7])
    return [each.tolist() for each in sorted(loops, key=lambda each: -np.ptp(each, axis=0).sum())]
