"""Regions that move as one body, and the supports that hold, turn or pivot them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.geometry import components
from fx_ica._mesh.rotations import has_orientation
from fx_ica._parallel import total
from fx_ica._physics.constraints.body import Body, Drive
from fx_ica._physics.constraints.checks import check_can_move
from fx_ica._physics.model import Model
from fx_ica._physics.rigid_support import RigidSupport, supports_on
from fx_ica._problem.conditions import Support, numbered
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.problem import Statement
from fx_ica._problem.regions import Region
from fx_ica._problem.restraints import Restraints
from fx_ica._problem.selection import nodes_in
from fx_ica._problem.term import Constraint, Remarks, Symbol

_MARKS = {"marker": "D", "color": "black", "ms": 6, "zorder": 1.95}
# An area or a volume has at least this share of its nodes in whole cells. A face has next to none.
_IN_CELLS = 0.8


@dataclass(frozen=True)
class Rigid:
    """A region that moves as one body, such as a pin through two lugs, or a bonded sleeve.

    Args:
        at: The region. It may be in several pieces.
    """

    table = "rigid"

    at: Region


@dataclass(frozen=True)
class RigidBody(Constraint, key="rigid"):
    """`index` counts the bodies from 0. Its supports are terms of their own."""

    item = Rigid
    ties = True

    index: int

    @classmethod
    def given_by(cls, problem: Statement) -> Any:
        return getattr(problem, cls.key, ()), problem.supports

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Any]:
        (regions, supports), found = given, list[Any]()
        for index, (key, nodes) in enumerate(_bodies(regions, supports, domain).items()):
            whole = domain.whole_nodes(nodes)
            if not has_orientation(np.cov(domain.all_points[whole].T, bias=True), domain.extent):
                small = "a point" if domain.dim == 2 else "a point or a line"
                raise InputError(f"{key}, at: {small} cannot turn as a body. Widen it")
            # An optimiser would remove this material, since it adds no stiffness.
            cells = whole[domain.all_cell_nodes].all(axis=1)
            if len(np.unique(domain.all_cell_nodes[cells])) >= _IN_CELLS * whole.sum():
                conditions.solid[cells & ~conditions.void] = True
            found.append(cls(index, nodes=cls.marked(nodes)))
            found += supports_on(index, key, nodes, supports, conditions, domain)
        return found

    def supports(self, conditions: Conditions) -> list[RigidSupport]:
        """`conditions` are those of one load case."""
        return [t for t in conditions.terms if isinstance(t, RigidSupport) and t.body == self.index]

    def held(self, conditions: Conditions) -> tuple[Restraints, Drive]:
        supports, dim = self.supports(conditions), conditions.prescribed.shape[1]
        rows = Restraints.joined([Restraints(np.array(each.rows)) for each in supports], dim)
        shift = sum((np.array(each.shift) for each in supports), np.zeros(dim))
        turning = [(np.array(each.turn), np.array(each.about)) for each in supports if each.turn]
        return rows, Drive(shift, *(turning[0] if turning else ()))

    def check(self, layout: Layout, suffix: str) -> None:
        """A coarser mesh may have fewer nodes, and share them."""
        others = [t.mask for t in layout.conditions.constraints if t.ties and t is not self]
        points = layout.points[self.mask]
        if not has_orientation(np.cov(points.T, bias=True), layout.extent) or (
            others and np.any(others, axis=0)[self.mask].any()
        ):
            raise InputError("rigid: the cells are too large to tell its shape. Use smaller ones")
        nodes = np.flatnonzero(self.mask)

        def allowed(conditions: Conditions, values: np.ndarray) -> np.ndarray:
            body = Body(MPI.COMM_SELF, nodes, points, *self.held(conditions))
            return body.pose(0 * values).allowed(values[None])

        check_can_move(layout, self, f"the rigid region at {layout.place_of(nodes)}", allowed)

    def warnings(self, layout: Layout, *, is_stiffened: bool) -> Iterator[str]:
        solid = components(layout.cell_nodes[layout.conditions.solid], len(layout.points))
        if len(np.unique(solid[self.mask & layout.solid_nodes()])) > 1:
            yield (
                "rigid: it ties separate solid regions, so a run may use it as a member, and leave "
                "the part in pieces. To be sure of one piece, join them by a [[solid]]"
            )

    def constraint(self, model: Model) -> Body | None:
        nodes = np.flatnonzero(self.mask[: model.domain.owned_nodes])
        if not total(model.comm, len(nodes)):  # The part has left it.
            return None
        return Body(model.comm, nodes, model.domain.points[nodes], *self.held(model.conditions))

    def restraints(self, layout: Layout, piece: np.ndarray) -> Restraints:
        rows = self.held(layout.conditions)[0]
        return rows if (self.mask & piece).any() else Restraints(rows.rows[:0])

    def claim(self, conditions: Conditions, numbers: np.ndarray) -> None:
        """Only sums over the whole body mean anything, so each axis goes to one support."""
        supports = self.supports(conditions)
        for each in supports[:1]:
            numbers[self.mask] = each.number
        for each in supports[1:]:
            numbers[np.outer(self.mask, each.axes)] = each.number

    def driven_nodes(self, conditions: Conditions) -> np.ndarray:
        return self.mask & any(each.drives for each in self.supports(conditions))

    def on_shape(self, part: Any, kept: np.ndarray, suffix: str, remarks: Remarks) -> "RigidBody":
        if not kept[self.mask].any():
            where = part.layout.place_of(np.flatnonzero(self.mask))
            is_fatal = self.driven_nodes(part.layout.conditions).any()
            findings = remarks.failures if is_fatal else remarks.notes
            findings.append(f"the rigid region at {where} has lost all its material")
        return self

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        if len(points := layout.points[self.mask]):
            where = layout.centre_at((points.min(axis=0) + points.max(axis=0)) / 2)
            yield Symbol(f"rigid body at {where}", points, style=_MARKS)


def _bodies(regions: Any, supports: Any, domain: Domain) -> dict[str, np.ndarray]:
    """A mask of each body's nodes, by the key of the table that first names it.

    The region of a pivot, or of a support that turns, is a body or a part of one.
    """
    named = [*numbered(Rigid.table, regions, Rigid), *numbered(Support.table, supports, Support)]
    bodies: dict[str, np.ndarray] = {}
    for key, item in named:
        if isinstance(item, Support) and not item.pivot and item.turn is None:
            continue
        nodes = nodes_in(domain, item.at, f"{key}, at")
        met = [name for name, each in bodies.items() if total(domain.comm, (each & nodes).sum())]
        if len(met) > isinstance(item, Support):
            raise InputError(
                f"{key}: it shares nodes with {' and '.join(met)}. Separate their regions, or name "
                "them in one [[rigid]]"
            )
        name = met[0] if met else key
        bodies[name] = bodies.get(name, False) | nodes
    return bodies
