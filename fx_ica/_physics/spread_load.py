"""A load that is shared out over a region's nodes anew on each mesh, so that it stays exact."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.rotations import has_orientation, nearest_rotation
from fx_ica._physics.lever import LIKELY_ANGLE, Lever, LeverLoad, Patch
from fx_ica._physics.model import Model
from fx_ica._problem.checks import check_acts
from fx_ica._problem.conditions import Load, numbered
from fx_ica._problem.domain import Domain
from fx_ica._problem.faces import cutting_planes
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.problem import Statement
from fx_ica._problem.selection import nodes_in, shares_in
from fx_ica._problem.term import Term, on_nodes


@dataclass(frozen=True, kw_only=True)
class SpreadLoad(Term):
    """One `Load` that fixed nodal forces cannot stand for.

    Attributes:
        shares: Each node's share of the region, in the first column.
        is_cut: For each axis, whether a symmetry plane across it cuts the region.
    """

    item = Load
    is_load = True
    gauge: ClassVar[tuple[str, str, str] | None] = "load", "displacement", "displacement"

    shares: np.ndarray = on_nodes()
    is_cut: list[bool]

    @classmethod
    def given_by(cls, problem: Statement) -> Any:
        return problem.loads

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        found = []
        for key, load in numbered(cls.table, given, Load):
            if (numbers := cls._numbers(key, load, domain)) is None:
                continue
            # The corners of a quadratic cell can have negative shares, which a weight may not.
            shares = shares_in(domain, load.at, f"{key}, at", conditions.void).clip(0)
            is_cut = cutting_planes(conditions, domain, _reached(domain, load, shares, key))
            case = conditions.case_of(key, load.case)
            column = np.outer(shares, np.eye(domain.dim)[0])
            found.append(cls(shares=column, is_cut=is_cut, case=case, **numbers))
            for axis in np.flatnonzero(is_cut).tolist():
                name = AXES[axis]
                if not found[-1]._is_symmetric(axis, conditions.symmetry[name], domain.extent):
                    raise InputError(
                        f"{key}: the symmetry plane {name} = {conditions.symmetry[name]:g} cuts "
                        "its region, but the load is not symmetric about it. Model the whole part"
                    )
            if objection := found[-1]._objection(found[-1]._patch(conditions, domain), domain):
                raise InputError(f"{key}, at: {objection}")
        return found

    @classmethod
    def _numbers(cls, key: str, load: Load, domain: Domain) -> dict[str, Any] | None:
        """Its own fields, if the load has a part of this kind."""
        raise NotImplementedError

    def _is_symmetric(self, axis: int, position: float, extent: float) -> bool:
        raise NotImplementedError

    def _patch(self, conditions: Conditions, mesh: Domain | Layout) -> Patch:
        return Patch(self.shares[:, 0], self.is_cut, conditions, mesh)

    def _lever(self, patch: Patch) -> Lever:
        raise NotImplementedError

    def _on(self, layout: Layout) -> Lever:
        return self._lever(self._patch(layout.conditions, layout))

    def _objection(self, patch: Patch, mesh: Domain | Layout) -> str | None:
        """Why the region cannot take this load."""
        if has_orientation(self._lever(patch).at_rest, mesh.extent):
            return None
        small, large = ("a point", "an edge") if mesh.dim == 2 else ("a point or a line", "a face")
        return f"{small} cannot take a moment. Widen it to {large}"

    def potential(self, model: Model) -> LeverLoad:
        return LeverLoad(model, self._lever(self._patch(model.conditions, model.domain)))

    def rotation(self, layout: Layout, u: np.ndarray) -> np.ndarray:
        """That of the region, under a displacement."""
        lever = self._on(layout)
        return nearest_rotation(lever.at_rest + lever.measured(u[lever.patch.nodes]))

    def nodal_forces(self, layout: Layout, rotation: np.ndarray | None = None) -> np.ndarray:
        """At full load, on the region at rest or as it is turned."""
        lever = self._on(layout)
        return lever.forces(lever.at_rest if rotation is None else rotation @ lever.at_rest)

    def reading(self, layout: Layout, u: np.ndarray, *, linear: bool) -> tuple[float, float]:
        lever = self._on(layout)
        size = lever.size or float(np.linalg.norm(lever.force))
        motion = lever.work(u[lever.patch.nodes], LIKELY_ANGLE, linear=linear) / size
        return size, float(np.degrees(motion)) if lever.size else motion

    def check(self, layout: Layout, suffix: str) -> None:
        if objection := self._objection(self._patch(layout.conditions, layout), layout):
            raise InputError(f"load{suffix}: {objection}")
        check_acts(layout, "load", suffix, self.nodal_forces(layout))

    def _arrows(self, layout: Layout, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some of its nodal forces, spread along the longest side of the loaded nodes."""
        forces = self.nodal_forces(layout)
        sizes = np.linalg.norm(forces, axis=1)
        nodes = np.flatnonzero(sizes > 0.05 * sizes.max())
        longest = np.ptp(layout.points[nodes], axis=0).argmax()
        nodes = nodes[np.argsort(layout.points[nodes, longest])]
        for node in nodes[np.linspace(0, len(nodes) - 1, count).astype(int)]:
            yield layout.points[node], forces[node]


def _reached(domain: Domain, load: Load, shares: np.ndarray, key: str) -> np.ndarray:
    """The nodes with a share, and those of the region, as a quadratic face's corners have none."""
    try:
        return nodes_in(domain, load.at, key) | (shares > 0)
    except InputError:  # A box may lie between the nodes.
        return shares > 0
