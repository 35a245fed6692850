"""A minimum feature size from one design: a limit on its geometry, which tightens by stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fx_ica._design.base import LEAST_DENSITY, DesignMap, gather_cells
from fx_ica._design.chain import Chain, Field
from fx_ica._design.corners import SupportCorners
from fx_ica._design.edges import FreeEdges
from fx_ica._design.feature_size import FeatureSize, held_nodes
from fx_ica._mesh.pieces import pieces
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup


@dataclass(frozen=True, kw_only=True)
class FeatureTuning:
    """A range is one of the projection's sharpness, and is crossed evenly in its logarithm."""

    # In cells. The staircase of a crisp design takes about the first off a slanted member. A design
    # that gains by hinges finds the thinnest neck that the cells allow, and needs the second.
    extra_width: tuple[float, float] = (0.4, 0.8)
    # The bound on G falls in this range, from above that of uniform grey to the last. That leaves
    # a single neck about 3 % short.
    tightening: tuple[float, float] = (2.0, 40.0)
    last_bound: float = 0.01
    # A share of 0.1 over the limit is a factor of e in G.
    log_scale: float = 0.1
    # Two shifts of the threshold, as shares of δ, which fade out in the range. A design that gains
    # by hinges makes them of such light grey that the limit would cut them, so it is analysed
    # eroded. The volume's gradient is that of a dilated design, so that fewer thin members form.
    erosion: float = 0.5
    dilation: float = 1.0
    fading: tuple[float, float] = (8.0, 24.0)
    # Of the repair of a step: its most passes, and the furthest that one may move a variable.
    passes: int = 10
    move_limit: float = 0.2
    # From this sharpness on, pieces of the field above this level are cleared if they are loose.
    clearing_sharpness: float = 8.0
    clearing_level: float = 0.3
    # In lᵈ. A smaller piece that touches only a support is loose too.
    stub_volume: float = 4.0


class FeatureChain(Chain):
    """The first of the `maps` is `FreeEdges`. With `erodes`, the early stages are eroded."""

    def __init__(
        self,
        setup: Setup,
        length: float,
        maps: Sequence[DesignMap],
        meter: Meter,
        *,
        erodes: bool,
        subcell: bool = False,
        tuning: FeatureTuning = FeatureTuning(),  # noqa: B008
    ) -> None:
        assert isinstance(maps[0], FreeEdges)
        radius, mirrors = maps[0].radius, setup.conditions.symmetry
        maps = [maps[0], SupportCorners(length), *maps[1:]]
        super().__init__(setup, radius, (0.5,), maps, meter, mirrors, subcell=subcell)
        edges, cells = self._before[1], gather_cells(setup)
        assert isinstance(edges, FreeEdges)
        self._cells, self._tuning = cells, tuning
        shares = np.array([erodes * tuning.erosion, 0, -tuning.dilation])
        self._shifts = shares * (edges.eroded_threshold - 0.5)
        ends = [
            self._unprojected(np.full(self.free.sum(), x)).density for x in (LEAST_DENSITY, 1.0)
        ]
        width = length + tuning.extra_width[erodes] * cells.size
        self._size = FeatureSize(cells, width, edges, ends, len(edges.rules))
        self._is_needed = cells.solid | cells.acting["anything"][cells.corners].any(axis=1)
        self._is_held = held_nodes(cells)[cells.corners].any(axis=1)
        self._stub = tuning.stub_volume * length**cells.dim

    def fields(self, x: np.ndarray, sharpness: float) -> list[Field]:
        share = np.interp(np.log(sharpness), np.log(self._tuning.fading), (1, 0))
        if not share:
            return super().fields(x, sharpness)
        analysed, nominal, dilated = self._projected(
            x, sharpness, tuple(0.5 + share * self._shifts)
        )
        return [replace(analysed, nominal=nominal, dilated=dilated)]

    def limit(self, x: np.ndarray, sharpness: float) -> tuple[float, Callable[[], np.ndarray]]:
        """1 + log_scale × ln(G / bound), and a function for its gradient. Collective.

        A tenth of the bound is added to both, so that the logarithm is finite.
        """
        tuning = self._tuning
        ends = np.log([self._size.most, tuning.last_bound])
        bound = np.exp(np.interp(np.log(sharpness), np.log(tuning.tightening), ends))
        with self._meter.timing("filter"):
            field = self._unprojected(x)
            violation, by_field = self._size.violation(field.density)
        violation += bound / 10
        # Every rank must take the same decisions, even where processors round differently.
        value = self._cells.comm.bcast(1 + tuning.log_scale * np.log(violation / (1.1 * bound)))
        return value, lambda: self._transposed(field, tuning.log_scale / violation * by_field())

    def repaired(self, x: np.ndarray, sharpness: float, level: float) -> np.ndarray:
        """Variables near x with no loose piece, whose `limit` is at most `level` or 1. Collective.

        A step thins members that had no part in G, and so none in its gradient. But G needs no
        analysis, so Newton steps on √G along its steepest descent can mend that first.
        """
        tuning, level = self._tuning, max(level, 1)
        if sharpness >= tuning.clearing_sharpness:
            x = np.where(self._loose(self._unprojected(x).density)[self.free], LEAST_DENSITY, x)
        for _ in range(tuning.passes):
            value, gradient = self.limit(x, sharpness)
            folds = (value - level) / tuning.log_scale
            if folds <= 0.01:
                break
            way = -gradient() / tuning.log_scale
            way *= np.where(way < 0, x > 2 * LEAST_DENSITY, x < 1 - LEAST_DENSITY)
            if way.any():
                length = 2 * (1 - np.exp(-folds / 2 - 0.01)) / (way @ way)
                length = min(length, tuning.move_limit / np.abs(way).max())
                x = np.clip(x + length * way, LEAST_DENSITY, 1)
        return self._cells.comm.bcast(x)

    def _unprojected(self, x: np.ndarray) -> Field:
        """A rule that follows the projection, such as printing, can thin a member too."""
        return Field(self.on_all_cells(x)).through([*self._before, *self._after])

    def _loose(self, field: np.ndarray) -> np.ndarray:
        """The cells of islands. No gradient removes one, since it would first have to get thin."""
        cells = self._cells
        loose = cells.solid | (field > self._tuning.clearing_level) & ~cells.void
        if loose.any():
            piece = pieces(cells.corners[loose])
            volumes = np.bincount(piece, cells.volumes[loose])
            needed, held = (
                np.bincount(piece, m[loose]) > 0 for m in (self._is_needed, self._is_held)
            )
            kept = needed | held & (volumes > self._stub) | (volumes == volumes.max())
            loose[loose] = ~kept[piece]
        return loose
