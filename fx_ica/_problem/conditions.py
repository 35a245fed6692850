"""Supports, forces and ports. Each checks its own fields, and adds to the arrays on the nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._parallel import largest, total
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions
from fx_ica._problem.regions import Region
from fx_ica._problem.selection import nodes_in, shares_in


class Condition:
    """A dataclass whose fields are the keys of the problem file's `[[table]]`."""

    table: ClassVar[str]

    def _add_to(self, conditions: Conditions, domain: Domain, key: str) -> None:
        """Check the fields, and add to the arrays in place. `key` names this item in messages."""
        raise NotImplementedError


def numbered(name: str, items: Any, kind: type = object) -> Iterator[tuple[str, Any]]:
    """Each item with the key that names it in messages, such as "load 2"."""
    for position, item in enumerate(valid.sequence(name, items), start=1):
        if not isinstance(item, kind):
            raise InputError(f"{name} {position}: give an fx_ica.{kind.__name__}, not {item!r}")
        yield f"{name} {position}", item


def probe(conditions: Conditions, domain: Domain, key: str, item: Any) -> np.ndarray:
    """Weights whose product with the displacement is its mean `at` a region, in a `direction`."""
    along = valid.direction(f"{key}, direction", item.direction, domain.dim)
    return np.outer(shares_in(domain, item.at, f"{key}, at", conditions.void), along)


@dataclass(frozen=True)
class Support(Condition):
    """Holds the nodes of a region.

    Args:
        at: The region.
        fix: The components to hold, such as `["y"]`. By default all.
        displacement: Where to hold them. By default at zero.
        turn: An angle in degrees, by which it turns the region as a rigid body. In 2D it is
            anticlockwise, and in 3D a vector along the axis. `fix` may then be empty.
        point: The point that it turns about, which `displacement` moves. By default the centre.
        slide: Whether it holds a flat or round face along its normal alone.
        pivot: Whether it lets a bore turn about its axis, as a rigid body, and do nothing else.
        case: The name of its load case. With none it holds in every case.
    """

    table = "support"

    at: Region
    _: KW_ONLY
    fix: Sequence[str] | None = None
    displacement: Sequence[float] | None = None
    turn: float | Sequence[float] | None = None
    point: Sequence[float] | None = None
    slide: bool = False
    pivot: bool = False
    case: str | None = None

    def _motion(self, key: str, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """A mask of the components that it holds, and their displacement."""
        kinds = [n for n in ("slide", "pivot") if valid.flag(f"{key}, {n}", getattr(self, n))]
        given = [
            n for n in ("fix", "displacement", "turn", "point") if getattr(self, n) is not None
        ]
        if kinds and len(kinds + given) > 1:
            raise InputError(
                f"{key}, {(kinds + given)[1]}: it cannot go with `{kinds[0]}`. Leave one out"
            )
        if self.point is not None and self.turn is None:
            raise InputError(
                f"{key}, point: it is the centre of a `turn`. Add one, or leave it out"
            )
        axes = AXES[:dim]
        names = axes if self.fix is None else valid.sequence(f"{key}, fix", self.fix)
        components = np.isin(axes, [valid.choice(f"{key}, fix", name, axes) for name in names])
        if not components.any() and self.turn is None:
            raise InputError(f"{key}, fix: name at least one of {', '.join(axes)}")
        moved = (0,) * dim if self.displacement is None else self.displacement
        displacement = valid.vector(f"{key}, displacement", moved, dim)
        if displacement[~components].any():
            raise InputError(f"{key}, displacement: it moves an axis that is not listed in fix")
        return components, displacement

    def _add_to(self, conditions: Conditions, domain: Domain, key: str) -> None:
        """Only held components are added. The rest become terms."""
        components, displacement = self._motion(key, domain.dim)
        if self.slide or self.pivot or self.turn is not None:
            return
        held = np.outer(nodes_in(domain, self.at, f"{key}, at"), components)
        cases = conditions.cases_of(key, self.case or None)
        for index, own in conditions.by_supports().items():
            if index not in (None, *cases):
                continue
            numbers, moved = own.support_numbers, held & (own.prescribed != displacement)
            if clash := int(largest(domain.comm, numbers[moved])):
                raise InputError(
                    f"{key}: it shares nodes with support {clash}{conditions.case_suffix(index)}, "
                    "at another displacement. Separate their regions, or give each its own `case`"
                )
            numbers[held & (numbers == 0)] = int(key.split()[1])
            np.copyto(own.prescribed, displacement, where=held)


@dataclass(frozen=True)
class Load(Condition):
    """A force that keeps its direction, a moment, or both.

    Args:
        at: The region that it is spread evenly over.
        force: The total.
        moment: A vector by the right-hand rule. In 2D it is a number, positive anticlockwise.
        point: Where the force acts, on an arm that turns with the region. By default at its centre.
        bearing: Whether the force is a pin's, which presses on one half of a bore.
        case: The name of its load case. With none it acts in every case.
    """

    table = "load"

    at: Region
    _: KW_ONLY
    force: Sequence[float] | None = None
    moment: float | Sequence[float] | None = None
    point: Sequence[float] | None = None
    bearing: bool = False
    case: str | None = None

    def _add_to(self, conditions: Conditions, domain: Domain, key: str) -> None:
        """Only a plain force is added. The rest become terms."""
        if self.moment is not None:
            valid.about_axis(f"{key}, moment", self.moment, domain.dim)
        if self.point is not None:
            valid.vector(f"{key}, point", self.point, domain.dim)
        is_plain = not valid.flag(f"{key}, bearing", self.bearing) and self.point is None
        if self.bearing and self.point is not None:
            raise InputError(
                f"{key}, point: a bearing force acts at the centre of its bore. Leave it out, and "
                "give any `moment` by itself"
            )
        if self.force is None:
            if is_plain and self.moment is not None:
                return
            cure = "Add `force = ...`" + " or `moment = ...`" * is_plain
            raise InputError(f"{key}, force: it is missing. {cure}")
        force = valid.vector(f"{key}, force", self.force, domain.dim)
        if not is_plain:
            return
        shares = shares_in(domain, self.at, f"{key}, at", conditions.void)
        owned = slice(domain.owned_nodes)
        centre = total(domain.comm, shares[owned] @ domain.points[owned])
        for index in conditions.cases_of(key, self.case or None):
            conditions.cases[index].force[:] += np.outer(shares, force)
            conditions.cases[index].resultants.append((centre, force))


@dataclass(frozen=True)
class Output(Condition):
    """A mechanism's port, whose mean displacement is maximised.

    Args:
        at: The region.
        direction: The way that it should move.
        case: The load case that it counts in. By default all.
    """

    table = "output"

    at: Region
    _: KW_ONLY
    direction: Sequence[float]
    case: str | None = None

    def _add_to(self, conditions: Conditions, domain: Domain, key: str) -> None:
        for index in conditions.cases_of(key, self.case):
            conditions.cases[index].output[:] += probe(conditions, domain, key, self)
