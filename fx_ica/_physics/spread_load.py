"""A load that is shared out over a region's nodes anew on each mesh, so that it stays exact."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from mpi4py import MPI

import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._parallel import total
from fx_ica._problem.checks import check_acts
from fx_ica._problem.conditions import Load, numbered
from fx_ica._problem.domain import Domain
from fx_ica._problem.faces import cutting_planes
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.problem import Statement
from fx_ica._problem.selection import nodes_in, shares_in
from fx_ica._problem.term import Term, on_nodes


class Patch:
    """The weighted nodes of a region, as far as this rank owns them.

    A region that a symmetry plane cuts is half of a whole one, whose centre lies in that plane.

    Attributes:
        arms: From the centre to each node.
        is_whole: For each axis, whether no symmetry plane across it cuts the region.
    """

    def __init__(self, load: "SpreadLoad", conditions: Conditions, mesh: Domain | Layout) -> None:
        self.comm: MPI.Comm = mesh.comm if isinstance(mesh, Domain) else MPI.COMM_SELF
        self.count = mesh.owned_nodes if isinstance(mesh, Domain) else len(mesh.points)
        self.nodes = np.flatnonzero(load.shares[: self.count, 0])
        self.points, shares = mesh.points[self.nodes], load.shares[self.nodes, 0]
        self.weights = shares / total(self.comm, shares.sum())
        self.is_whole = ~np.array(load.is_cut)
        planes = [conditions.symmetry.get(name, 0.0) for name in AXES[: mesh.dim]]
        self.centre = np.where(self.is_whole, total(self.comm, self.weights @ self.points), planes)
        self.arms = self.points - self.centre

    def on_all_nodes(self, values: np.ndarray) -> np.ndarray:
        """A (node, axis) array that is zero outside the region."""
        whole = np.zeros((self.count, len(self.centre)))
        whole[self.nodes] = values
        return whole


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
            if objection := found[-1]._objection(Patch(found[-1], conditions, domain), domain):
                raise InputError(f"{key}, at: {objection}")
        return found

    @classmethod
    def _numbers(cls, key: str, load: Load, domain: Domain) -> dict[str, Any] | None:
        """Its own fields, if the load has a part of this kind."""
        raise NotImplementedError

    def _is_symmetric(self, axis: int, position: float, extent: float) -> bool:
        raise NotImplementedError

    def _objection(self, patch: Patch, mesh: Domain | Layout) -> str | None:
        """Why the region cannot take this load."""
        raise NotImplementedError

    def nodal_forces(self, layout: Layout, rotation: np.ndarray | None = None) -> np.ndarray:
        """At full load, on the region at rest or as it is turned."""
        raise NotImplementedError

    def rotation(self, layout: Layout, u: np.ndarray) -> np.ndarray | None:
        """That of the region under a displacement, if the forces depend on it."""
        return None

    def check(self, layout: Layout, suffix: str) -> None:
        if objection := self._objection(Patch(self, layout.conditions, layout), layout):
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
