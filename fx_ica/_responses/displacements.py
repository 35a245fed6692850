"""Limits and targets on the mean displacement of a region."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from fx_ica import _validation as valid
from fx_ica._equilibrium.state import State
from fx_ica._errors import InputError
from fx_ica._parallel import largest
from fx_ica._problem.layout import Conditions
from fx_ica._problem.regions import Region
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.bands import Curve, band_rows, check_tolerance
from fx_ica._responses.base import Response, ResponseRow, WeightedMeasure
from fx_ica._responses.demand import (
    CannotCheck,
    Demand,
    Findings,
    Reading,
    RealPart,
    judge,
)
from fx_ica._responses.measures import Displacement, Measure
from fx_ica._responses.site import Site
from fx_ica._words import option


@dataclass(frozen=True)
class DisplacementLimit(Response, key="displacement_limits", table="displacement_limit"):
    """A limit on a region's mean displacement.

    Args:
        at: The region.
        direction: The way in which the displacement is measured.
        limit: The most that it may be.
        name: Its name in reports.
        case: The load case that it holds in. By default all.
    """

    at: Region
    _: KW_ONLY
    direction: Sequence[float]
    limit: float
    name: str | None = None
    case: str | None = None

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"{key}, limit", self.limit)
        _check_place(key, self, setup)

    def _probe(self, key: str, setup: Setup) -> np.ndarray:
        return setup.probe(key, self)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        for analysis, measure in _probes(key, self, analyses, field, 1.0):
            yield ResponseRow(self._title(key), field, [(1.0, analysis, measure)], self.limit)

    def _title(self, key: str) -> str:
        return f"{key} ({self.name})" if self.name else key

    def _verify(self, key: str, part: RealPart) -> Findings:
        name, read = self._title(key), partial(_on_real_part, key, part)
        return Findings(
            [
                judge(name + ending, "at most", self.limit, partial(read, case, 1.0))
                for case, ending in part.cases(key, self.case).items()
            ]
        )


@dataclass(frozen=True)
class Target(Curve, key="targets", table="target"):
    """A curve for a region's mean displacement to follow. The largest miss is minimised.

    Args:
        at: The region.
        direction: The way in which the displacement is measured.
        load_factors: Multiples of the load.
        displacements: The displacement that is wanted at each.
        case: The load case that it holds in. By default all.
        tolerance: Makes it a limit: the most that it may miss, as a share of its largest value.
            Beside another objective it is one anyway, with 0.02.
    """

    at: Region
    _: KW_ONLY
    direction: Sequence[float]
    load_factors: Sequence[float]
    displacements: Sequence[float]
    case: str | None = None
    tolerance: float | None = None

    def _check(self, key: str, setup: Setup) -> None:
        count = max(len(valid.sequence(f"{key}, load_factors", self.load_factors)), 1)
        valid.vector(f"{key}, load_factors", self.load_factors, count, above=0)
        valid.vector(f"{key}, displacements", self.displacements, count)
        check_tolerance(key, self.tolerance)
        if self.tolerance and not np.any(self.displacements):
            raise InputError(
                f"{key}, displacements: a tolerance is a share of the largest, which is zero. Use "
                "a [[displacement_limit]] in each sense"
            )
        _check_place(key, self, setup)

    def _probe(self, key: str, setup: Setup) -> np.ndarray:
        return setup.probe(key, self)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        """±(u − wanted) at each load factor, so that the largest row is max |u − wanted|."""
        if field and self.tolerance:
            return
        for factor, wanted in zip(self.load_factors, self.displacements, strict=True):
            for analysis, measure in _probes(key, self, analyses, field, factor):
                if self.tolerance:
                    terms: list[WeightedMeasure] = [(1, analysis, measure)]
                    yield from band_rows(key, terms, wanted, self._unit(()), self.tolerance)
                    continue
                for sign in (1, -1):
                    yield ResponseRow(key, field, [(sign, analysis, measure)], sign * wanted)

    def _curves(self, key: str, analyses: Analyses) -> Iterator[dict[str, Any]]:
        conditions = analyses.model.conditions
        for case in conditions.cases_of(key, self.case) if self._is_target else ():
            probes = [
                next(each for each in measures if isinstance(each, _Probe) and each.key == key)
                for measures in (analyses.get(0, case, f).measures for f in self.load_factors)
            ]
            yield {
                **probes[0].site.entries(key, conditions, case),
                "case": analyses.cases[case].name,
                "load_factors": [float(factor) for factor in self.load_factors],
                "wanted": [float(each) for each in self.displacements],
                "reached": [each.value() for each in probes],
            }

    def _unit(self, demands: Sequence[tuple[str, Demand]]) -> float:
        others = [each for _, each in demands if isinstance(each, Target) and each._is_target]
        return largest_target(others if self._is_target else [self])

    def _load_factors(self, key: str, conditions: Conditions) -> Sequence[float]:
        return self.load_factors

    def _verify(self, key: str, part: RealPart) -> Findings:
        layout, checks = part.run.layout, []
        weights = layout.conditions.probes.get(key)
        for case, ending in part.cases(key, self.case).items():
            title = key + ending  # Earlier releases did not store its place.
            if weights is not None:
                title = Site.of(weights, self.direction, layout).title(key, layout.conditions, case)
            for factor, wanted in zip(self.load_factors, self.displacements, strict=True):
                name = f"{title} at load factor {factor:.3g}"
                read = partial(_on_real_part, key, part, case, factor)
                checks.append(self._judged(name, wanted, read, part))
        return Findings(checks)


class _Probe(Displacement):
    """The displacement that the demand named `key` measures."""

    def __init__(self, state: State, weights: np.ndarray, key: str, site: Site) -> None:
        super().__init__(state, weights)
        self.key, self.site = key, site


def largest_target(targets: Sequence[Target]) -> float:
    """The largest displacement that any target wants. Misses are shares of it."""
    return max(float(np.abs(target.displacements).max()) for target in targets)


def _check_place(key: str, item: DisplacementLimit | Target, setup: Setup) -> None:
    setup.conditions.cases_of(key, item.case)
    if not largest(setup.domain.comm, setup.probe(key, item)[~setup.conditions.locked]):
        raise InputError(f"{key}, at: a support holds it. Move it, or free that direction")


def _probes(
    key: str, item: DisplacementLimit | Target, analyses: Analyses, field: int, load_factor: float
) -> Iterator[tuple[Analysis, Measure]]:
    model = analyses.model
    on_nodes = model.setup.probe(key, item)
    weights, site = model.owned(on_nodes), Site.of(on_nodes, item.direction, model.domain)
    for index in model.conditions.cases_of(key, item.case):
        analysis = analyses.get(field, index, load_factor)
        yield analysis, analysis.add(_Probe(analysis.state, weights, key, site))


def _on_real_part(key: str, part: RealPart, case: int, load_factor: float) -> Reading:
    if key not in part.run.layout.conditions.probes:
        raise CannotCheck(
            f"an earlier release did not store its place. Repeat the run with {option('resume')}"
        )
    state = part.state(load_factor)
    weights = state.layout.conditions.probes[key]
    if not weights.any():
        raise CannotCheck("the part has no material there")
    value = float(np.vdot(weights, state.displacements[case]))
    return Reading(value, size=state.summary["max_displacement"])
