"""What the design may not change: the domain, and its solid and void regions, as solids."""

import itertools
from functools import cached_property

import numpy as np
from manifold3d import CrossSection, Manifold, OpType
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.spatial import KDTree

from fx_ica._design.lattice import frame_along
from fx_ica._mesh.exact import Block, Exact, ExactRegion, Offset, Revolved
from fx_ica._mesh.geometry import in_3d
from fx_ica._mesh.grid import Grid
from fx_ica._mesh.nearest import nearest_on
from fx_ica._mesh.surface import outer_facets, outward, simplices
from fx_ica._part.booleans import Surface, divided, evaluated, outline_of, solid_of, surface_of
from fx_ica._part.field import Field
from fx_ica._part.shape import facet_areas, unit
from fx_ica._problem.layout import Layout

# Sides round a circle. Their middles are 0.1 % inside it.
_SIDES = 72
# Pieces along the edge of a curved cell, by the dimension.
_CURVED_STEPS = {2: 12, 3: 6}
# Of the domain's size. Regions grow by this, so that one which is flush with a face covers it.
OVERLAP = 1e-6
# The mean thickness of a knife edge, as a share of a cell or of its ring's wall if that is more.
_LIP = 0.04


class Bounds:
    """The facets of all its solids are labelled in turn, from 0.

    Attributes:
        layout: The run's.
        exact: The layout's, or an empty record.
        room: The domain without its void regions.
        solid: The union of the solid regions.
        solid_regions: The exact ones, as they were built.
        is_wall: By label, whether a facet bounds the room. The others bound a solid region.
        faces: By label, a number for the CAD face or the region that a facet lies in.
        height: That of the prism which stands for a 2D room.
    """

    def __init__(self, layout: Layout, cell: float) -> None:
        self.layout, self._cell, self.height = layout, cell, cell
        self.exact = exact = layout.exact or Exact(replaced=np.zeros(len(layout.cells), bool))
        self.is_wall, self.faces = np.zeros(0, dtype=bool), np.zeros(0, dtype=int)
        self.solid_cells = layout.conditions.solid & ~exact.replaced & ~layout.conditions.void
        self.void_cells = layout.conditions.void & ~exact.replaced

        voids = [self._add(self.surface(each), True, 2) for each in exact.void]
        if exact.cad is None:
            domain = self._add(self.of_cells(~self.void_cells)[0], True, 0)
        else:
            domain = self._add((exact.cad.vertices, exact.cad.facets), True, 0, exact.cad.faces)
            voids.append(self._add(self.of_cells(self.void_cells, swollen=True)[0], True, 2))
        self.domain, self.void = domain, Manifold.batch_boolean(voids, OpType.Add)
        self.room = evaluated(domain - self.void)
        self.solid_regions = [self._without_lips(each) for each in exact.solid]
        solids = [self._add(self.surface(each), False, 1) for each in self.solid_regions]
        solids.append(self._add(*self.of_cells(self.solid_cells, swollen=True), 1))
        self.solid = evaluated(Manifold.batch_boolean(solids, OpType.Add))

    def solid_gaps(self, points: np.ndarray) -> np.ndarray:
        """The distance from the solid regions, negative inside. It is right within a few cells."""
        gaps, reach = np.full(len(points), np.inf), 3 * self._cell
        for region in self.exact.solid:
            gaps = np.minimum(gaps, region.gaps(points))
        if len(corners := self._inner_walls):
            tree, width = KDTree(corners.mean(axis=1)), np.ptp(corners, axis=1).max()
            near = np.flatnonzero(
                tree.query(points, distance_upper_bound=reach + width)[0] < np.inf
            )
            arms = points[near] - nearest_on(corners, points[near], 3)[1]
            signs = np.where(self.solid_cells[self._centres.query(points[near])[1]], -1, 1)
            gaps[near] = np.minimum(gaps[near], signs * np.linalg.norm(arms, axis=1))
        return gaps.clip(None, reach)

    def room_depths(self, points: np.ndarray, reach: float) -> np.ndarray:
        """How deep a grid's points (..., axis) lie in the room. It is right next to its walls, and
        elsewhere ± `reach`.
        """
        dim, flat = self.layout.dim, points.reshape(-1, points.shape[-1])
        places = in_3d(flat) + [0, 0, self.height / 2 * (dim == 2)]
        inside = np.array(self.room.winding_number(places), bool).reshape(points.shape[:-1])
        depths = np.full(inside.shape, reach)
        if (near := maximum_filter(inside, 3) != minimum_filter(inside, 3)).any():
            vertices, facets, _ = surface_of(self.room.refine_to_length(2 * self._cell), dim)
            feet = nearest_on(vertices[facets], points[near], 6)[1]
            depths[near] = np.linalg.norm(points[near] - feet, axis=1).clip(None, reach)
        return np.where(inside, depths, -depths)

    def of_cells(self, chosen: np.ndarray, *, swollen: bool = False) -> tuple[Surface, np.ndarray]:
        """The boundary of some cells, and a mask of its facets that bound the room too.

        If it is `swollen`, those stand clear of a CAD file's finer facets.
        """
        layout, dim = self.layout, self.layout.dim
        if not chosen.any():
            return (np.zeros((0, dim)), np.zeros((0, dim), dtype=int)), np.zeros(0, dtype=bool)
        cells = (layout.cell_nodes if layout.is_curved else layout.cells)[chosen]
        names, count = outer_facets(cells, dim), self._is_outer.shape[1]
        steps = _CURVED_STEPS[dim] if layout.is_curved else 1
        vertices, facets, rows = simplices(
            layout.points, outward(layout.points, cells, names), dim - 1, steps
        )
        is_outer = self._is_outer[chosen][names // count, names % count][rows]
        if swollen and self.exact.cad is not None:
            normals = np.zeros(vertices.shape)
            np.add.at(
                normals, facets[is_outer], unit(facet_areas(vertices, facets[is_outer]))[:, None]
            )
            vertices = vertices + unit(normals) * self._cell * (0.03 if layout.is_curved else 0.1)
        return (vertices, facets), is_outer

    @cached_property
    def _is_outer(self) -> np.ndarray:
        """(cell, facet): whether it bounds the cells that the domain is made from."""
        cells, dim = self.layout.cells, self.layout.dim
        present = ~self.void_cells | (self.exact.cad is not None)
        own = np.zeros((present.sum(), dim + 1 if cells.shape[1] == dim + 1 else 2 * dim), bool)
        own.flat[outer_facets(cells[present], dim)] = True
        is_outer = np.zeros((len(cells), own.shape[1]), dtype=bool)
        is_outer[present] = own
        return is_outer

    @cached_property
    def _inner_walls(self) -> np.ndarray:
        (vertices, facets), is_outer = self.of_cells(self.solid_cells)
        return vertices[facets[~is_outer]]

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.layout.points[self.layout.cells].mean(axis=1))

    def _add(
        self, surface: Surface, is_wall: bool | np.ndarray, rank: int, faces: np.ndarray | int = 0
    ) -> Manifold:
        """A 2D prism of a higher `rank` is taller, so that the ends of no two coincide."""
        first, count = len(self.faces), len(surface[1])
        self.is_wall = np.append(self.is_wall, np.broadcast_to(is_wall, count))
        faces = np.broadcast_to(faces, count) + self.faces.max(initial=0) + 1
        self.faces = np.append(self.faces, faces)
        return solid_of(*surface, first, (-rank * self.height, (1 + rank) * self.height))

    def _without_lips(self, region: ExactRegion) -> ExactRegion:
        """The ring round a bore as a plain tube, if its rounded ends add nothing or a knife edge.

        They graze the wall of a counterbore that is about as wide as the ring.
        """
        if self.layout.dim == 2 or not isinstance(region, Revolved) or not region.inner:
            return region
        radii = max(region.inner - region.rounding, 0), region.outer + region.rounding
        tube = Revolved(region.start, region.axis, region.length, *radii)
        overlap = OVERLAP * self.layout.extent
        ends = (_revolved(region, 0) - _revolved(tube, overlap)) ^ self.room
        lip = _LIP * max(self._cell, region.rounding)
        is_thin = [2 * each.volume() <= lip * each.surface_area() for each in ends.decompose()]
        return tube if all(is_thin) else region

    def surface(self, region: ExactRegion) -> Surface:
        """In facets of at most a cell, so that each can take the conditions of one cell."""
        dim, overlap = self.layout.dim, OVERLAP * self.layout.extent
        if isinstance(region, Offset):
            return _contoured(region, min(self._cell / 3, region.rounding))
        solid = _block(region, overlap) if isinstance(region, Block) else _revolved(region, overlap)
        if dim == 3:
            return surface_of(solid.refine_to_length(self._cell))[:2]
        return outline_of([divided(each, self._cell) for each in solid.slice(0).to_polygons()])


