"""Keeping a part to the `draw` or `mill` that its run was given, and finding what no tool reaches.

The tools make a blank: the designed body with the solid regions. The faces of the domain and of
void regions are cut from that afterwards, or cored, so they need be neither open nor tapered.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from manifold3d import Manifold
from scipy import ndimage

from fx_ica import _validation as valid
from fx_ica._design.lattice import frame_along
from fx_ica._design.tooling import Draw, Mill, lines_of, on_own_side
from fx_ica._mesh.geometry import in_3d
from fx_ica._mesh.grid import Grid
from fx_ica._part.booleans import solid_of
from fx_ica._part.field import Field
from fx_ica._part.shape import Shape, unit
from fx_ica._problem.layout import Layout
from fx_ica._problem.settings import Settings

# In cells: an undercut of up to this depth is within the accuracy of the shape's facets.
ALLOWANCE = 0.03
# Degrees beyond the draft to which walls are filled, since facets lean to and fro about a wall.
_AIM = 0.5
# In cells: how far a shadow stands proud of the exact face that casts it, so that the two cross.
_PROUD = 0.05
# In cells: an exact face with less above it than this is a wall, and not an underside.
_LEAST_EAVE = 0.01
# A sine. A facet that leans further towards a tool than the draft and this has no need of a test.
_NEAR_DRAFT = 0.2
# A sine, within which a wall of the domain runs along a tool's line.
_ALONG = 0.3


class Given:
    """What the user gave, on the grid of a part's field.

    Attributes:
        room: The depth within the domain less its void regions. The rest casts no shadow.
        solid: The depth within the solid regions, if there are any.
        layout: The run's.
    """

    def __init__(self, room: np.ndarray, solid: np.ndarray | None, layout: Layout) -> None:
        self.room, self.solid, self.layout = room, solid, layout
        is_beside = (room < 0) & (ndimage.maximum_filter(room, 3) >= 0)
        nearest = ndimage.distance_transform_edt(room < 0, None, False, True)
        self._outer, self._inner = np.array(np.nonzero(is_beside)), nearest[:, is_beside]

    def past_walls(self, shadow: np.ndarray, axis: np.ndarray) -> np.ndarray:
        """A shadow that runs along a wall goes on past it, as the design does, to be cut off."""
        is_along = np.abs(unit((self._outer - self._inner).T) @ axis) < _ALONG
        outer, inner = tuple(self._outer[:, is_along]), tuple(self._inner[:, is_along])
        shadow[outer] = np.maximum(shadow[outer], shadow[inner])
        return shadow


@dataclass(frozen=True)
class Tools:
    """`directions` are unit vectors from the part to each tool, and `draft` is in degrees."""

    directions: np.ndarray
    draft: float

    @classmethod
    def of(cls, settings: Settings) -> "Tools | None":
        if table := settings.table("draw", "direction"):
            draw = valid.instance("draw", Draw, table)
            return cls(*draw.tools(len(draw.direction)))
        if table := settings.table("mill", "directions"):
            mill = valid.instance("mill", Mill, table)
            return cls(*mill.tools(len(mill.directions[0])))
        return None

    def reachable(self, field: Field, given: Given) -> Field:
        """φ ← max(φ, the least of the tools' shadows). A shadow is the running maximum of φ.

        Of the solid regions only the undersides cast one, so that their own walls stay as they are.
        """
        symmetry, points = given.layout.conditions.symmetry, given.layout.points
        directions = on_own_side(self.directions, symmetry, points) @ field.frame.T
        if np.linalg.norm(directions, axis=1).min() < 0.5:  # A tool comes along the extrusion.
            return field
        proud, least = _PROUD * field.cell, np.full(field.grid.shape, np.inf)
        slope = np.tan(np.radians(self.draft + _AIM))
        for axis, signs in lines_of(directions):
            spacing, turned, back = _turned(field, axis)
            room, solid = turned(given.room), None if given.solid is None else turned(given.solid)
            # A layer more along the line, or what ends on a wall would cast too small a shadow.
            body = np.minimum(turned(field.values), ndimage.maximum_filter1d(room, 3, 0) + proud)
            for sign in signs:
                seeds = body[::-sign]
                if solid is not None:
                    seeds = np.maximum(
                        seeds, _undersides(solid[::-sign], room[::-sign], field.cell)
                    )
                shadow = back(_shadow(seeds, spacing, slope)[::-sign])
                least = np.minimum(least, given.past_walls(shadow, axis))
        return field.with_values(np.maximum(field.values, least))

    def hidden(self, shape: Shape, cell: float) -> np.ndarray:
        """A mask of the facets that no tool reaches, by a ray from just outside the middle of each.

        Facets blunt the ridge between two tools' walls, so with several a corner will do.
        """
        solid = solid_of(shape.vertices, shape.facets, 0, (-cell, 2 * cell))
        normals, is_designed = in_3d(unit(shape.areas())), shape.faces < 0
        corners = in_3d(shape.vertices)[shape.facets] + ALLOWANCE * cell * normals[:, None]
        rays = _Rays(solid, normals, is_designed, 2 * np.ptp(shape.vertices, axis=0).sum())
        hidden = np.ones(len(normals), dtype=bool)
        starts = [(corners.mean(axis=1), hidden.copy())]
        if len(self.directions) > 1:
            starts += [(each, is_designed) for each in corners.swapaxes(0, 1)]
        for (points, chosen), way in product(starts, in_3d(self.directions)):
            facets = np.flatnonzero(hidden & chosen)
            hidden[rays.reached(facets, points, way, np.radians(self.draft))] = False
        return hidden


@dataclass(frozen=True)
class _Rays:
    """Of this `length`, from the facets of a solid that is labelled with their numbers."""

    solid: Manifold
    normals: np.ndarray
    is_designed: np.ndarray
    length: float

    def reached(
        self, facets: np.ndarray, starts: np.ndarray, way: np.ndarray, draft: float
    ) -> np.ndarray:
        """Those whose ray gets out. From a designed wall, a second ray leans in by the draft, and
        must miss the designed walls.
        """
        facets = facets[self._first_hits(starts[facets], way) < 0]
        leans = self.normals[facets] @ way
        is_wall = self.is_designed[facets] & (leans < np.sin(draft) + _NEAR_DRAFT) & (draft > 0)
        walls = facets[is_wall]
        inwards = unit(np.outer(leans[is_wall], way) - self.normals[walls])
        hits = self._first_hits(starts[walls], way + np.tan(draft) * inwards)
        return np.setdiff1d(facets, walls[(hits >= 0) & self.is_designed[hits]])

    def _first_hits(self, starts: np.ndarray, ways: np.ndarray) -> np.ndarray:
        """The facet that each ray meets first, or −1."""
        rays = zip(starts.tolist(), (starts + self.length * ways).tolist(), strict=True)
        hits = (self.solid.ray_cast(*each) for each in rays)
        return np.array([each[0].face_id if each else -1 for each in hits], dtype=int)


Turn = Callable[[np.ndarray], np.ndarray]


def _turned(field: Field, axis: np.ndarray) -> tuple[np.ndarray, Turn, Turn]:
    """The spacing of a grid whose first axis is this one, and the ways to it and back."""
    grid, nearest = field.grid, int(np.abs(axis).argmax())
    if abs(axis[nearest]) > 1 - 1e-9:
        sign = int(np.sign(axis[nearest]))
        return (
            np.append(grid.spacing[nearest], np.delete(grid.spacing, nearest)),
            lambda values: np.moveaxis(values, nearest, 0)[::sign],
            lambda values: np.moveaxis(values[::sign], 0, nearest),
        )
    frame, size = frame_along(axis), grid.spacing * np.subtract(grid.shape, 1)
    middle, half = frame @ (grid.origin + size / 2), np.abs(frame) @ size / 2
    other = Grid.centred(middle - half, middle + half, np.full(len(axis), grid.spacing.min()))

    def moved(source: Grid, target: Grid, rotation: np.ndarray) -> Turn:
        matrix = rotation * target.spacing / source.spacing[:, None]
        offset = (rotation @ target.origin - source.origin) / source.spacing
        return lambda values: ndimage.affine_transform(
            values, matrix, offset, target.shape, order=1, cval=-field.cell
        )

    return other.spacing, moved(grid, other, frame.T), moved(other, grid, frame)


def _undersides(solid: np.ndarray, room: np.ndarray, cell: float) -> np.ndarray:
    """A field that is positive in the room beyond the solid regions, seen along the first axis, but
    not beside them. It starts a layer within them, so that it leaves no slit.
    """
    depths = np.minimum(solid, room)
    deepest = np.maximum.accumulate(depths)
    eaves = cell * (((deepest - depths) / (_LEAST_EAVE * cell)).clip(0, 2) - 1)
    found = np.minimum(np.minimum(deepest, room) + _PROUD * cell, eaves)
    return np.concatenate([found[1:], found[-1:]])


def _shadow(seeds: np.ndarray, spacing: np.ndarray, slope: float) -> np.ndarray:
    """Layer by layer, S ← max(seeds, S + Δz tan(draft) |∇S|), with the gradient in the layer.

    An upwind gradient alone would round convex walls off as they go, and so lose their draft.
    """
    shadow = np.array(seeds, order="C")
    for last, layer in zip(shadow, shadow[1:], strict=False):
        squares = np.zeros(last.shape)
        for axis, step in enumerate(spacing[1:]):
            rises = np.moveaxis(np.diff(last, axis=axis), axis, 0) / step
            ahead, behind = rises[1:], -rises[:-1]
            steepest = np.maximum(np.maximum(ahead, behind), np.abs(ahead - behind) / 2)
            np.moveaxis(squares, axis, 0)[1:-1] += steepest**2
        np.maximum(layer, last + spacing[0] * slope * np.sqrt(squares), out=layer)
    return shadow
