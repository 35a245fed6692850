"""Rigid bodies and slides in a deck, from linear equations and stiff springs.

CalculiX's own rigid body does not converge on plane elements, and Abaqus spells it differently. So
a body's nodes are a linear function of a frame: one node for its translation, and one at the tip of
each axis, which springs keep at their lengths and angles. Each restraint is a spring to an anchor
node, which only the steps of its load case hold.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.rotations import rotation_by, skew
from fx_ica._physics.rigid import RigidBody
from fx_ica._physics.slide import Slide
from fx_ica._problem.layout import Layout

# A spring's stiffness, over that of a block of the material which is as large as what it holds.
_STIFFER = 1e3

# A node and an axis, counting from 1, and a number: a coefficient or a displacement.
Entry = tuple[int, int, float]


class ConstraintCards:
    """`young` is in the deck's units. New nodes and elements are numbered after the given ones.

    Attributes:
        cards: Keyword lines with their rows, for the model.
        held: For each load case, the displacements of the new nodes that are held.
    """

    def __init__(self, layout: Layout, young: float, elements: int, *, linear: bool) -> None:
        self._layout, self._young, self._linear = layout, young, linear
        self._nodes, self._elements = list[tuple](), elements
        self._equations: list[tuple] = []
        self._springs: dict[tuple[str, float], list[tuple]] = {}
        self.held: list[list[Entry]] = [[] for _ in layout.conditions.cases]
        for term in layout.conditions.terms:
            if isinstance(term, RigidBody) and term.mask.any():
                self._add_body(term)
            elif isinstance(term, Slide):
                self._add_slide(term)
        self.cards: dict[str, list[tuple]] = {"*NODE": self._nodes} if self._nodes else {}
        for number, ((kind, stiffness), rows) in enumerate(self._springs.items(), start=1):
            self.cards[f"*ELEMENT, TYPE={kind}, ELSET=LINK{number}"] = rows
            axes = (1, 1) if kind == "SPRING2" else ()
            self.cards[f"*SPRING, ELSET=LINK{number}"] = [axes, (stiffness,)]
        if self._equations:
            self.cards["*EQUATION"] = self._equations

    def _stiffness(self, size: float) -> float:
        layout = self._layout
        return _STIFFER * self._young * (size if layout.dim == 3 else layout.conditions.thickness)

    def _node(self, point: np.ndarray, held: Iterable[int] = ()) -> int:
        """A new one, which every step holds along the axes `held`."""
        number = len(self._layout.points) + len(self._nodes) + 1
        self._nodes.append((number, *point.tolist()))
        for rows in self.held:
            rows += [(number, axis + 1, 0.0) for axis in held]
        return number

    def _spring(self, kind: str, first: int, second: int, stiffness: float) -> None:
        self._elements += 1
        self._springs.setdefault((kind, stiffness), []).append((self._elements, first, second))

    def _equate(self, node: int, axis: int, terms: Iterable[Entry]) -> None:
        """That displacement is the sum of the terms."""
        entries = [(node, axis, -1.0), *((n, a, float(c)) for n, a, c in terms if abs(c) > 1e-12)]
        self._equations += [(len(entries),), *entries]

    def _restrain(
        self, case: int | None, terms: list[Entry], value: float, stiffness: float
    ) -> None:
        """In a load case, or with None in all, the sum of the terms has a value."""
        low = self._layout.points.min(axis=0)
        gauge, anchor = self._node(low, (1, 2)), self._node(low, (1, 2))
        self._equate(gauge, 1, terms)
        self._spring("SPRING2", gauge, anchor, stiffness)
        for rows in self.held if case is None else [self.held[case]]:
            rows.append((anchor, 1, float(value)))

    def _add_body(self, body: RigidBody) -> None:
        layout, dim, flat = self._layout, self._layout.dim, range(self._layout.dim, 3)
        points = layout.points[body.mask]
        centre, size = points.mean(axis=0), float(np.ptp(points, axis=0).max())
        shifting, origin = self._node(centre), self._node(centre, range(3))
        tips = [self._node(centre + size * axis, flat) for axis in np.eye(dim)]
        for first, second in combinations([origin, *tips], 2):
            self._spring("SPRINGA", first, second, self._stiffness(size))

        def motion(direction: np.ndarray, arm: np.ndarray, is_point: float) -> list[Entry]:
            shares = zip([shifting, *tips], [is_point, *(arm / size)], strict=True)
            return [(n, a + 1, s * direction[a]) for n, s in shares for a in range(dim)]

        for node, point in zip(np.flatnonzero(body.mask).tolist(), points, strict=True):
            for axis, direction in enumerate(np.eye(dim), start=1):
                self._equate(node + 1, axis, motion(direction, point - centre, 1.0))
        for case, conditions in layout.conditions.by_supports().items():
            held, drive = body.held(conditions)
            held, change = held.independent(centre, size), np.zeros((dim, dim))
            rows = list(zip(held.directions, held.arms(centre), held.are_points[:, 0], strict=True))
            if drive.turn is not None:
                change = skew(drive.turn) if self._linear else rotation_by(drive.turn) - np.eye(dim)
                rows = [row for row in rows if row[2]]
                for each in self.held if case is None else [self.held[case]]:
                    for (axis, tip), value in np.ndenumerate(size * change):
                        each.append((tips[tip], axis + 1, float(value)))
            for direction, arm, is_point in rows:
                terms, value = motion(direction, arm, is_point), is_point * direction @ drive.shift
                self._restrain(case, terms, value, self._stiffness(size))

    def _add_slide(self, slide: Slide) -> None:
        layout, surface = self._layout, slide.surface
        nodes = np.flatnonzero(slide.mask & ~layout.conditions.tied)
        points = layout.points[nodes]
        stiffness = self._stiffness(layout.extent) / np.sqrt(max(len(nodes), 1))
        if surface.is_flat or self._linear:
            for node, normal in zip(nodes.tolist(), surface.normals(points), strict=True):
                terms = [(node + 1, axis + 1, value) for axis, value in enumerate(normal)]
                self._restrain(slide.case, terms, 0.0, stiffness)
            return
        if slide.case is not None and layout.conditions.supports_vary:
            raise InputError(
                f"support {slide.number}: a deck cannot let go of a round face that slides in only "
                "one load case. Export the shape in another format"
            )
        # Each node hangs on a spoke, whose hub follows it along the axis.
        along = np.eye(layout.dim) - surface.across
        follows = np.flatnonzero(np.abs(along).max(axis=1) > 1e-9).tolist()
        for node, point in zip(nodes.tolist(), points, strict=True):
            place = surface.centre + along @ (point - surface.centre)
            hub = self._node(place, [axis for axis in range(3) if axis not in follows])
            self._spring("SPRINGA", hub, node + 1, stiffness)
            for axis in follows:
                self._equate(
                    hub, axis + 1, [(node + 1, a + 1, c) for a, c in enumerate(along[axis])]
                )
