"""What a response is: an objective or a limit, as a sum of measures of equilibria."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from fx_ica._design.base import DESIGN_MAPS
from fx_ica._mesh.zone import Zone
from fx_ica._part.singular import Singularities
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._registry import register
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.demand import Check, Demand, Findings, RealPart
from fx_ica._responses.measures import Measure

WeightedMeasure = tuple[float, Analysis, Measure]
# From the terms' values to a function of them, and its derivatives.
Combine = Callable[[np.ndarray], tuple[float, np.ndarray]]

# The responses that `optimize` takes, by their keyword.
RESPONSES: dict[str, type["Response"]] = {}
# The keywords of `optimize` that are not among the stored settings.
_CALL_KEYWORDS = (
    "design_maps",
    "finish",
    "start",
    "callback",
    "out",
    "resume",
    "overwrite",
    "progress",
)


@dataclass(frozen=True)
class ResponseRow:
    """Σ weight × measure, less `bound`, on one field. With no terms it is the field's volume.

    The largest of the objectives' rows is minimised, and a limit's row is kept at 0 or below.

    Attributes:
        field_index: The design that it is measured on: nominal, eroded or dilated.
        combine: A function of the weighted measures, in place of their sum.
        size: An objective's changes are judged as shares of its value, or of this if it is more.
        is_priced: Whether the penalty on grey and thin material is added to it.
        is_demand: False for a limit that finishing keeps only where that is cheap.
        scatter: The share by which another mesh of the same shape may well read it higher.
    """

    name: str
    field_index: int
    terms: list[WeightedMeasure]
    bound: float = 0.0
    combine: Combine | None = None
    size: float = 0.0
    is_priced: bool = False
    is_demand: bool = True
    scatter: float = 0.0


class Response(Demand):
    """An objective or a limit, with its rows, its line of progress and its check on the real shape.

    It is a dataclass, declared as `class Mine(Response, key="max_mine")`.
    The key is a keyword of `optimize` and of `[design]`. A table there fills the fields, and any
    other value the first of them. With a `table` name, the keyword takes a list of instances
    instead, which a problem file gives as `[[table]]`.
    """

    _table: ClassVar[str | None] = None
    _is_objective: ClassVar[bool] = False
    # An objective whose value is a miss, in its `_unit`.
    _is_target: ClassVar[bool] = False
    # One whose value may depend on the void, or on the faces of the user's own mesh.
    _needs_whole_mesh: ClassVar[bool] = False

    def __init_subclass__(cls, key: str | None = None, table: str | None = None) -> None:
        if key is not None:
            reserved = [*(each.name for each in fields(Settings)), *_CALL_KEYWORDS, *DESIGN_MAPS]
            if table is not None:
                tables = {each._table: each for each in RESPONSES.values() if each._table}
                register(tables, table, cls, keyword="table")
            register(RESPONSES, key, cls, keyword="key", reserved=reserved)
            cls._table = table

    def _check(self, key: str, setup: Setup) -> None:
        """Raise `InputError` if the fields are unusable. `key` names this item in messages."""

    def _probe(self, key: str, setup: Setup) -> np.ndarray | None:
        """The weights of the nodes at which it measures a motion. A result stores them."""
        return None

    def _zones(self, key: str, setup: Setup) -> dict[str, Zone]:
        """The regions that it holds in, by their keys. A result stores them."""
        return {}

    def _falls_with_material(self, analyses: Analyses) -> bool:
        """Whether more material never makes it worse, so that the eroded design has its worst."""
        return False

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        """Ask for the analyses on one of the design's fields, and add measures to them."""
        raise NotImplementedError

    def _shape_rows(
        self, key: str, analyses: Analyses, singularities: Singularities
    ) -> Iterator[ResponseRow]:
        """Its rows on the real shape's mesh, for finishing. Each measure has a `shape_gradient`."""
        return self._rows(key, analyses, 0)

    def _title(self, key: str) -> str:
        """Its name in reports, which its rows have too."""
        return key

    def _progress(self, key: str, miss: float) -> str:
        """Its line of progress, while it is missed by this share."""
        return f"{self._title(key)} {'off' if self._is_objective else 'exceeded'} by {miss:.1%}"

    def _curves(self, key: str, analyses: Analyses) -> Iterator[dict[str, Any]]:
        """For a target, in each load case: what is `wanted`, and what the design has `reached`."""
        return iter(())

    def _unit(self, demands: Sequence[tuple[str, Demand]]) -> float:
        """For a target, the value that its misses are shares of. `demands` are all of the run's."""
        raise NotImplementedError

    def _verify(self, key: str, part: RealPart) -> Findings:
        """An objective that is only minimised demands nothing. Any other must override this."""
        if self._is_objective:
            return Findings()
        return no_check(self._title(key), "it brings no check")


def no_check(name: str, reason: str) -> Findings:
    return Findings([Check(name=name, relation="at most", wanted=None, note=reason)])
