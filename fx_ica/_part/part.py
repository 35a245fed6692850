"""The part that a design stands for: what is exported, drawn and verified.

    part = (body ∪ solid regions) ∩ domain − void regions

The body is where a smooth field is positive. Everything else is exact, whatever the mesh.
"""

import atexit
import copy
import pickle
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from manifold3d import Manifold
from scipy.spatial import KDTree

from fx_ica._mesh import geometry
from fx_ica._mesh.cells import corner_measures
from fx_ica._mesh.nearest import candidate_feet
from fx_ica._mesh.pieces import free_rigid_motion
from fx_ica._mesh.surface import outer_facets, outward, simplices
from fx_ica._part.blurring import Blur, cell_sizes, smooth_field
from fx_ica._part.booleans import outline_of, solid_of, surface_of, with_image
from fx_ica._part.bounds import OVERLAP, Bounds
from fx_ica._part.collapsing import collapsed
from fx_ica._part.field import Field
from fx_ica._part.fillets import filleted
from fx_ica._part.hinges import corner_hinges
from fx_ica._part.linear import on_linear_cells
from fx_ica._part.rules import Rules
from fx_ica._part.shape import Shape, facet_areas, parted, unit
from fx_ica._part.tooling import Given
from fx_ica._problem.layout import Layout
from fx_ica._problem.snapshot import Finished, Snapshot

# In cells: the furthest that the surface is moved to keep the volume, and the smallest feature.
_FURTHEST_OFFSET, _FINEST = 0.6, 7e-4
# In cells. A node this far outside counts as on the surface.
_ON_SURFACE = 0.1
# By the dimension.
_VOLUME_TOLERANCE = {2: 5e-5, 3: 1e-3}
_MOST_TRIALS = 10
# By the dimension: how much finer a finished part is meshed than while it was improved.
FINISHED_FINENESS = {2: 1.5, 3: 1.2}


class _Cut(NamedTuple):
    offset: float
    field: Field
    solid: Manifold
    measure: float