def _rounded(low: np.ndarray, high: np.ndarray, rounding: float) -> np.ndarray:
    """The polygon of a rectangle, grown by the rounding."""
    corners = np.array([high, (low[0], high[1]), low, (high[0], low[1])])
    turns = np.pi / 2 * (np.arange(4)[:, None] + np.linspace(0, 1, _SIDES // 4 + 1))
    return np.concatenate(corners[:, None] + rounding * np.dstack([np.cos(turns), np.sin(turns)]))


def _block(box: Block, overlap: float) -> Manifold:
    ends = [*zip(box.low - overlap, box.high + overlap, strict=True), (-1, 1)][:3]
    corners = np.array(list(itertools.product(*ends)))
    if box.rounding:
        corners = np.concatenate(
            corners[:, None] + surface_of(Manifold.sphere(box.rounding, 40))[0]
        )
    return Manifold.hull_points(corners - corners[0]).translate(corners[0])


def _revolved(tube: Revolved, overlap: float) -> Manifold:
    low, high = np.array([(tube.inner or -tube.outer, 0), (tube.outer, tube.length)])
    if tube.rounding:
        profile = _rounded(low, high, tube.rounding + overlap)
    else:
        profile = _rounded(low - overlap, high + overlap, 0)
    profile = profile[
        np.linalg.norm(profile - np.roll(profile, 1, axis=0), axis=1) > 1e-9 * np.ptp(profile)
    ]
    frame = np.roll(frame_along(tube.axis), -1, axis=0)
    placing = np.column_stack([*frame, tube.start])
    return CrossSection(profile).revolve(_SIDES).transform(placing)


def _contoured(region: Offset, step: float) -> Surface:
    dim, reach = region.corners.shape[2], region.rounding + 2 * step
    low, high = region.corners.min(axis=(0, 1)) - reach, region.corners.max(axis=(0, 1)) + reach
    grid = Grid.centred(low, high, np.full(dim, step / (4 - dim)))
    points, values = grid.points(), np.full(grid.size, -reach)
    bound = reach + np.ptp(region.corners, axis=1).max()
    near = KDTree(region.corners.mean(axis=1)).query(points, distance_upper_bound=bound)[0] < bound
    values[near] = -region.gaps(points[near])
    field = Field(grid=grid, values=values.reshape(grid.shape), frame=np.eye(dim), cell=step)
    return field.surface() if dim == 3 else outline_of(field.loops())
