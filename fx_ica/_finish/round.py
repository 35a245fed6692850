"""A round of finishing: the part, cut and meshed afresh, as a problem in the warp's variables."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fx_ica._finish.fitted import FittedAnalysis, Reading
from fx_ica._finish.geometry import Geometry
from fx_ica._finish.tuning import FINISH
from fx_ica._meter import Meter
from fx_ica._parallel import on_root
from fx_ica._part.part import Part
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.demand import Demand
from fx_ica._verify.verification import shared_mesh


@dataclass(frozen=True, kw_only=True)
class Standing:
    """How a shape does on a fresh mesh.

    Attributes:
        objective: For targets, the largest miss as a share.
        excesses: Of each demand, as a share of it.
        shortfall: The greatest excess beyond its slack. At 0 the demands are met.
    """

    objective: float
    volume_fraction: float
    excesses: dict[str, float]
    shortfall: float
    cells: int


@dataclass(frozen=True)
class Aim:
    """Unless a round `improves` the objective, it seeks the nearest shape that meets the demands.

    `margins` are the shares by which it brings exceeded rows within their limits, by name. If it
    `is_thorough`, it goes on until the rows that are no demands are met too.
    """

    improves: bool
    margins: dict[str, float]
    is_thorough: bool = False


class Round:
    """Every method is collective. Only rank 0 has the `geometry`.

    A level is a row's excess as a share. The first `objective_count` are the objectives. The volume
    is the last of the limits, or else the only objective.
    """

    geometry: Geometry

    def __init__(
        self,
        part: Part | None,
        run: Snapshot,
        demands: Sequence[tuple[str, Demand]],
        fineness: float,
        comm: MPI.Comm,
        meter: Meter,
    ) -> None:
        """Only rank 0 has the `part`. The `fineness` is a multiple of its own."""

        def prepared() -> tuple[float, dict[str, float]]:
            assert part is not None
            self.geometry = made = Geometry(part, demands, fineness)
            return made.volume, made.gauge_excesses()

        volume, self._gauge_excesses = on_root(comm, prepared)
        layout, singularities = shared_mesh(lambda: self.geometry.part, run, fineness, comm)
        self.comm, self.points, self._cells = comm, layout.points, len(layout.cells)
        self.analysis = FittedAnalysis(layout, singularities, demands, run.settings, comm, meter)
        self._count, whole = self.analysis.objective_count, float(run.layout.volumes.sum())
        self.objective_count = max(self._count, 1) + self.analysis.has_target
        self._volume, self._fraction = volume, volume / whole
        self._volume_unit = whole * (run.settings.volume_fraction or 1) if self._count else volume

    def standing(self) -> Standing:
        """Solve from rest. Call it first: it sets `first`, the reading that steps start from."""
        analysis, count = self.analysis, self._count
        self.first = reading = analysis.read_from_rest(self.points)
        self._bounds = np.array([row.bound for row in analysis.rows])
        self._sizes = analysis.sizes(reading)
        excesses = self.excesses(reading)
        slacks, excesses = dict.fromkeys(excesses, FINISH.slack), excesses | self._gauge_excesses
        objective = float(reading.actual[:count].max()) if count else self._fraction
        if count:
            excesses["volume_fraction"] = self._volume / self._volume_unit - 1
            slacks["volume_fraction"] = FINISH.slack
        if misses := analysis.target_misses():
            objective, excesses = max(misses.values()), excesses | misses
            slacks |= dict.fromkeys(misses, FINISH.target_slack)
        over = [value - slacks.get(name, FINISH.gauge_slack) for name, value in excesses.items()]
        return Standing(
            objective=objective,
            volume_fraction=self._fraction,
            excesses=excesses,
            shortfall=max([0.0, *over]),
            cells=self._cells,
        )

    def excesses(self, reading: Reading) -> dict[str, float]:
        """Of the worst row of each limit."""
        found: dict[str, float] = {}
        levels = self._shares(reading.actual).tolist()
        for row, level in [*zip(self.analysis.rows, levels, strict=True)][self._count :]:
            if row.is_demand:
                found[row.name] = max(found.get(row.name, level), level)
        return found

    def levels(self, values: np.ndarray, points: np.ndarray, aim: Aim) -> np.ndarray:
        """Of the rows' values, with the nodes at these points."""

        def measured() -> tuple[float, float]:
            skin = self.geometry.skin
            return skin.volume(points)[0] - skin.volume(self.points)[0], skin.area(points)[0]

        growth, area = on_root(self.comm, measured)
        volume = (self._volume + growth) / self._volume_unit - 1
        levels = self._shares(values)
        levels[self._count :] += self._margins(aim)[self._count :]
        levels = self._ordered(levels, np.array(volume), np.array(FINISH.target_slack / 3), aim)
        levels[: self.objective_count] += self._fairing(aim) * (area - 1)
        return levels

    def slopes(self, reading: Reading, points: np.ndarray, aim: Aim) -> np.ndarray:
        """The levels' derivatives by the variables. `reading` must be the last."""
        by_nodes = self.analysis.gradients() * (reading.ratios / self._sizes)[:, None, None]

        def pulled_back() -> np.ndarray:
            skin = self.geometry.skin
            by_volume = skin.volume(points)[1] / self._volume_unit
            return self.geometry.motion.pull_back(
                np.concatenate([by_nodes, [by_volume, skin.area(points)[1]]])
            )

        rows = on_root(self.comm, pulled_back)
        ordered = self._ordered(rows[:-2], rows[-2], 0 * rows[-1], aim)
        ordered[: self.objective_count] += self._fairing(aim) * rows[-1]
        return ordered

    def is_demand(self) -> np.ndarray:
        """For each level, whether the part fails if it is exceeded."""
        rows, yes = np.array([row.is_demand for row in self.analysis.rows], bool), np.array(True)
        return self._ordered(rows, yes, yes, Aim(True, {}))

    def prices(self, aim: Aim) -> np.ndarray:
        """Of each level's excess. A row that is no demand has none, if it is far beyond reach."""
        is_near, yes = (
            self._shares(self.first.actual) < FINISH.worth_keeping[aim.improves],
            np.array(True),
        )
        cheap = FINISH.cheap * self._ordered(is_near, yes, yes, Aim(True, {}))
        return np.where(self.is_demand(), FINISH.price, cheap)

    def has_cheap_excess(self) -> bool:
        """Whether a row that is no demand is exceeded at first, and little enough to be mended."""
        first = self._shares(self.first.actual)
        is_near = (first > FINISH.gauge_slack) & (first < FINISH.worth_keeping[False])
        return any(
            near and not row.is_demand
            for row, near in zip(self.analysis.rows, is_near, strict=True)
        )

    def _margins(self, aim: Aim) -> np.ndarray:
        """A surprise at one place is no reason to add material at all others."""
        least, is_exceeded = FINISH.margins[0], self._shares(self.first.actual) > FINISH.slack
        return np.array(
            [
                row.is_demand * max(least + row.scatter, exceeds * aim.margins.get(row.name, 0))
                for row, exceeds in zip(self.analysis.rows, is_exceeded, strict=True)
            ]
        )

    def _shares(self, values: np.ndarray) -> np.ndarray:
        """Each row's excess over its bound, as a share of its size."""
        return (values - self._bounds) / self._sizes

    def _fairing(self, aim: Aim) -> float:
        """The weight of the surface's area. Targets are pursued to the end, so they keep it."""
        return FINISH.fairing * (aim.improves or self.analysis.has_target)

    def _ordered(
        self, rows: np.ndarray, volume: np.ndarray, floor: np.ndarray, aim: Aim
    ) -> np.ndarray:
        """Levels or their derivatives. Targets have a `floor`, below which a miss is no loss."""
        count = self._count
        if self.analysis.has_target:
            return np.concatenate([floor[None], rows, volume[None]])
        if not count:
            return np.concatenate([volume[None] * aim.improves, rows])
        return np.concatenate([rows[:count] * aim.improves, rows[count:], volume[None]])
