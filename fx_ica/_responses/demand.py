"""What a demand is, and how it is checked on the real shape."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from mpi4py import MPI

import numpy as np

from fx_ica._parallel import on_root
from fx_ica._part.gauges import Gauges
from fx_ica._part.integrity import Integrity
from fx_ica._part.part import Part
from fx_ica._part.singular import Singularities
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._words import printable

T = TypeVar("T")
Relation = Literal["at most", "at least", "about"]

# Shares of a limit, and of the largest value that a target wants. See docs/results.md.
LIMIT_TOLERANCE, TARGET_TOLERANCE = 0.01, 0.02
# A share of the least width of a member or a wall.
WIDTH_TOLERANCE = 0.03


class CannotCheck(Exception):
    """A value cannot be found. The message says why, as a clause."""


@dataclass(frozen=True)
class Reading:
    """A value on the real shape. A limit of zero takes its tolerance from `size`."""

    value: float
    note: str = ""
    size: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Check:
    """A row of the table of demands. If it could not be checked, `note` says why."""

    name: str
    relation: Relation
    wanted: float | None
    reached: float | None = None
    met: bool = False
    checked: bool = False
    note: str = ""


def judge(
    name: str,
    relation: Relation,
    wanted: float,
    read: Callable[[], Reading],
    *,
    slack: float | None = None,
) -> Check:
    """Compare a reading with what is wanted. `slack` is the largest miss that counts as met."""
    try:
        reading = read()
    except CannotCheck as reason:
        return Check(name=name, relation=relation, wanted=wanted, note=str(reason))
    if slack is None:
        slack = LIMIT_TOLERANCE * (abs(wanted) or reading.size)
    excess = reading.value - wanted
    miss = {"at most": excess, "at least": -excess, "about": abs(excess)}[relation]
    return Check(
        name=name,
        relation=relation,
        wanted=wanted,
        reached=reading.value,
        met=bool(miss <= slack),
        checked=True,
        note=reading.note,
    )


@dataclass(frozen=True)
class Findings:
    """What one demand found on the real shape.

    Attributes:
        checks: Its rows of the table.
        entries: Its own keys of `verify.json`. Lists under the same key are joined.
        lines: Sentences for the report.
        failure: Why the part does not work at all, as a clause.
    """

    checks: Sequence[Check] = ()
    entries: Mapping[str, Any] = field(default_factory=dict)
    lines: Sequence[str] = ()
    failure: str | None = None


@dataclass(frozen=True, kw_only=True)
class RealPart:
    """A shape and its analysis, as demands see them. Every rank has one, and checks in step.

    Attributes:
        run: The result that the shape stands for.
        demands: All that are checked, each with its key.
        cut: The shape, and what holds together of it. Only rank 0 has it: see `on_shape`.
        setup: The problem on cells that fit the shape, unless the shape cannot be analysed.
        singularities: Those of that problem.
        states: The equilibria at full load and at the demands' own load factors.
        failure: Why a state is missing, or else the buckling factor.
    """

    comm: MPI.Comm
    run: Snapshot
    demands: Sequence[tuple[str, "Demand"]]
    cut: tuple[Part, Integrity] | None
    setup: Setup | None
    singularities: Singularities | None
    states: Mapping[float, Snapshot]
    failure: str

    def on_shape(self, measure: Callable[[Part, Integrity], T]) -> T:
        """Measure the shape on rank 0, and give every rank the answer. Collective."""
        return on_root(self.comm, lambda: measure(*self.cut or ()))

    def state(self, load_factor: float = 1.0) -> Snapshot:
        """The equilibrium of every load case. Raises `CannotCheck` if it was not reached."""
        if (found := self.states.get(round(load_factor, 9))) is None:
            raise CannotCheck(self.failure)
        return found

    def cases(self, key: str, case: str | None) -> dict[int, str]:
        """The load cases that a demand holds in, each with an ending for the demand's name."""
        conditions = self.run.layout.conditions
        endings = [f", case {printable(each.name)}" for each in conditions.cases]
        return {i: endings[i] * (len(endings) > 1) for i in conditions.cases_of(key, case)}


def judge_width(
    name: str, least: float, thinnest: tuple[float, np.ndarray] | None, part: RealPart
) -> Check:
    """`thinnest` is a width and its place, or None if no two sides face each other."""
    if thinnest is None:
        reading = Reading(math.inf, "no two of its sides face each other")
    else:
        reading = Reading(thinnest[0], f"at {part.run.layout.place(thinnest[1])}")
    return judge(name, "at least", least, lambda: reading, slack=WIDTH_TOLERANCE * least)


class Demand:
    """Something that the user asked of the part. `key` names an instance in messages."""

    def _load_factors(self, key: str, conditions: Conditions) -> Sequence[float]:
        """Those at which `_verify` needs a state, besides 1. `conditions` are whole."""
        return ()

    def _verify(self, key: str, part: RealPart) -> Findings:
        """Check it on the real shape. Collective."""
        raise NotImplementedError

    def _gauges(self, part: Part, found: Integrity) -> Sequence[Gauges]:
        """What keeps it while finishing moves the surface, if it is a rule of geometry."""
        return ()
