"""A rigid obstacle as the user states it, and as a term."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._physics.contact.cards import obstacle_deck
from fx_ica._physics.contact.penalty import CONTACT, divisions_of, rim_shares
from fx_ica._physics.contact.pressing import Pressing
from fx_ica._physics.contact.shapes import SHAPES, RoundedBox
from fx_ica._physics.model import Model
from fx_ica._problem.conditions import numbered
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.term import Deck, Symbol, Term
from fx_ica._words import place


@dataclass(frozen=True, kw_only=True)
class Obstacle:
    """A rigid body that material touches without friction, and void passes through.

    Give one of the four shapes, as a dictionary.

    Args:
        plane: A `point` on it, and the `normal` that leads out of the obstacle.
        cylinder: Its `centre` and `radius`, and in 3D its `axis`. It has no ends.
        sphere: Its `centre` and `radius`.
        box: Its range along `x`, `y` or `z`, and the `radius` of its edges: by default half a cell.
        displacement: How far it has moved at full load. By default it stays.
        case: The name of its load case. With none it is there in every case.
    """

    table = "obstacle"

    plane: Mapping[str, Any] | None = None
    cylinder: Mapping[str, Any] | None = None
    sphere: Mapping[str, Any] | None = None
    box: Mapping[str, Any] | None = None
    displacement: Sequence[float] | None = None
    case: str | None = None

    def _shape(self, key: str, domain: Domain) -> RoundedBox:
        given = [name for name in SHAPES if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(f"{key}: give exactly one of {', '.join(SHAPES)}")
        return SHAPES[given[0]](f"{key}, {given[0]}", getattr(self, given[0]), domain)


@dataclass(frozen=True)
class RigidObstacle(Term, key="obstacles", table="obstacle"):
    """Obstacle `number`, with the fields of its `RoundedBox` as lists."""

    number: int
    frame: list[list[float]]
    low: list[float]
    high: list[float]
    radius: float
    displacement: list[float]

    item = Obstacle
    touches = True

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        found = []
        for number, (key, item) in enumerate(numbered(cls.table, given, Obstacle), start=1):
            shape = item._shape(key, domain)
            moved = (0,) * domain.dim if item.displacement is None else item.displacement
            motion = valid.vector(f"{key}, displacement", moved, domain.dim).tolist()
            frame, low, high = (each.tolist() for each in (shape.frame, shape.low, shape.high))
            case = conditions.case_of(key, item.case)
            found.append(cls(number, frame, low, high, shape.radius, motion, case=case))
        return found

    @property
    def name(self) -> str:
        return f"{self.table} {self.number}"

    @property
    def shape(self) -> RoundedBox:
        return RoundedBox(
            np.array(self.frame), np.array(self.low), np.array(self.high), self.radius
        )

    @property
    def drives(self) -> bool:
        return any(self.displacement)

    def check(self, layout: Layout, suffix: str) -> None:
        nodes, void, shape = layout.cell_nodes, layout.conditions.void, self.shape
        sizes = np.linalg.norm(np.ptp(layout.points[nodes], axis=1), axis=1)
        gaps = shape.distances(layout.points)[nodes].min(axis=1)
        nearest = np.where(void, np.inf, gaps).argmin()
        spacing = sizes[nearest] / np.sqrt(layout.dim) / divisions_of(layout.dim, layout.order)
        if shape.inradius < spacing:
            raise InputError(
                f"{self.name}: it is so thin that it would slip between the points of contact. "
                f"Make it at least {2 * spacing:.3g} across, or use smaller cells"
            )
        (near,) = np.nonzero((gaps < sizes) & ~void)
        shares = rim_shares(layout.dim, nodes.shape[1], divisions_of(layout.dim, layout.order))
        points = shares @ layout.points[nodes[near]]
        depths = -shape.distances(points.reshape(-1, layout.dim)).reshape(points.shape[:2])
        # The cells round a void region stand out into it, but the real shape does not.
        is_by_void = np.isin(nodes[near], nodes[void]).any(axis=1)
        is_by_void &= shape.distances(layout.points[layout.cells[near]].mean(axis=1)) > 0
        depths[is_by_void] = 0
        if depths.max(initial=0) > CONTACT.most_depth * layout.extent:
            where = layout.place(points.reshape(-1, layout.dim)[depths.argmax()])
            raise InputError(
                f"{self.name}: the part starts inside it, by {depths.max():.3g} at {where}. Move "
                "it, or make that place a void region. To press it in, give it a `displacement`"
                + ". A plane's normal leads out of the obstacle"
                * (self.radius == 0)
            )

    def potential(self, model: Model) -> Pressing:
        return Pressing(model, self.name, self.shape, np.array(self.displacement))

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        motion = np.array(self.displacement)
        passed = np.vstack([layout.points, layout.points - motion])
        shape = self.shape.cropped(passed, 0.05 * layout.extent)
        cores, normals = shape.lattice(turns := 12 if layout.dim == 2 else 4, 1)
        surface = cores + shape.radius * normals
        # The outline of each section through the first and the last corner of the core.
        sections = [surface] if layout.dim == 2 else []
        for axis in range(3) if layout.dim == 3 else ():
            sections += [surface.take(at, axis) for at in {turns, surface.shape[axis] - 1 - turns}]
        sides = [side for each in sections for side in (*each[[0, -1]], each[:, 0], each[:, -1])]
        lines = [pair for side in sides for pair in pairwise(side) if (pair[0] != pair[1]).any()]
        label = self.name + f", moved by {place(motion)}" * self.drives
        arrow = cores.reshape(-1, layout.dim).mean(axis=0), motion
        yield Symbol(label, arrows=[arrow], style={"color": "#495057"}, lines=lines, travel=motion)

    def deck(self, layout: Layout, unit: float) -> Deck:
        return obstacle_deck(layout, self.number, self.shape, np.array(self.displacement), unit)
