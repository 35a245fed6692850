"""The states of a design's analyses, as they are kept to go back to and moved to other cells."""

from dataclasses import dataclass, replace

import numpy as np

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._problem.trimming import Trim
from fx_ica._responses.analyses import Analyses, Mark


@dataclass(frozen=True)
class Marks:
    """A `Mark` for each analysis, on the cells of the `trim`."""

    trim: Trim
    each: list[Mark]

    def carried(self, trim: Trim) -> "Marks":
        """On other cells, of which the new ones are void. Collective."""
        old = self.trim

        def field(flat: np.ndarray) -> np.ndarray:
            return trim.owned(old.whole_field(flat))

        def amounts(flat: np.ndarray) -> np.ndarray:
            return trim.owned(old.whole_amounts(flat))

        def density(values: np.ndarray) -> np.ndarray:
            return trim.cells(old.whole_cells(values, LEAST_DENSITY)) if values.size else values

        def moved(mark: Mark) -> Mark:
            forces = {n: amounts(getattr(mark.now, n)) for n in ("imbalance", "residual", "loads")}
            return replace(
                mark,
                now=replace(mark.now, u=field(mark.now.u), **forces),  # type: ignore[arg-type]
                loading=replace(mark.loading, density=density(mark.loading.density)),
                adjoints=[field(each) for each in mark.adjoints],
                traced=None if mark.traced is None else density(mark.traced),
            )

        return Marks(trim, [moved(mark) for mark in self.each])

    def restore(self, analyses: Analyses) -> None:
        for analysis, mark in zip(analyses, self.each, strict=True):
            analysis.restore(mark)
