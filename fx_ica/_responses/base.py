"""What a response is: an objective or a limit, as a sum of measures of equilibria."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.measures import Measure

Term = tuple[float, Analysis, Measure]
# From the terms' values to a function of them, and its derivatives.
Combine = Callable[[np.ndarray], tuple[float, np.ndarray]]

# The responses that `optimize` takes, by their keyword.
RESPONSES: dict[str, type["Response"]] = {}


@dataclass(frozen=True)
class Row:
    """Σ weight × measure, less `bound`, on one field. With no terms it is the field's volume.

    The worst of the objectives' rows is minimised, and a limit's row is kept at 0 or below.
    `combine` takes the place of the sum. An objective's changes are judged as shares of its value,
    or of `size` if that is more. One that `is_priced` pays for the design's `Waste`.
    """

    name: str
    field_index: int
    terms: list[Term]
    bound: float = 0.0
    combine: Combine | None = None
    size: float = 0.0
    is_priced: bool = False


class Response:
    """A dataclass, declared as `class Mine(Response, key="max_mine")`.

    The key is a keyword of `optimize` and of `[design]`. A table there fills the fields, and any
    other value the first of them. With a `table` name, the keyword takes a list of instances
    instead, which a problem file gives as `[[table]]`.
    """

    _table: ClassVar[str | None] = None
    _is_objective: ClassVar[bool] = False

    def __init_subclass__(cls, key: str | None = None, table: str | None = None) -> None:
        if key is not None:
            RESPONSES[key], cls._table = cls, table

    def _check(self, key: str, setup: Setup) -> None:
        """Raise `InputError` if the fields are unusable. `key` names this item in messages."""

    def _falls_with_material(self, analyses: Analyses) -> bool:
        """Whether more material never makes it worse, so that the eroded design has its worst."""
        return False

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[Row]:
        """Ask for the analyses on one of the design's fields, and add measures to them."""
        raise NotImplementedError
