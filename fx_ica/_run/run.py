"""The loop over design iterations, stages and mesh levels."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._equilibrium.model import VOID_THRESHOLDS
from fx_ica._errors import SolveError
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.evaluator import Evaluator
from fx_ica._responses.formulation import Formulation
from fx_ica._run.continuation import ITERATIONS_A_STAGE, Continuation
from fx_ica._run.frames import Frames
from fx_ica._run.levels import interpolate_nodes, level_starts, nearest_cells
from fx_ica._run.options import Options
from fx_ica._run.search import Search

_MOST_ITERATIONS = 3000
_MOST_IDLE_ITERATIONS = 3
_RECOVERIES_A_THRESHOLD = 3
_STALL_WINDOW = 100
_STALL_GAIN = 1e-5
_COUNTS = ("newton_iterations", "factorizations", "back_solves", "rejected_steps")

Row = dict[str, float]


class Run:
    """`begin`, then `iterate`, then `finish`. It knows nothing of files or printing."""

    def __init__(
        self, setups: list[Setup], formulation: Formulation, options: Options, meter: Meter
    ) -> None:
        self.setups = setups
        self.formulation = formulation
        self.options = options
        self.meter = meter
        self.continuation = Continuation.choose(projected=bool(formulation.thresholds))
        length = ITERATIONS_A_STAGE * self.continuation.last_stage * options.continuation
        self.starts = level_starts(len(setups), options.iterations, length)
        self.expected_iterations = options.iterations or max(self.starts[-1], length) + 100
        self.history: list[Row] = []
        self.frames = Frames()
        self.level = 0
        self.idle_iterations = 0
        self.void_threshold = VOID_THRESHOLDS[0]
        self.stop_reason = "unfinished"
        self.stable: bool | None = None
        self.evaluator: Evaluator | None = None
        self.search: Search

    def begin(self, start: np.ndarray | None) -> None:
        """`start` holds design variables for the cells of the finest mesh."""
        level = self._level_due()
        domain = self.setups[level].domain
        if start is None:
            x = np.full(domain.cell_count, self.formulation.first_density)
        elif level < len(self.setups) - 1:
            x = start[nearest_cells(self.setups[-1].domain, domain)]
        else:
            x = start
        stage = 0 if self.options.continuation else self.continuation.last_stage
        self.enter(level, np.clip(x, LEAST_DENSITY, 1), stage, [])
        self.frames.offer(0, self.density)

    def enter(self, level: int, x: np.ndarray, stage: float, guesses: list[np.ndarray]) -> None:
        """Start a search on a level, from a node array for each analysis if there are any.

        Should the design have no equilibrium, a stiffer one stands in: first by a lower penalty,
        then the solid domain.
        """
        method = self.options.method
        evaluator = Evaluator(self.setups[level], self.formulation, method, self.meter)
        recoveries = self.search.recoveries if self.evaluator else 0
        self.close()
        self.evaluator, self.level = evaluator, level
        x, model = x[evaluator.chain.free], evaluator.model
        model.void_threshold = self.void_threshold
        attempts = [(x, stage), *((x, lower) for lower in (stage // 2, 0) if stage), (0 * x + 1, 0)]
        for design, tried in attempts:
            analyses = list(evaluator.analyses)
            for analysis in analyses:
                analysis.state.reset()
            for analysis, guess in zip(analyses, guesses, strict=False):
                analysis.state.guess(model.owned(guess), analysis.load_factor)
            try:
                self.search = Search(
                    evaluator, self.continuation, design, tried, exact=bool(method.strategy)
                )
                self.search.recoveries += recoveries
                return
            except FAILURES as failure:
                cause, guesses = failure, []
        raise SolveError(
            f"even the solid domain has no equilibrium at full load: {cause}. Check the units, "
            "lower the load, or spread it over a larger region"
        )

    def iterate(self) -> Iterator[Row]:
        """One row for each design iteration, until there is a `stop_reason`."""
        while True:
            done = len(self.history)
            if done >= (self.options.iterations or _MOST_ITERATIONS):
                self.stop_reason = "stalled" if self._is_stuck() else "iteration limit"
                return
            counts, seconds = self.meter.counts.copy(), self.meter.seconds["objective"]
            self._prepare(done)
            proposal = self.search.propose()
            if self.options.iterations is None and self.level == len(self.setups) - 1:
                if self.search.is_converged(proposal) and self._polish():
                    return
                if self.stable is not None:
                    proposal = self.search.propose()
                if self._has_stalled():
                    self.stop_reason = "stalled"
                    return
            self.stable = None
            moved = not self._is_stuck() and self.search.step(proposal)
            self.idle_iterations = 0 if moved else self.idle_iterations + 1
            self.history.append(self._row(proposal.projected_gradient, counts, seconds))
            self.frames.offer(done + 1, self.density)
            yield self.history[-1]

    def finish(self) -> None:
        """Solve the last design on the finest mesh to the full tolerance."""
        if self.level < len(self.setups) - 1:
            self._refine(len(self.setups) - 1)
        if self.stable is None:
            self._polish()

    def _polish(self) -> bool:
        self.stable = self.search.polish()
        if self.search.is_converged(self.search.propose()):
            self.stop_reason = "converged"
        return self.stop_reason == "converged"

    def _prepare(self, done: int) -> None:
        if self._level_due() > self.level:
            self._refine(self._level_due())
        for analysis in self.analyses:
            analysis.equilibrium.begin_iteration(done)
        due, before = (
            min(done // ITERATIONS_A_STAGE, self.continuation.last_stage),
            self.search.stage,
        )
        if before < due and not self.search.is_at_last_stage:
            self.search.raise_stage(due)
            self.idle_iterations *= self.search.stage == before
        if self.options.method.interpolate:
            trouble = self.search.recoveries // _RECOVERIES_A_THRESHOLD
            threshold = VOID_THRESHOLDS[: trouble + 1][-1]
            if threshold > self.void_threshold and self.search.raise_void_threshold(threshold):
                self.void_threshold = threshold

    def _level_due(self) -> int:
        return max(level for level, start in enumerate(self.starts) if start <= len(self.history))

    def _refine(self, level: int) -> None:
        old = self.search
        coarse, fine = old.evaluator.setup.domain, self.setups[level].domain
        cells = nearest_cells(coarse, fine)
        guesses = [interpolate_nodes(coarse, u, fine) for u in self.displacements()]
        self.enter(level, self.design_variables[cells], old.stage, guesses)
        self.frames.remesh(cells)
        self.idle_iterations = 0
        # A gradient shrinks with its cell; the stopping test keeps the scale of the first one.
        memory = old.splp.memory
        self.search.splp.memory = replace(
            self.search.splp.memory,
            scales=memory.scales * coarse.cell_count / fine.cell_count,
            multipliers=memory.multipliers,
        )

    def _is_stuck(self) -> bool:
        return self.idle_iterations >= _MOST_IDLE_ITERATIONS

    def _has_stalled(self) -> bool:
        window = self.history[-_STALL_WINDOW:]
        if self._is_stuck() and self.search.is_at_last_stage:
            return True
        now = (self.level + 1, self.search.stage)
        if len(window) < _STALL_WINDOW or (window[0]["level"], window[0]["stage"]) != now:
            return False
        halves = np.array([[row["objective"], row["excess"]] for row in window]).reshape(2, -1, 2)
        (objective, excess), (later_objective, later_excess) = halves.mean(axis=1)
        improved = later_objective < objective - _STALL_GAIN * abs(objective)
        return not improved and later_excess >= excess - 1e-3

    def _row(self, projected_gradient: float, counts: Counter[str], seconds: float) -> Row:
        search = self.search
        return {
            "iteration": len(self.history) + 1,
            "objective": search.objective(),
            "volume_fraction": search.evaluator.volume_fraction(search.evaluation.fields[0]),
            "excess": max(0.0, *search.excesses().values()),
            "level": self.level + 1,
            "stage": search.stage,
            "penalty": search.penalty,
            "trust_radius": search.splp.memory.radius,
            "projected_gradient": projected_gradient,
            **{name: self.meter.counts[name] - counts[name] for name in _COUNTS},
            "most_ica_iterations": max(
                each.equilibrium.most_ica_iterations for each in self.analyses
            ),
            "objective_seconds": self.meter.seconds["objective"] - seconds,
            "seconds": self.meter.elapsed(),
        }

    @property
    def has_design(self) -> bool:
        """False after a failure to enter a new level."""
        return self.search.evaluator is self.evaluator

    @property
    def analyses(self) -> Analyses:
        return self.search.evaluator.analyses

    @property
    def density(self) -> np.ndarray:
        return self.search.evaluation.fields[0].density

    @property
    def design_variables(self) -> np.ndarray:
        return self.search.evaluator.chain.on_all_cells(self.search.evaluation.x)

    def displacements(self) -> list[np.ndarray]:
        return [self.analyses.model.nodal(each.state.now.u) for each in self.analyses]

    def close(self) -> None:
        if self.evaluator is not None:
            self.evaluator.close()
