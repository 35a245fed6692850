"""Limits and targets on the mean displacement of a region."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._parallel import largest
from fx_ica._problem.regions import Region
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.base import Response, Row
from fx_ica._responses.measures import Displacement, Measure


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

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[Row]:
        name = f"{key} ({self.name})" if self.name else key
        for analysis, measure in _probes(key, self, analyses, field, 1.0):
            yield Row(name, field, [(1.0, analysis, measure)], self.limit)


@dataclass(frozen=True)
class Target(Response, key="targets", table="target"):
    """A curve for a region's mean displacement to follow. The largest miss is minimised.

    Args:
        at: The region.
        direction: The way in which the displacement is measured.
        load_factors: Multiples of the load.
        displacements: The displacement that is wanted at each.
        case: The load case that it holds in. By default all.
    """

    _is_objective = True

    at: Region
    _: KW_ONLY
    direction: Sequence[float]
    load_factors: Sequence[float]
    displacements: Sequence[float]
    case: str | None = None

    def _check(self, key: str, setup: Setup) -> None:
        count = max(len(valid.sequence(f"{key}, load_factors", self.load_factors)), 1)
        valid.vector(f"{key}, load_factors", self.load_factors, count, above=0)
        valid.vector(f"{key}, displacements", self.displacements, count)
        _check_place(key, self, setup)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[Row]:
        """Too far and too short at each level, so that the worst of all is the largest miss."""
        for factor, wanted in zip(self.load_factors, self.displacements, strict=True):
            for analysis, measure in _probes(key, self, analyses, field, factor):
                for sign in (1, -1):
                    yield Row(key, field, [(sign, analysis, measure)], sign * wanted)


def largest_target(targets: Sequence[Target]) -> float:
    """Misses are shares of it."""
    return max(float(np.abs(target.displacements).max()) for target in targets)


def _check_place(key: str, item: DisplacementLimit | Target, setup: Setup) -> None:
    setup.conditions.cases_of(key, item.case)
    if not largest(setup.domain.comm, setup.probe(key, item)[~setup.conditions.fixed]):
        raise InputError(f"{key}, at: a support holds it. Move it, or free that direction")


def _probes(
    key: str, item: DisplacementLimit | Target, analyses: Analyses, field: int, load_factor: float
) -> Iterator[tuple[Analysis, Measure]]:
    model = analyses.model
    weights = model.owned(model.setup.probe(key, item))
    for index in model.conditions.cases_of(key, item.case):
        analysis = analyses.get(field, index, load_factor)
        yield analysis, analysis.add(Displacement(analysis.state, weights))
