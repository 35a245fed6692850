"""The force with which the part presses on an obstacle: as a target, a limit or the objective."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fx_ica import _validation as valid
from fx_ica._equilibrium.state import State
from fx_ica._errors import InputError
from fx_ica._parallel import total
from fx_ica._physics.contact.obstacle import RigidObstacle
from fx_ica._physics.contact.penalty import CONTACT, point_stiffness
from fx_ica._physics.contact.pressing import Pressing
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.demand import (
    TARGET_TOLERANCE,
    Demand,
    Findings,
    Reading,
    RealPart,
    Relation,
    judge,
)
from fx_ica._responses.measures import Measure
from fx_ica._words import printable

# The gap counts until the force has reached this share of its scale.
_FADED = 0.2
# A gap of this share of the part's size counts as much as the whole force.
_WIDE_GAP = 0.05
# A target's miss is logarithmic down to this share of the wanted force.
_LIGHT = 0.01


class ContactForce(Measure):
    """F = Σ k d, the sum of an obstacle's normal forces, or their resultant `along` a direction.

    With no contact F is 0, and has no gradient. So with a `scale`, the measure is
    F − scale × (gap / 0.05 size) × (1 − F / 0.2 scale)³, which leads to the obstacle.
    """

    has_fixed_load = False

    def __init__(self, state: State, number: int, along: np.ndarray | None, scale: float) -> None:
        super().__init__(state)
        pressings = [each for each in state.potentials if isinstance(each, Pressing)]
        self._pressing = next(each for each in pressings if each.name == f"obstacle {number}")
        self._along, self._scale = along, scale

    def force(self) -> float:
        return self._parts()[0]

    def value(self) -> float:
        return self._with_gap()[0]

    def scale(self) -> float:
        return _slight_force(self.state)

    def by_displacement(self) -> np.ndarray:
        return self._with_gap()[1]

    def gradient(self) -> np.ndarray:
        return super().gradient() + self._with_gap()[2]

    def shape_gradient(self) -> np.ndarray:
        return super().shape_gradient() + self.by_displacement()

    def _parts(self) -> tuple[float, np.ndarray, np.ndarray]:
        """F, and its derivatives by the displacement and by the density."""
        model, pressing = self.state.place(), self._pressing
        touch = pressing.touch()
        forces, slopes = touch.pushes, -touch.stiffness[:, None] * touch.normals
        if self._along is not None:
            forces = -forces * (touch.normals @ self._along)
            slopes = touch.times(np.broadcast_to(self._along, slopes.shape))
        force = float(total(model.comm, forces.sum()))
        return force, pressing.on_nodes(touch, slopes), pressing.by_density(touch, forces)

    def _with_gap(self) -> tuple[float, np.ndarray, np.ndarray]:
        force, by_u, by_density = self._parts()
        if force >= _FADED * self._scale or not self._scale:
            return force, by_u, by_density
        gap, gap_by_u, gap_by_density = self._pressing.soft_gap()
        rest = 1 - max(force, 0) / (_FADED * self._scale)
        wide = _WIDE_GAP * self.state.model.domain.extent
        by_gap = -self._scale / wide * rest**3
        by_force = 1 + 3 * gap / wide * rest**2 / _FADED * (force > 0)
        return (
            force + by_gap * gap,
            by_force * by_u + by_gap * gap_by_u,
            by_force * by_density + by_gap * gap_by_density,
        )


def _slight_force(state: State) -> float:
    """About that which strains the whole section of the domain by 1e-4. Collective."""
    domain, stiffness = state.model.domain, state.model.shared(point_stiffness).mean()
    area = (domain.extent / domain.cell_size) ** (domain.dim - 1)
    return float(1e-4 * stiffness / CONTACT.stiffer * domain.cell_size * area)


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
class ContactTarget(_OnObstacle, key="contact_targets", table="contact_target"):
    """Forces for the part to press on an obstacle with. The largest miss is minimised.

    Args:
        obstacle: Its number, from 1.
        along: A direction, for that part of the force on it. By default the normal forces' sum.
        case: The load case that it holds in. By default all that have the obstacle.
        forces: The force that is wanted at each load factor.
        load_factors: Rising multiples of the load. By default only the full load.
    """

    _is_objective = _is_target = True

    forces: Sequence[float]
    load_factors: Sequence[float] = (1.0,)

    def _check(self, key: str, setup: Setup) -> None:
        super()._check(key, setup)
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
        for terms, wanted in self._terms(key, analyses, field) if field < 2 else ():
            for sign in (-1,) if field else (1, -1):
                miss = partial(
                    _miss, sign, wanted / (1 + field), _LIGHT * wanted or max(self.forces)
                )
                yield ResponseRow(key, field, terms, combine=miss, size=1, is_priced=True)

    def _shape_rows(self, key: str, analyses: Analyses, _: Any) -> Iterator[ResponseRow]:
        for [(_, analysis, measure)], wanted in self._terms(key, analyses, 0):
            for sign in (1, -1):
                yield ResponseRow(key, 0, [(sign, analysis, measure)], sign * wanted)

    def _terms(self, key: str, analyses: Analyses, field: int) -> Iterator[tuple[list, float]]:
        for case in self._cases(key, analyses.model.conditions):
            for factor, wanted in zip(self.load_factors, self.forces, strict=True):
                analysis = analyses.get(field, case, factor)
                yield (
                    [
                        (
                            1,
                            analysis,
                            analysis.add(self._measured(analysis, _LIGHT * wanted / _FADED)),
                        )
                    ],
                    wanted,
                )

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
        slack = TARGET_TOLERANCE * self._unit(part.demands)
        for case in self._cases(key, conditions):
            for factor, wanted in zip(self.load_factors, self.forces, strict=True):
                name = f"{self._name(key, conditions, case)} at load factor {factor:.3g}"
                read = partial(self._read, part, case, factor)
                checks.append(judge(name, "about", wanted, read, slack=slack))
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
            measure = self._measured(analysis, _slight_force(analysis.state))
            terms.append((-analyses.cases[case].weight, analysis, analysis.add(measure)))
        yield ResponseRow(key, field, terms)

    def _verify(self, key: str, part: RealPart) -> Findings:
        """It demands only that the part presses at all."""
        conditions = part.run.layout.conditions
        return Findings(
            [
                judge(
                    self._name(key, conditions, c),
                    "at least",
                    0,
                    partial(self._read, part, c, 1),
                    slack=-1e-300,
                )
                for c in self._cases(key, conditions)
            ]
        )
