"""The chain from design variables to densities: filter, maps, projection and fixed regions."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fx_ica._design.base import LEAST_DENSITY, Cells, DesignMap, gather_cells
from fx_ica._design.filter import DensityFilter
from fx_ica._design.projection import Projection
from fx_ica._design.subcell import SubcellProjection
from fx_ica._errors import InputError
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup


def greyness(density: np.ndarray, volumes: np.ndarray) -> float:
    """The mean of 4ρ(1 − ρ): 0 for a crisp design, and 1 for one at 0.5 (Sigmund, 2007)."""
    return float(np.average(4 * density * (1 - density), weights=volumes))


def prepared(maps: Sequence[DesignMap], cells: Cells) -> list[DesignMap]:
    """Copies of the maps, each prepared for these cells."""
    twins = [copy.copy(each) for each in maps]
    for position, twin in enumerate(twins):
        twin.prepare(replace(cells, earlier=tuple(twins[:position])))
    return twins


@dataclass(frozen=True)
class Field:
    """A physical density, and each map that led to it with what that map was given.

    In the early stages of a geometric limit, its volume is that of `nominal`, and the volume of
    `dilated` stands in for that.
    """

    density: np.ndarray
    steps: tuple[tuple[DesignMap, np.ndarray], ...] = ()
    sharpness: float = 1.0
    nominal: "Field | None" = None
    dilated: "Field | None" = None

    def through(self, maps: Sequence[DesignMap]) -> "Field":
        values, steps = self.density, self.steps
        for each in maps:
            steps += ((each, values),)
            values = np.asarray(each.forward(values))
            # Wide enough for the round-off of an FFT, or the overshoot of a smooth maximum.
            if (
                values.shape != self.density.shape
                or not -0.05 < values.min() <= values.max() < 1.05
            ):
                raise InputError(
                    f"design_maps: {type(each).__name__}.forward must give a value from "
                    f"{LEAST_DENSITY} to 1 for each cell"
                )
            values = np.clip(values, LEAST_DENSITY, 1)
        return Field(values, steps)


class Chain:
    """Gives a field for each projection threshold, or with none a single field.

    With `subcell`, the projection keeps each edge about a cell wide.
    """

    def __init__(
        self,
        setup: Setup,
        radius: float,
        thresholds: tuple[float, ...],
        maps: Sequence[DesignMap],
        meter: Meter,
        mirrors: Mapping[str, float] | None = None,
        kernel: str = "gaussian",
        *,
        subcell: bool = False,
    ) -> None:
        conditions = setup.conditions
        self.free = ~(conditions.solid | conditions.void)
        self.is_linear = not (thresholds or maps)
        self._thresholds = thresholds
        self._fixed_density = np.where(conditions.solid, 1.0, LEAST_DENSITY)
        self._meter = meter
        with meter.timing("filter"):
            self.filter = DensityFilter(setup.domain, radius, mirrors, kernel)
            maps = prepared(maps, gather_cells(setup)) if maps else []
            self._step = SubcellProjection() if subcell else Projection(0.5, 1.0)
            if subcell:
                self._step.prepare(gather_cells(setup))
        self._before = [self.filter, *(each for each in maps if not each.after_projection)]
        self._after = [each for each in maps if each.after_projection]

    def on_all_cells(self, x: np.ndarray) -> np.ndarray:
        values = self._fixed_density.copy()
        values[self.free] = x
        return values

    def blurred(self, x: np.ndarray) -> np.ndarray:
        """The variables after one pass of the filter."""
        with self._meter.timing("filter"):
            return Field(self.on_all_cells(x)).through(self._before[:1]).density[self.free]

    def fields(self, x: np.ndarray, sharpness: float) -> list[Field]:
        return self._projected(x, sharpness, self._thresholds)

    def _projected(
        self, x: np.ndarray, sharpness: float, thresholds: tuple[float, ...]
    ) -> list[Field]:
        with self._meter.timing("filter"):
            smooth = Field(self.on_all_cells(x)).through(self._before)
            projections = [[self._projection(each, sharpness)] for each in thresholds] or [[]]
            fields = [smooth.through([*step, *self._after]) for step in projections]
            return [
                Field(
                    np.where(self.free, field.density, self._fixed_density), field.steps, sharpness
                )
                for field in fields
            ]

    def _projection(self, threshold: float, sharpness: float) -> DesignMap:
        step = copy.copy(self._step)
        step.threshold, step.sharpness = threshold, sharpness
        return step

    def pull_back(self, field: Field, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the field's density, as one by the design variables."""
        return self._transposed(field, self.free * gradient)

    def _transposed(self, field: Field, gradient: np.ndarray) -> np.ndarray:
        with self._meter.timing("filter"):
            for each, values in reversed(field.steps):
                gradient = each.transpose(values, gradient)
            return gradient[self.free]