class Part:
    """A design as a solid, with the same volume unless it is finished.

    It is not mirrored in the symmetry planes.

    Attributes:
        layout: The run's, on first-order cells.
        bounds: The domain and the regions.
        corner_hinges: The points of each place where the cells hang on a corner.
    """

    _last: ClassVar["Part | None"] = None

    def __init__(
        self,
        layout: Layout,
        density: np.ndarray,
        rules: Rules | None = None,
        finished: Finished | None = None,
        voxels: Snapshot | None = None,
    ) -> None:
        """If the design was made on `voxels`, its field is read from those."""
        self.layout, self.rules = on_linear_cells(layout), rules or Rules()
        self.printer, density = self.rules.printer, np.asarray(density, dtype=float)
        self._wanted = float(density * ~layout.conditions.void @ layout.volumes)
        self.is_finished = finished is not None
        self._source = finished.values if finished else density.copy()
        if finished is None:
            cells, values = (voxels.layout, voxels.density) if voxels else (layout, density)
            self.corner_hinges = [cells.points[nodes] for nodes in corner_hinges(cells, values)]
            hinges = np.concatenate([layout.points[:0], *self.corner_hinges])
            field, *levels = smooth_field(cells, values, self.rules, hinges, Blur())
        else:
            self.corner_hinges, field, levels = [], Field.of(finished), [finished.level, 0.0]
        self._design, (self._level, self._slope) = field, levels
        self.bounds = Bounds(layout, field.cell)

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Part":
        """The finished part, if the result has one."""
        rules = Rules.of(snapshot.settings)
        return cls.shared(
            snapshot.layout, snapshot.density, rules, snapshot.finished, snapshot.voxels
        )

    @classmethod
    def shared(
        cls,
        layout: Layout,
        density: np.ndarray,
        rules: Rules,
        finished: Finished | None = None,
        voxels: Snapshot | None = None,
    ) -> "Part":
        """The last part again if it is the same: the flaws, verdict and pictures cut it once."""
        last, values = cls._last, finished.values if finished else density
        if not (
            last
            and last.bounds.layout is layout
            and last.is_finished == bool(finished)
            and last._design.has_fillets == bool(finished and finished.has_fillets)
            and np.array_equal(last._source, values)
            and pickle.dumps(last.rules) == pickle.dumps(rules)
        ):
            Part._last = last = cls(layout, density, rules, finished, voxels)
        return last

    def with_design(self, design: Field) -> "Part":
        """The finished part that has this field, whatever its volume."""
        level, part = self.shape.level, copy.copy(self)
        Part._last, part._design, part._level, part._slope = part, design, level, 0.0
        part.is_finished, part.corner_hinges, part._source = True, [], design.values
        del part._cut, part._labelled
        return part

    @property
    def given_design(self) -> Field:
        """That of `with_design`."""
        return self._design

    @property
    def fineness(self) -> float:
        """Of the mesh on which it is judged."""
        return FINISHED_FINENESS[self.layout.dim] if self.is_finished else 1.0

    @property
    def design(self) -> Field:
        """The field that finishing moves. It has no roofs yet, and fillets only on a 3D grid.

        There a toe has the peak stress, and a fillet made afresh would undo the steps that mend it.
        """
        field = self._design.with_values(self._design.values + self._cut.offset)
        if len(field.frame) == 3:
            field = replace(self._filleted(field), has_fillets=True)
        return self._reachable(field)

    @property
    def field(self) -> Field:
        """With its fillets, and obeying the rules."""
        return self._cut.field

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of the cells at each node."""
        layout, count = self.layout, len(self.layout.points)
        weights = corner_measures(layout.points[layout.cells], layout.dim)
        sums = np.bincount(layout.cells.ravel(), (weights.T * cell_sizes(layout)).T.ravel(), count)
        return sums / np.bincount(layout.cells.ravel(), weights.ravel(), count).clip(1e-300)

    @cached_property
    def skin(self) -> np.ndarray:
        """The outward facets of the cells that are not void, with their corners going round."""
        layout = self.layout
        cells = layout.cells[~layout.conditions.void]
        # The run's own cells are far fewer than their pieces, and say which of those to look at.
        whole = self.bounds.layout.cell_nodes[~self.bounds.layout.conditions.void]
        is_outer = np.zeros(len(layout.points), dtype=bool)
        is_outer[outward(layout.points, whole, outer_facets(whole, layout.dim))] = True
        cells = cells[is_outer[cells].sum(axis=1) >= layout.dim]
        rows = outward(layout.points, cells, outer_facets(cells, layout.dim))
        return geometry.swap_corner_order(rows[is_outer[rows].all(axis=1)], layout.dim - 1)

    @property
    def shape(self) -> Shape:
        return self._labelled[0]

    def pieces(self) -> np.ndarray:
        """For each node, the number of the piece that holds it, or −1."""
        return self._labelled[1].copy()

    def without_islands(self) -> Shape:
        """An island is not held, and has no solid region and nothing that acts on it."""
        layout, piece_of, shape = self.layout, self.pieces(), self.shape
        conditions = layout.conditions
        is_meant = layout.acting_nodes() | layout.solid_nodes()
        kept = [
            piece
            for piece in range(piece_of.max() + 1)
            if is_meant[nodes := piece_of == piece].any()
            or nodes.sum() > 1
            and not free_rigid_motion(layout.points[nodes], conditions.held[nodes])
        ]
        return (
            shape.only(np.isin(piece_of[shape.nodes[shape.facets[:, 0]]], kept)) if kept else shape
        )

    def body(self, field: Field) -> Manifold:
        """Where a field is positive. Its facets are labelled after those of the bounds."""
        points, first, height = self.layout.points, len(self.bounds.faces), self.bounds.height
        if len(field.frame) == 3:
            vertices, facets = field.surface()
            body = solid_of(vertices @ field.frame, facets, first)
        elif self.layout.dim == 2:
            vertices, facets = outline_of(field.loops())
            body = solid_of(vertices @ field.frame, facets, first, (-3 * height, 4 * height))
        else:
            along = np.cross(*field.frame)
            # In storeys, since rays and meshers look for facets by their centres.
            ends = (points @ along).min() - 0.3 * height, (points @ along).max() + 0.3 * height
            heights = np.linspace(*ends, 2 + int(2 * np.ptp(ends) / height)).tolist()
            body = solid_of(*outline_of(field.loops()), first, heights)
            body = body.transform(np.column_stack([*field.frame, along, np.zeros(3)]))
        for axis, position in self.rules.mirror.items():
            reach = points[:, geometry.AXES.index(axis)] - position
            body = with_image(body, axis, position, 1 if reach.max() >= -reach.min() else -1)
        return body

    def cavities(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The facets of what the part leaves empty: their corners, origins and spaces' numbers."""
        empty = self.bounds.room - (self.body(self.field) + self.bounds.solid)
        vertices, facets, labels, pieces = self._decomposed(empty)
        return vertices[facets], self._origins(vertices[facets], labels), pieces[facets[:, 0]]

    def _decomposed(self, solid: Manifold) -> tuple[np.ndarray, ...]:
        """Vertices, facets, their labels and each vertex's piece, with no dust and no tiny edge."""
        dim, cell = self.layout.dim, self.field.cell
        solids = solid.decompose()
        surfaces = [self._surface(each) for each in solids if each.volume() > 1e-2 * cell**3]
        vertices, facets, labels = zip(surface_of(Manifold(), dim), *surfaces, strict=True)
        counts = np.array([len(each) for each in vertices])
        starts = np.cumsum(counts) - counts
        return (
            np.concatenate(vertices),
            np.concatenate([each + start for each, start in zip(facets, starts, strict=True)]),
            np.concatenate(labels).clip(None, len(self.bounds.faces)),
            np.arange(-1, len(surfaces)).repeat(counts),
        )

    def _surface(self, solid: Manifold) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        vertices, facets, labels = surface_of(solid, self.layout.dim)
        firmness = np.where(labels < len(self.bounds.faces), 1.0, 1e-3)
        lowest = 4 * OVERLAP * self.layout.extent
        facets, sources = collapsed(
            vertices, facets, firmness, max(_FINEST * self.field.cell, lowest), lowest
        )
        used, facets = np.unique(facets, return_inverse=True)
        return vertices[used], facets.reshape(-1, self.layout.dim), labels[sources]

    def _origins(self, corners: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """For each facet that bounds the room, the one of the skin that stands for it. Else −1."""
        dim, is_wall = self.layout.dim, np.append(self.bounds.is_wall, False)[labels]
        origins, corners = np.full(len(labels), -1), corners[is_wall]
        rows = geometry.swap_corner_order(self.skin, dim - 1)
        vertices, facets, rows = simplices(self.layout.points, rows, dim - 1)
        centres, numbers = corners.mean(axis=1), np.arange(corners.size // dim).reshape(-1, dim)
        near, feet = candidate_feet(vertices[facets], centres, 10)
        own = unit(facet_areas(corners.reshape(-1, dim), numbers))
        # At an edge of the domain, the facet that faces the same way is meant.
        turns = 1 - np.einsum("fra,fa->fr", unit(facet_areas(vertices, facets))[near], own)
        costs = np.linalg.norm(feet - centres[:, None], axis=2) / self.field.cell + turns**2 / 4
        origins[is_wall] = rows[near[np.arange(len(near)), costs.argmin(axis=1)]]
        return origins

    @cached_property
    def _cut(self) -> _Cut:
        """With the surface moved evenly until the volume is the design's, by the secant method."""
        dim, furthest = self.layout.dim, _FURTHEST_OFFSET * self._design.cell
        trials = [self._offset_by(0.0)]
        if self.is_finished:
            return trials[0]
        vertices, facets, labels = surface_of(trials[0].solid, dim)
        areas = facet_areas(vertices, facets[labels >= len(self.bounds.faces)])
        rate, low, high = float(np.linalg.norm(areas, axis=1).sum()), -furthest, furthest
        while rate > 0 and len(trials) < _MOST_TRIALS:
            last = trials[-1]
            lack = self._wanted - last.measure
            low, high = (last.offset, high) if lack > 0 else (low, last.offset)
            if abs(lack) < _VOLUME_TOLERANCE[dim] * self._wanted or low == high:
                break
            offset = np.clip(last.offset + lack / rate, -furthest, furthest)
            is_new = (
                low < offset < high
                or all(offset != each.offset for each in trials)
                and low <= offset <= high
            )
            trials.append(new := self._offset_by(offset if is_new else (low + high) / 2))
            rate = max((new.measure - last.measure) / (new.offset - last.offset), rate / 10)
        # Nothing at all is the worst miss.
        return min(trials, key=lambda each: (not each.measure, abs(each.measure - self._wanted)))

    def _filleted(self, field: Field) -> Field:
        if field.has_fillets or self._solid_gaps is None:
            return field
        return filleted(field, self._solid_gaps)

    def _offset_by(self, offset: float) -> _Cut:
        field = self._filleted(self._design.with_values(self._design.values + offset))
        if self.printer:
            field = self.printer.printable(field, (self.layout.points @ self.printer.up).min())
        field = self._reachable(field)
        solid = (self.body(field) + self.bounds.solid) ^ self.bounds.room
        return _Cut(
            offset, field, solid, solid.volume() / self.bounds.height ** (3 - self.layout.dim)
        )

    @cached_property
    def _solid_gaps(self) -> np.ndarray | None:
        """On the field's grid. Only what is solid in all linked places gets fillets."""
        if not self.layout.conditions.solid.any():
            return None
        return np.max(
            [self.bounds.solid_gaps(each) for each in self._linked_points([0.1, 0.9])], axis=0
        ).reshape(self._design.grid.shape)

    def _reachable(self, field: Field) -> Field:
        """With any undercut filled."""
        return self.rules.tools.reachable(field, self._given) if self.rules.tools else field

    @cached_property
    def _given(self) -> Given:
        """A place is in the room if any that is linked to it is."""
        grid, images = self._design.grid, self._linked_points([0.1, 0.5, 0.9])
        reach, gaps = 2 * grid.spacing.max(), self._solid_gaps
        depths = [self.bounds.room_depths(each.reshape(*grid.shape, -1), reach) for each in images]
        return Given(np.max(depths, axis=0), None if gaps is None else -gaps, self.layout)

    def _linked_points(self, shares: list[float]) -> list[np.ndarray]:
        """The grid's points and their mirror images, at these shares of any extrusion's length."""
        points, along = self._design.grid.points() @ self._design.frame, self.rules.extrusion
        images = geometry.mirror_images(points, self.rules.mirror)
        if along is None:
            return images
        heights = np.interp(shares, (0, 1), np.quantile(self.layout.points @ along, [0, 1]))
        return [each + np.outer(h - each @ along, along) for each in images for h in heights]

    @cached_property
    def _labelled(self) -> tuple[Shape, np.ndarray]:
        """The shape, and the piece of each node."""
        vertices, facets, labels, pieces = self._decomposed(self._cut.solid)
        origins = self._origins(vertices[facets], labels)
        piece_of, nodes = self._nodes(vertices, pieces)
        level = self._level - self._cut.offset * self._slope
        shape = Shape(
            vertices=vertices,
            facets=facets,
            origins=origins,
            faces=np.append(self.bounds.faces, -1)[labels],
            sizes=self.sizes[nodes],
            nodes=nodes,
            level=level,
        )
        return parted(shape), piece_of

    def _nodes(self, vertices: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The piece of each node, and for each vertex the nearest node of its own piece."""
        layout, count = self.layout, len(self.layout.points)
        piece_of, nodes = np.full(count, -1), np.zeros(len(vertices), dtype=int)
        if not len(vertices):
            return piece_of, nodes
        is_corner = np.bincount(layout.cells[~layout.conditions.void].ravel(), minlength=count) > 0
        inside = self.field.at(layout.points) > -_ON_SURFACE * self.field.cell
        for region in self.bounds.exact.solid:
            inside |= region.gaps(layout.points) < 1e-3 * self.field.cell
        inside = (inside | layout.solid_nodes()) & is_corner
        nearest = KDTree(vertices).query(layout.points[inside])[1] if pieces.any() else 0
        piece_of[inside] = pieces[nearest]
        for piece in range(pieces.max() + 1):
            own = vertices[pieces == piece]
            if not (piece_of == piece).any():
                # A speck between the nodes takes the nearest one that no piece needs.
                is_spare = np.bincount(piece_of + 1)[piece_of + 1] > 1
                spare = np.flatnonzero(
                    is_corner & (piece_of < 0 if (is_corner & ~inside).any() else is_spare)
                )
                piece_of[spare[np.linalg.norm(layout.points[spare] - own[0], axis=1).argmin()]] = (
                    piece
                )
                inside = piece_of >= 0
        for piece in range(pieces.max() + 1):
            members = np.flatnonzero(piece_of == piece)
            nodes[pieces == piece] = members[
                KDTree(layout.points[members]).query(vertices[pieces == piece])[1]
            ]
        return piece_of, nodes


# Manifold reports as a leak whatever outlives its module.
atexit.register(setattr, Part, "_last", None)


def part_shape(snapshot: Snapshot) -> Shape:
    """The whole part without its islands, mirrored in its symmetry planes."""
    return Part.of(snapshot).without_islands().mirrored(snapshot.layout.conditions.symmetry)
