"""A curve of force against stroke, for a support that is moved to follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica import _validation as valid
from fx_ica._equilibrium.state import State
from fx_ica._errors import InputError
from fx_ica._part.singular import Singularities
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.bands import Curve, band_rows, check_tolerance
from fx_ica._responses.base import Combine, ResponseRow, WeightedMeasure
from fx_ica._responses.demand import Demand, Findings, Reading, RealPart
from fx_ica._responses.measures import Measure
from fx_ica._responses.site import Site

# A level that is 2 % off counts as a point of the curve that is 1 % off.
_LEVEL_WEIGHT = 0.5
# The eroded design's stiffness, over the wanted slope up to the peak. A cut one has almost none.
_ERODED_SHARE = 0.5
_ERODED_WEIGHT = 0.1
# A load factor at which the eroded design is linear. Its thin members would buckle at every step.
_SLIGHT = 1e-4


@dataclass(frozen=True, kw_only=True)
class ForceTarget(Curve, key="force_targets", table="force_target"):
    """A curve for the force on a moved support to follow. The largest miss is minimised.

    Args:
        strokes: Rising distances along the support's `displacement`, and no further than that.
        forces: The force that is wanted at each. It is negative where the part pulls onwards.
        support: The support's number, from 1. It is needed only if several are moved.
        case: The load case that it holds in. By default all in which that support is moved.
        tolerance: Makes it a limit: the most that it may miss, as a share of its largest force.
            Beside another objective it is one anyway, with 0.02.
    """

    strokes: Sequence[float]
    forces: Sequence[float]
    support: int | None = None
    case: str | None = None
    tolerance: float | None = None

    def _check(self, key: str, setup: Setup) -> None:
        check_tolerance(key, self.tolerance)
        count = max(len(valid.sequence(f"{key}, strokes", self.strokes)), 1)
        strokes = valid.vector(f"{key}, strokes", self.strokes, count, above=0)
        if (np.diff(strokes) <= 0).any():
            raise InputError(f"{key}, strokes: each must be longer than the one before. Sort them")
        if valid.vector(f"{key}, forces", self.forces, count).max() <= 0:
            raise InputError(
                f"{key}, forces: give at least one above zero. A force counts along the stroke"
            )
        setup.conditions.cases_of(key, self.case)
        number, motion = self._moved_support(key, setup.conditions, setup.domain.comm)
        if self._stroke_shares(motion)[-1] > 1:
            raise InputError(
                f"{key}, strokes: support {number} moves by only {np.linalg.norm(motion):g}. "
                f"Lengthen its displacement to {strokes[-1]:g}"
            )

    def _moved_support(
        self, key: str, conditions: Conditions, comm: MPI.Comm = MPI.COMM_SELF
    ) -> tuple[int, np.ndarray]:
        """Its number and its displacement."""
        case = None if self.case is None else conditions.cases_of(key, self.case)[0]
        motions = moved_supports(conditions if case is None else conditions.of_case(case), comm)
        if not motions:
            raise InputError(
                f"{key}: no support{conditions.case_suffix(case)} is moved. Give one the stroke as "
                "its displacement"
            )
        number = next(iter(motions)) if self.support is None else self.support
        if valid.count(f"{key}, support", number) not in motions or (
            self.support is None and len(motions) > 1
        ):
            raise InputError(
                f"{key}, support: give the number of a support that is moved: "
                + " or ".join(map(str, motions))
            )
        return int(number), motions[number]

    def _cases(self, key: str, conditions: Conditions, comm: MPI.Comm = MPI.COMM_SELF) -> list[int]:
        """Of the load cases that it holds in, those in which its support is moved."""
        number = self._moved_support(key, conditions, comm)[0]
        cases = conditions.cases_of(key, self.case)
        return [case for case in cases if number in moved_supports(conditions.of_case(case), comm)]

    def _stroke_shares(self, motion: np.ndarray) -> list[float]:
        """The load factor at each stroke."""
        factors = np.array(self.strokes, dtype=float) / np.linalg.norm(motion)
        # The length of a slanted stroke is written to a few digits.
        factors[-1] = 1 if abs(factors[-1] - 1) < 1e-3 else factors[-1]
        return factors.tolist()

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        """Separate rows for the curve's level and its shape, each with both signs.

        With the forces f and the wanted ones w, the level's miss is ½ ln(‖f‖/‖w‖), and the shape's
        at stroke i is (fᵢ ‖w‖/‖f‖ − wᵢ) / max |w|. The level goes as the cube of a flexure's width,
        so in fᵢ − wᵢ its swings would hide the shape. For the same reason the eroded and dilated
        designs cannot follow the curve too: the eroded one needs only a least stiffness at rest.
        """
        if self.tolerance:
            yield from () if field else self._plain_rows(key, analyses)
            return
        _, factors, weights = self._resolved(key, analyses)
        wanted = np.array(self.forces, dtype=float)

        def rows(path: list[Analysis], misses: list[Combine]) -> Iterator[ResponseRow]:
            terms: list[WeightedMeasure] = [
                (1, at, at.add(Reaction(at.state, weights[at.case_index]))) for at in path
            ]
            return (
                ResponseRow(key, field, terms, combine=m, size=1, is_priced=True) for m in misses
            )

        misses: list[Combine] = [partial(_level_miss, wanted)]
        if len(wanted) > 1:
            misses += [partial(_shape_miss, wanted, index) for index in range(len(wanted))]
        misses = [partial(_signed, sign, miss) for miss in misses for sign in (1, -1)]
        least = _SLIGHT * _ERODED_SHARE * wanted.max() / factors[wanted.argmax()]
        for case in weights:
            if field == 0:
                yield from rows(analyses.path(0, case, factors), misses)
            elif field == 1:
                yield from rows([analyses.get(1, case, _SLIGHT)], [partial(_weakness, least)])

    def _shape_rows(
        self, key: str, analyses: Analyses, singularities: Singularities
    ) -> Iterator[ResponseRow]:
        """A surface moves smoothly, so the level needs no row."""
        return self._plain_rows(key, analyses)

    def _plain_rows(self, key: str, analyses: Analyses) -> Iterator[ResponseRow]:
        """±(f − wanted) at each stroke."""
        _, factors, weights = self._resolved(key, analyses)
        for case in weights:
            for at, wanted in zip(analyses.path(0, case, factors), self.forces, strict=True):
                reaction = at.add(Reaction(at.state, weights[case]))
                if self.tolerance:
                    terms: list[WeightedMeasure] = [(1, at, reaction)]
                    yield from band_rows(key, terms, wanted, self._unit(()), self.tolerance)
                    continue
                for sign in (1, -1):
                    yield ResponseRow(key, 0, [(sign, at, reaction)], sign * wanted)

    def _curves(self, key: str, analyses: Analyses) -> Iterator[dict[str, Any]]:
        if not self._is_target:
            return
        number, factors, weights = self._resolved(key, analyses)
        conditions = analyses.model.conditions
        site = self._site(key, conditions, analyses.model.domain, analyses.model.comm)
        for case in weights:
            states = [analyses.get(0, case, factor).state for factor in factors]
            reached = [Reaction(state, weights[case]).value() for state in states]
            curve = self._curve(number, analyses.cases[case].name, factors, reached)
            yield curve | site.entries(key, conditions, case)

    def _site(
        self,
        key: str,
        conditions: Conditions,
        mesh: Domain | Layout,
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> Site:
        number, motion = self._moved_support(key, conditions, comm)
        numbers = conditions.of_case(self._cases(key, conditions, comm)[0]).support_numbers
        return Site.of((numbers == number) * motion, motion, mesh)

    def _curve(
        self, support: int, case: str, factors: list[float], reached: Sequence[float | None]
    ) -> dict[str, Any]:
        return {
            "support": support,
            "case": case,
            "strokes": [float(stroke) for stroke in self.strokes],
            "load_factors": factors,
            "wanted": [float(force) for force in self.forces],
            "reached": reached,
        }

    def _unit(self, demands: Sequence[tuple[str, Demand]]) -> float:
        return float(np.abs(self.forces).max())

    def _load_factors(self, key: str, conditions: Conditions) -> Sequence[float]:
        return self._stroke_shares(self._moved_support(key, conditions)[1])

    def _verify(self, key: str, part: RealPart) -> Findings:
        conditions = part.run.layout.conditions
        number, motion = self._moved_support(key, conditions)
        factors = self._stroke_shares(motion)

        def force(case: int, load_factor: float) -> Reading:
            reaction = reaction_on_part(part.state(load_factor), number, case)
            return Reading(reaction @ motion / np.linalg.norm(motion))

        checks, curves = [], []
        site = self._site(key, conditions, part.run.layout)
        for index in self._cases(key, conditions):
            case, title = conditions.cases[index].name, site.title(key, conditions, index)
            for stroke, factor, wanted in zip(self.strokes, factors, self.forces, strict=True):
                name, read = f"{title} at stroke {stroke:g}", partial(force, index, factor)
                checks.append(self._judged(name, wanted, read, part))
            reached = [check.reached for check in checks[-len(factors) :]]
            curves.append(self._curve(number, case, factors, reached))
        return Findings(checks, {"targets": curves} if self._is_target else {})

    def _resolved(
        self, key: str, analyses: Analyses
    ) -> tuple[int, list[float], dict[int, np.ndarray]]:
        """The support's number, the load factors, and the reaction's weights by load case."""
        model = analyses.model
        number, motion = self._moved_support(key, model.conditions, model.comm)
        along = motion / np.linalg.norm(motion)
        weights = {
            case: model.owned((model.conditions.of_case(case).supported() == number) * along)
            for case in self._cases(key, model.conditions, model.comm)
        }
        return number, self._stroke_shares(motion), weights


def moved_supports(conditions: Conditions, comm: MPI.Comm = MPI.COMM_SELF) -> dict[int, np.ndarray]:
    """The displacement of each support that is moved, by its number.

    Collective over `comm`, the ranks that share the conditions.
    """
    own: set[tuple[int, int, float]] = set()
    for each in conditions.by_supports().values():
        nodes, axes = np.nonzero(each.prescribed)
        numbers, values = each.support_numbers[nodes, axes], each.prescribed[nodes, axes]
        own |= set(zip(numbers.tolist(), axes.tolist(), values.tolist(), strict=True))
    motions: dict[int, np.ndarray] = {}
    for number, axis, value in sorted(set().union(*comm.allgather(own))):
        motions.setdefault(number, np.zeros(conditions.prescribed.shape[1]))[axis] = value
    return motions


def reaction_on_part(state: Snapshot, support: int, case: int) -> np.ndarray:
    """The force that a support exerts on the real shape. It is zero if the two do not touch."""
    summary, name = state.summary, state.layout.conditions.cases[case].name
    reactions = summary.get("case_reactions", {}).get(name, summary["reactions"])
    return np.array(reactions.get(f"support {support}", [0.0] * state.layout.dim))


def _level_miss(wanted: np.ndarray, forces: np.ndarray) -> tuple[float, np.ndarray]:
    square = forces @ forces
    return _LEVEL_WEIGHT * np.log(square / (wanted @ wanted)) / 2, _LEVEL_WEIGHT * forces / square


def _shape_miss(wanted: np.ndarray, index: int, forces: np.ndarray) -> tuple[float, np.ndarray]:
    """Of the curve scaled to the wanted level, as a share of the largest wanted force."""
    wanted = wanted / np.abs(wanted).max()
    scale = np.linalg.norm(wanted) / np.linalg.norm(forces)
    slopes = np.eye(len(forces))[index] - forces[index] * forces / (forces @ forces)
    return scale * forces[index] - wanted[index], scale * slopes


def _signed(sign: int, miss: Combine, forces: np.ndarray) -> tuple[float, np.ndarray]:
    value, slopes = miss(forces)
    return sign * value, sign * slopes


def _weakness(least: float, forces: np.ndarray) -> tuple[float, np.ndarray]:
    return _ERODED_WEIGHT * np.log(least / abs(forces[0])), -_ERODED_WEIGHT / forces


class Reaction(Measure):
    """A weighted sum of the forces that the supports exert."""

    has_fixed_load = False

    def __init__(self, state: State, weights: np.ndarray) -> None:
        super().__init__(state)
        self._weights = weights

    def value(self) -> float:
        return self.state.model.dot(self._weights, self.state.now.imbalance)

    def by_displacement(self) -> np.ndarray:
        return self.state.place().tangent_times(self._weights)

    def gradient(self) -> np.ndarray:
        return self.state.place().sensitivity(self.adjoint + self._weights)

    def shape_gradient(self) -> np.ndarray:
        return self.state.place().sensitivity_by_shape(self.adjoint + self._weights)
