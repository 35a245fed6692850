"""The force with which the part presses on an obstacle: as a target, a limit or the objective."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._physics.contact.obstacle import RigidObstacle
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.bands import Curve, band_rows, check_tolerance
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.contact_measure import FADED, ContactForce, slight_force
from fx_ica._responses.demand import (
    Demand,
    Findings,
    Reading,
    RealPart,
    Relation,
    judge,
)
from fx_ica._responses.measures import Measure
from fx_ica._words import printable

# A target's miss is logarithmic down to this share of the wanted force.
_LIGHT = 0.01


@dataclass(frozen=True)
class _OnObstacle(Response):
    obstacle: int = 1
    along: Sequence[float] | None = None
    case: str | None = None

    def _check(self, key: str, setup: Setup) -> None:
        if self.along is not None:
            valid.direction(f"{key}, along", self.along, setup.domain.dim)
        self._cases(key, setup.conditions)

    def _cases(self, key: str, conditions: Conditions) -> list[int]:
        """Of the load cases that it holds in, those that have its obstacle."""
        terms = {t.number: t for t in conditions.terms if isinstance(t, RigidObstacle)}
        if not terms:
            raise InputError(f"{key}: the problem has no obstacle. Add an [[obstacle]]")
        if valid.count(f"{key}, obstacle", self.obstacle) not in terms:
            raise InputError(f"{key}, obstacle: give its number, from 1 to {len(terms)}")
        own = terms[self.obstacle].case
        cases = [each for each in conditions.cases_of(key, self.case) if own in (None, each)]
        if not cases:
            raise InputError(f"{key}, case: obstacle {self.obstacle} is not in that load case")
        return cases

    def _unit_vector(self) -> np.ndarray | None:
        return None if self.along is None else np.divide(self.along, np.linalg.norm(self.along))

    def _measured(self, analysis: Analysis, scale: float) -> ContactForce:
        return ContactForce(analysis.state, self.obstacle, self._unit_vector(), scale)

    def _name(self, key: str, conditions: Conditions, case: int) -> str:
        ending = f", case {printable(conditions.cases[case].name)}" * (len(conditions.cases) > 1)
        return f"{key} [obstacle {self.obstacle}{ending}]"

    def _read(self, part: RealPart, case: int, load_factor: float) -> Reading:
        wanted = f"obstacle {self.obstacle}", part.run.layout.conditions.cases[case].name
        contacts, along = part.state(load_factor).summary["contacts"], self._unit_vector()
        own = next(each for each in contacts if (each["name"], each["case"]) == wanted)
        force = own["normal_force"] if along is None else -float(along @ own["force"])
        return Reading(force, f"it is {own['gap']:.3g} away" * (not own["normal_force"]))


@dataclass(frozen=True, kw_only=True)
class ContactTarget(_OnObstacle, Curve, key="contact_targets", table="contact_target"):
    """Forces for the part to press on an obstacle with. The largest miss is minimised.

    Args:
        obstacle: Its number, from 1.
        along: A direction, for that part of the force on it. By default the normal forces' sum.
        case: The load case that it holds in. By default all that have the obstacle.
        forces: The force that is wanted at each load factor.
        load_factors: Rising multiples of the load. By default only the full load.
        tolerance: Makes it a limit: the most that it may miss, as a share of its largest force.
            Beside another objective it is one anyway, with 0.02.
    """

    forces: Sequence[float]
    load_factors: Sequence[float] = (1.0,)
    tolerance: float | None = None

    def _check(self, key: str, setup: Setup) -> None:
        super()._check(key, setup)
        check_tolerance(key, self.tolerance)
        count = max(len(valid.sequence(f"{key}, load_factors", self.load_factors)), 1)
        factors = valid.vector(f"{key}, load_factors", self.load_factors, count, above=0)
        if (np.diff(factors) <= 0).any():
            raise InputError(f"{key}, load_factors: each must exceed the one before. Sort them")
        if not valid.vector(f"{key}, forces", self.forces, count, least=0).any():
            raise InputError(f"{key}, forces: give at least one above zero")

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        """±½ ln(F / w) for each wanted force w, as an asinh that goes on through F = 0.

        A force goes as the cube of a flexure's width, and as a power of a grey density, so F − w
        would lose its gradient. For the same reason an eroded design need only reach half of w.
        """
        if self.tolerance:
            yield from () if field else self._shape_rows(key, analyses, None)
            return
        for analysis, measure, wanted in self._terms(key, analyses, field) if field < 2 else ():
            unit, terms = _LIGHT * wanted or max(self.forces), [(1.0, analysis, measure)]
            for sign in (-1,) if field else (1, -1):
                miss = partial(_miss, sign, wanted / (1 + field), unit)
                yield ResponseRow(key, field, terms, combine=miss, size=1, is_priced=True)

    def _shape_rows(self, key: str, analyses: Analyses, _: Any) -> Iterator[ResponseRow]:
        for analysis, measure, wanted in self._terms(key, analyses, 0):
            if self.tolerance:
                terms = [(1.0, analysis, measure)]
                yield from band_rows(key, terms, wanted, self._unit(()), self.tolerance)
            for sign in () if self.tolerance else (1, -1):
                yield ResponseRow(key, 0, [(sign, analysis, measure)], sign * wanted)

    def _terms(
        self, key: str, analyses: Analyses, field: int
    ) -> Iterator[tuple[Analysis, Measure, float]]:
        for case in self._cases(key, analyses.model.conditions):
            for factor, wanted in zip(self.load_factors, self.forces, strict=True):
                analysis = analyses.get(field, case, factor)
                scale = wanted if self.tolerance else _LIGHT * wanted / FADED
                yield analysis, analysis.add(self._measured(analysis, scale)), wanted

    def _curves(self, key: str, analyses: Analyses) -> Iterator[dict[str, Any]]:
        conditions = analyses.model.conditions
        for case in self._cases(key, conditions):
            path = [analyses.get(0, case, factor) for factor in self.load_factors]
            yield {
                "title": self._name(key, conditions, case),
                "obstacle": self.obstacle,
                "case": conditions.cases[case].name,
                "load_factors": [float(factor) for factor in self.load_factors],
                "wanted": [float(force) for force in self.forces],
                "reached": [self._measured(each, 0).force() for each in path],
            }

    def _unit(self, demands: Sequence[tuple[str, Demand]]) -> float:
        return float(max(self.forces))

    def _load_factors(self, key: str, conditions: Conditions) -> Sequence[float]:
        return self.load_factors

    def _verify(self, key: str, part: RealPart) -> Findings:
        conditions, checks = part.run.layout.conditions, []
        for case in self._cases(key, conditions):
            for factor, wanted in zip(self.load_factors, self.forces, strict=True):
                name = f"{self._name(key, conditions, case)} at load factor {factor:.3g}"
                read = partial(self._read, part, case, factor)
                checks.append(self._judged(name, wanted, read, part))
        return Findings(checks)


def _miss(sign: int, wanted: float, unit: float, force: np.ndarray) -> tuple[float, np.ndarray]:
    miss = np.arcsinh(force[0] / unit) - np.arcsinh(wanted / unit)
    return sign * miss / 2, sign / np.hypot(unit, force) / 2


@dataclass(frozen=True, kw_only=True)
class ContactLimit(_OnObstacle, key="contact_limits", table="contact_limit"):
    """Limits on the force with which the part presses on an obstacle at full load.

    Args:
        obstacle: Its number, from 1.
        along: A direction, for that part of the force on it. By default the normal forces' sum.
        case: The load case that it holds in. By default all that have the obstacle.
        at_least: The least force.
        at_most: The largest.
    """

    at_least: float | None = None
    at_most: float | None = None

    def _check(self, key: str, setup: Setup) -> None:
        super()._check(key, setup)
        if self.at_least is None and self.at_most is None:
            raise InputError(f"{key}: give `at_least`, `at_most`, or both")
        if self.at_least is not None:
            valid.number(f"{key}, at_least", self.at_least, above=0)
        if self.at_most is not None:
            valid.number(f"{key}, at_most", self.at_most, above=self.at_least or 0)

    def _bounds(self) -> list[tuple[Relation, int, float]]:
        both: list[tuple[Relation, int, float | None]]
        both = [("at least", -1, self.at_least), ("at most", 1, self.at_most)]
        return [(words, sign, bound) for words, sign, bound in both if bound is not None]

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        for case in self._cases(key, analyses.model.conditions):
            analysis = analyses.get(field, case)
            measure = analysis.add(self._measured(analysis, self.at_least or 0))
            for _, sign, bound in self._bounds():
                yield ResponseRow(key, field, [(sign, analysis, measure)], sign * bound)

    def _verify(self, key: str, part: RealPart) -> Findings:
        conditions = part.run.layout.conditions
        return Findings(
            [
                judge(
                    self._name(key, conditions, case),
                    words,
                    bound,
                    partial(self._read, part, case, 1),
                )
                for case in self._cases(key, conditions)
                for words, _, bound in self._bounds()
            ]
        )


@dataclass(frozen=True)
class MaximizeContact(_OnObstacle, key="maximize_contact"):
    """Minus the force on an obstacle at full load. Load cases add up by weight."""

    _is_objective = True

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        terms: list[Any] = []
        for case in self._cases(key, analyses.model.conditions):
            analysis = analyses.get(field, case)
            measure = self._measured(analysis, slight_force(analysis.state))
            terms.append((-analyses.cases[case].weight, analysis, analysis.add(measure)))
        yield ResponseRow(key, field, terms)

    def _verify(self, key: str, part: RealPart) -> Findings:
        """It demands only that the part presses at all."""
        conditions, checks = part.run.layout.conditions, []
        for case in self._cases(key, conditions):
            read = partial(self._read, part, case, 1)
            check = judge(self._name(key, conditions, case), "at least", 0, read)
            checks.append(replace(check, met=bool(check.met and check.reached)))
        return Findings(checks)
