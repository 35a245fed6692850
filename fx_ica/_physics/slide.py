"""A support that holds a flat or round face along its normal alone, with no friction."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.surface_fit import Surface
from fx_ica._physics.constraints.checks import check_can_move
from fx_ica._physics.constraints.combined import Guide
from fx_ica._physics.constraints.sliding import REPEATS
from fx_ica._physics.model import Model
from fx_ica._problem.conditions import Support, numbered
from fx_ica._problem.domain import Domain
from fx_ica._problem.faces import surface_of
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.problem import Statement
from fx_ica._problem.restraints import Restraints
from fx_ica._problem.selection import nodes_in
from fx_ica._problem.term import Constraint, Symbol
from fx_ica._words import place

_MARKS = {"marker": "o", "color": "#1f5fa8", "ms": 5, "mfc": "white"}


@dataclass(frozen=True)
class Slide(Constraint, key="slides", table="support"):
    """`number` is the support's. `centre` and `across` are those of its `Surface`."""

    item = Support

    number: int
    centre: list[float]
    across: list[list[float]]

    @classmethod
    def given_by(cls, problem: Statement) -> Any:
        return problem.supports

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        found = []
        for number, (key, support) in enumerate(numbered(cls.table, given, Support), start=1):
            if support.slide:
                surface = surface_of(domain, support.at, f"{key}, at")
                nodes = cls.marked(nodes_in(domain, support.at, f"{key}, at"))
                shape = surface.centre.tolist(), surface.across.tolist()
                case = conditions.case_of(key, support.case)
                found.append(cls(number, *shape, nodes=nodes, case=case))
        return found

    @property
    def surface(self) -> Surface:
        return Surface(np.array(self.centre), np.array(self.across))

    def check(self, layout: Layout, suffix: str) -> None:
        self._check_moved_nodes(layout, suffix)
        normals = self.surface.normals(layout.points[self.mask])

        def allowed(_: Conditions, values: np.ndarray) -> np.ndarray:
            return values - normals * (normals * values).sum(axis=1, keepdims=True)

        check_can_move(layout, self, f"the sliding face of support {self.number}", allowed)

    def _check_moved_nodes(self, layout: Layout, suffix: str) -> None:
        """A support that moves some of its nodes must move them along it."""
        nodes, surface = self.mask & ~layout.conditions.tied, self.surface
        normals = surface.normals(layout.points[nodes])
        for index, own in layout.conditions.by_supports().items():
            moved = own.prescribed[nodes]
            slack = 1e-6 * np.linalg.norm(moved, axis=1)
            if surface.is_flat:
                is_stuck = np.linalg.norm(normals * ~own.fixed[nodes], axis=1) <= REPEATS
                clashes = is_stuck & (np.abs((normals * moved).sum(axis=1)) > slack)
            else:
                clashes = np.linalg.norm(moved @ surface.across, axis=1) > slack
            if clashes.any():
                other = own.support_numbers[nodes][clashes][moved[clashes] != 0].min()
                raise InputError(
                    f"support {self.number}{suffix or layout.conditions.case_suffix(index)}: it "
                    f"shares nodes with support {other}, which moves them off its face. Separate "
                    "their regions"
                )

    def constraint(self, model: Model) -> Guide:
        return self.surface, self.mask[: model.domain.owned_nodes]

    def restraints(self, layout: Layout, piece: np.ndarray) -> Restraints:
        points = layout.points[self.mask & piece]
        return Restraints.of(self.surface.normals(points), points, are_points=True)

    def claim(self, conditions: Conditions, numbers: np.ndarray) -> None:
        numbers[self.mask[:, None] & (numbers == 0)] = self.number

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        surface, points = self.surface, layout.points[self.mask]
        where = f"round {layout.centre_at(surface.centre)}"
        if surface.is_flat:
            where = f"on a plane normal to {place(surface.normals(points)[0].round(6))}"
        yield Symbol(f"support {self.number} slides {where}", points, style=_MARKS)
