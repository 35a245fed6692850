"""Rows that keep a sum of measures on one side of a value, or within a band round it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fx_ica import _validation as valid
from fx_ica._responses.base import Response, ResponseRow, WeightedMeasure
from fx_ica._responses.demand import TARGET_TOLERANCE, Check, Reading, RealPart, judge

# Of the unit. A limit counts as met a little beyond its bound, so the rows' band is narrower.
_ALLOWANCE = 0.008


class Curve(Response):
    """A target. With a `tolerance` it is a limit, and else an objective."""

    tolerance: float | None

    @property
    def _is_target(self) -> bool:  # type: ignore[override]
        return self.tolerance is None

    _is_objective = _is_target  # type: ignore[assignment]

    def _judged(
        self, name: str, wanted: float, read: Callable[[], Reading], part: RealPart
    ) -> Check:
        """One of its points."""
        slack = (self.tolerance or TARGET_TOLERANCE) * self._unit(part.demands)
        check = judge(name, "about", wanted, read, slack=slack)
        return replace(check, note=check.note or tolerance_note(self.tolerance))


def check_tolerance(key: str, tolerance: float | None) -> None:
    if tolerance is not None:
        valid.number(f"{key}, tolerance", tolerance, least=0.01, below=1)


def tolerance_note(tolerance: float | None) -> str:
    return f"tolerance {100 * tolerance:g} %" if tolerance else ""


def side_row(
    name: str, field: int, terms: list[WeightedMeasure], sign: int, edge: float, unit: float
) -> ResponseRow:
    """1 + sign × (sum − edge) / unit ≤ 1. Its excess is a share of the unit, at any edge."""
    return ResponseRow(name, field, terms, 1.0, combine=partial(_level, sign / unit, edge))


def band_rows(
    name: str, terms: list[WeightedMeasure], wanted: float, unit: float, tolerance: float
) -> Iterator[ResponseRow]:
    """|sum − wanted| ≤ tolerance × unit, on the nominal design."""
    reach = unit * max(tolerance - _ALLOWANCE, tolerance / 2)
    return (side_row(name, 0, terms, sign, wanted + sign * reach, unit) for sign in (1, -1))


def _level(slope: float, edge: float, values: np.ndarray) -> tuple[float, np.ndarray]:
    return 1 + slope * (values.sum() - edge), np.full(len(values), slope)
