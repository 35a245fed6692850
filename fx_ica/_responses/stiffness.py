"""A stiffness, or a range for it: in a direction, or about an axis."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._problem.conditions import Output
from fx_ica._problem.layout import Layout
from fx_ica._problem.regions import Region
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.bands import band_rows, check_tolerance, side_row, tolerance_note
from fx_ica._responses.base import Response, ResponseRow, WeightedMeasure
from fx_ica._responses.demand import (
    TARGET_TOLERANCE,
    CannotCheck,
    Findings,
    Reading,
    RealPart,
    Relation,
    judge,
)
from fx_ica._responses.places import with_places
from fx_ica._responses.rig_test import Motion, RigTest


@dataclass(frozen=True)
class Stiffness(Response, key="stiffnesses", table="stiffness"):
    """A region's secant stiffness in a load case: its force over its motion, as a rig measures it.

    Args:
        at: The region, which the loads push or a support moves.
        direction: The way in which both are measured.
        axis: In place of that, an axis of three numbers. The stiffness is then a moment per degree.
        wanted: The value that it should have.
        tolerance: The share of that by which it may miss. By default 0.02.
        at_least: In place of those, a lower bound.
        at_most: An upper bound. Give either, or both.
        name: Its name in reports.
        case: The load case that it holds in. By default all that drive the region that way.
    """

    at: Region
    _: KW_ONLY
    direction: Sequence[float] | None = None
    axis: Sequence[float] | None = None
    wanted: float | None = None
    tolerance: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    name: str | None = None
    case: str | None = None

    def _check(self, key: str, setup: Setup) -> None:
        if (self.direction is None) == (self.axis is None):
            raise InputError(f"{key}: give either `direction` or `axis`")
        if (self.wanted is None) == (self.at_least is None and self.at_most is None):
            raise InputError(
                f"{key}: give either `wanted`, or one or both of `at_least` and `at_most`"
            )
        for label in ("wanted", "at_least", "at_most"):
            if (value := getattr(self, label)) is not None:
                least = self.at_least if label == "at_most" else None
                valid.number(f"{key}, {label}", value, above=least or 0)
        check_tolerance(key, self.tolerance)
        if self.tolerance is not None and self.wanted is None:
            raise InputError(f"{key}, tolerance: it goes with `wanted`. Leave it out")
        if not self._tests(key, self._layout(key, setup)):
            suffix = setup.conditions.case_suffix(setup.conditions.case_of(key, self.case))
            load, motion = ("force", "displacement") if self.axis is None else ("moment", "turn")
            raise InputError(
                f"{key}: nothing{suffix} drives its region that way. Give it a [[load]] with a "
                f"{load}, or a [[support]] with a {motion}"
            )

    def _motion(self, key: str, dim: int) -> Motion:
        if self.axis is None:
            return Motion(key, valid.direction(f"{key}, direction", self.direction, dim), False)
        axis = valid.direction(f"{key}, axis", self.axis, 3)
        if dim == 2 and axis[:2].any():
            raise InputError(f"{key}, axis: a 2D part turns only about [0, 0, 1]")
        return Motion(key, axis[2 * (dim == 2) :], True)

    def _probe(self, key: str, setup: Setup) -> np.ndarray:
        """For a turn it only carries the region's shares, in its first column."""
        motion = self._motion(key, setup.domain.dim)
        along = np.eye(setup.domain.dim)[0] if motion.is_turn else motion.along
        return setup.probe(key, Output(self.at, direction=along.tolist()))

    def _layout(self, key: str, setup: Setup) -> Layout:
        return with_places(setup.layout(), [(key, self)], setup)

    def _tests(self, key: str, layout: Layout) -> list[RigTest]:
        motion, cases = self._motion(key, layout.dim), layout.conditions.cases_of(key, self.case)
        return [test for case in cases if (test := RigTest.of(motion, layout, case))]

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        """Each is linear in what the test measures. Only the nominal design can be in a band."""
        if field and self.wanted is not None:
            return
        name = self._title(key)
        for test in self._tests(key, self._layout(key, analyses.model.setup)):
            at = analyses.get(field, test.case)
            terms: list[WeightedMeasure] = [
                (np.sign(test.given), at, at.add(test.measure(at.state)))
            ]
            if self.wanted is not None:
                size = abs(test.measured(self.wanted))
                # Under a load, the stiffness leaves its band sooner than the motion does.
                share = self._tolerance if test.support else self._tolerance / (1 + self._tolerance)
                yield from band_rows(name, terms, size, size, share)
            for sign, bound in ((-1, self.at_least), (1, self.at_most)):
                if bound is not None:
                    size = abs(test.measured(bound))
                    yield side_row(name, field, terms, sign if test.support else -sign, size, size)

    @property
    def _tolerance(self) -> float:
        return self.tolerance or TARGET_TOLERANCE

    def _title(self, key: str) -> str:
        return f"{key} ({self.name})" if self.name else key

    def _progress(self, key: str, miss: float) -> str:
        return f"{self._title(key)} off by {miss:.1%}"

    def _verify(self, key: str, part: RealPart) -> Findings:
        def read(test: RigTest) -> Reading:
            state = part.state()
            if not state.layout.conditions.probes[key].any():
                raise CannotCheck("the part has no material there")
            notes = ["per degree"] * test.motion.is_turn + [tolerance_note(self.tolerance)]
            return Reading(test.stiffness(state), ", ".join(filter(None, notes)))

        bounds: dict[Relation, float | None]
        bounds = {"about": self.wanted, "at least": self.at_least, "at most": self.at_most}
        slack, endings = self.wanted and self._tolerance * self.wanted, part.cases(key, self.case)
        return Findings(
            [
                judge(name, relation, bound, partial(read, test), slack=slack)
                for test in self._tests(key, part.run.layout)
                for name in [self._title(key) + endings[test.case]]
                for relation, bound in bounds.items()
                if bound is not None
            ]
        )
