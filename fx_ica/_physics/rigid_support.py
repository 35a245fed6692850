"""What each support means for a rigid body that it touches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.rotations import skew
from fx_ica._parallel import total
from fx_ica._physics.model import Model
from fx_ica._problem.conditions import Support
from fx_ica._problem.domain import Domain
from fx_ica._problem.faces import bore_of, cutting_planes, surface_of
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.restraints import Restraints
from fx_ica._problem.selection import nodes_in, shares_in
from fx_ica._problem.term import Deck, Symbol, Term
from fx_ica._words import place

_MARKS = {"marker": "P", "color": "#0b3556", "ms": 10}


@dataclass(frozen=True)
class RigidSupport(Term, key="rigid_supports", table="support"):
    """One support, or symmetry plane, on one body. It is all numbers, so it suits any mesh.

    Attributes:
        body: The body's index.
        rows: Those of its `Restraints`.
        axes: Those along which it is the only support, and so exerts the whole force.
        turn: In radians, about the point `about`. It is empty unless the support gives one.
    """

    item = Support

    body: int
    number: int
    rows: list[list[float]]
    axes: list[bool]
    shift: list[float]
    turn: list[float]
    about: list[float]
    is_pivot: bool = False

    @property
    def drives(self) -> bool:
        return any(self.shift) or any(self.turn)

    def potential(self, model: Model) -> None:
        return None

    def deck(self, layout: Layout, unit: float) -> Deck:
        return Deck()

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        """Any other is drawn on its own nodes."""
        about, degrees = np.array(self.about), np.degrees(self.turn)
        if self.is_pivot:
            yield Symbol(
                f"support {self.number} pivots at {layout.centre_at(about)}",
                about[None],
                [],
                _MARKS,
            )
        elif self.turn:
            angle = f"{degrees[0]:.4g}" if layout.dim == 2 else place(degrees)
            label = f"support {self.number} turns by {angle}° about {layout.centre_at(about)}"
            label += f", moved by {place(self.shift)}" * any(self.shift)
            arrows = [(about, np.array(self.shift))] + [(about, degrees)] * (layout.dim == 3)
            yield Symbol(label, about[None], arrows, _MARKS)


def supports_on(
    body: int,
    name: str,
    nodes: np.ndarray,
    supports: Sequence[Support],
    conditions: Conditions,
    domain: Domain,
) -> list[RigidSupport]:
    """Those that touch a body's `nodes`, then its symmetry planes. `name` is the body's key."""
    size = float(np.ptp(domain.all_points[domain.whole_nodes(nodes)], axis=0).max())
    found: list[RigidSupport] = []
    for number, support in enumerate(supports, start=1):
        key = f"support {number}"
        touched = domain.whole_nodes(nodes & nodes_in(domain, support.at, f"{key}, at"))
        if touched.any():
            fields = _meaning(key, support, domain.all_points[touched], size, domain)
            found.append(
                RigidSupport(body, number, case=conditions.case_of(key, support.case), **fields)
            )
    for first, second in combinations(found, 2):
        are_together = None in (first.case, second.case) or first.case == second.case
        if are_together and np.logical_and(first.axes, second.axes).any():
            raise InputError(
                f"support {second.number}: it and support {first.number} both hold the body of "
                f"{name} along one axis. Make them one support, or separate their regions"
            )
    planes, is_cut = [], cutting_planes(conditions, domain, nodes)
    for number, (axis, position) in enumerate(conditions.symmetry.items(), start=len(supports) + 1):
        if is_cut[across := AXES.index(axis)]:
            for each in found:
                if each.shift[across] or each.turn and skew(np.array(each.turn))[across].any():
                    raise InputError(
                        f"support {each.number}: it moves a rigid body out of the symmetry plane "
                        f"{axis} = {position:g}. Model the whole part"
                    )
            # The body and its image are one, so it cannot tilt even if they share only a point.
            corners = np.vstack([np.zeros(domain.dim), size * np.eye(domain.dim)]) + domain.low
            corners[:, across] = position
            rows = Restraints.of_nodes(corners, np.eye(domain.dim)[across], size).rows.tolist()
            none = [0.0] * domain.dim
            planes.append(RigidSupport(body, number, rows, [False] * domain.dim, none, [], none))
    return found + planes


def _meaning(
    key: str, support: Support, points: np.ndarray, size: float, domain: Domain
) -> dict[str, Any]:
    """The fields of a support that touches a body at these points."""
    dim, identity = domain.dim, np.eye(domain.dim)
    (axes, shift), turn, about = support._motion(key, dim), np.zeros(0), points.mean(axis=0)
    if support.pivot:
        bore = bore_of(domain, support.at, f"{key}, at")
        about, along = bore.centre, np.linalg.eigh(bore.across)[1].T
        parts = [Restraints.of(identity, about, are_points=True)]
        if dim == 3 and not bore.is_sphere:
            parts.append(Restraints.of(along[1:], size * along[0], are_points=False))
    elif support.slide:
        surface = surface_of(domain, support.at, f"{key}, at")
        if not surface.is_flat:
            raise InputError(
                f"{key}, slide: a rigid body can slide only on a flat face. Use `pivot`, or "
                "separate their regions"
            )
        parts = [Restraints.of_nodes(points, surface.normals(points)[0], size)]
    elif support.turn is not None:
        turn = np.radians(valid.about_axis(f"{key}, turn", support.turn, dim))
        about = _centre(key, support, domain)
        held = Restraints.of(identity[axes], about, are_points=True)
        parts = [Restraints.of_rotations(dim, size), held]
    else:
        parts = [Restraints.of_nodes(points, each, size) for each in identity[axes]]
    # A support that turns the body leaves no room for another, even along its free axes.
    arrays = {"axes": axes | bool(len(turn)), "shift": shift, "turn": turn, "about": about}
    arrays["rows"] = Restraints.joined(parts, dim).rows
    return {name: each.tolist() for name, each in arrays.items()} | {"is_pivot": support.pivot}


def _centre(key: str, support: Support, domain: Domain) -> np.ndarray:
    if support.point is not None:
        return valid.vector(f"{key}, point", support.point, domain.dim)
    shares, owned = shares_in(domain, support.at, f"{key}, at"), slice(domain.owned_nodes)
    # A checkpoint would otherwise tell partitions apart by the round-off in a zero.
    centre = total(domain.comm, shares[owned] @ domain.points[owned])
    return centre * (np.abs(centre) > 1e-12 * domain.extent)
