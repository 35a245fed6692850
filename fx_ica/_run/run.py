"""The loop over design iterations, stages and mesh levels."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._errors import InputError, SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import warn
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._problem.trimming import Trim
from fx_ica._problem.voxels import VoxelSetup
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.evaluator import Evaluator, design_chain
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.trimmer import Trimmer
from fx_ica._run.carry_on import Start, resampling, start_from
from fx_ica._run.frames import Frames
from fx_ica._run.levels import interpolate_nodes, level_starts, nearest_cells
from fx_ica._run.options import Options
from fx_ica._run.search_problem import MeshProblem
from fx_ica._run.start import fit_variables
from fx_ica._search.auto_search import AutoSearch
from fx_ica._search.continuation import Continuation
from fx_ica._search.published_search import PublishedSearch
from fx_ica._search.search import HistoryRow, Search
from fx_ica._search.tuning import Tuning

# Five times what `auto` should need, and twice the paper's longest run.
_MOST_ITERATIONS = 3000
_COUNTS = ("newton_iterations", "factorizations", "back_solves", "rejected_steps", "evaluations")


class Run:
    """`begin`, then `iterate`, then `finish`. It knows nothing of files or printing."""

    def __init__(
        self, setups: list[Setup], formulation: Formulation, options: Options, meter: Meter
    ) -> None:
        self.setups, self.options = setups, options
        # The problem on its own mesh, which is the last level unless the run ends on voxels.
        self.original = last.original if isinstance(last := setups[-1], VoxelSetup) else last
        self.formulation = formulation = replace(formulation, voxels=self.ends_on_voxels)
        self.meter, self.tuning = meter, Tuning.choose(geometric=bool(formulation.geometric_length))
        if formulation.ends_early:
            self.tuning = replace(self.tuning, flat_gain=0.01)
        if formulation.move_limit:
            if options.method.strategy:
                raise InputError(
                    f"design, move_limit: the strategy {options.strategy} has a trust region in "
                    'its place. Leave it out, or use the strategy "auto"'
                )
            self.tuning = replace(self.tuning, move_limit=formulation.move_limit)
        self.continuation = schedule = Continuation.choose(
            formulation.thresholds, geometric=bool(formulation.geometric_length)
        ).following(formulation.penalty, formulation.sharpness, formulation.stage_iterations)
        length = schedule.iterations_a_stage * schedule.last_stage * options.continuation
        # With no fixed number of iterations, `auto` leaves a mesh when it has settled.
        self.starts: list[int] | None = None
        if options.iterations or options.method.strategy:
            self.starts = level_starts(len(setups), options.iterations, length)
        self.history: list[HistoryRow] = []
        self.frames = Frames()
        self.level = 0
        self.stop_reason = "unfinished"
        self.evaluator: Evaluator
        self.search: Search
        # False before the first search, and after a failure to enter a new level.
        self.has_design = False
        self._open = ExitStack()

    def begin(self, start: np.ndarray | Snapshot | None) -> None:
        """`start` is a physical density on the problem's own mesh, or an earlier result."""
        level = self._level_due() if self.starts else 0
        domain, formulation = self.setups[level].domain, self.formulation
        if start is None:
            uniform = np.full(domain.cell_count, formulation.first_density)
            first = Start(uniform, False, self.continuation.stage_of(formulation.first_penalty, 1))
        elif isinstance(start, Snapshot):
            first = start_from(
                start.voxels or start, self.setups[level], formulation, self.continuation
            )
        elif domain is not self.original.domain:
            first = Start(start[nearest_cells(self.original.domain, domain)], True)
        else:
            first = Start(start, True)
        stage = first.stage if self.options.continuation else self.continuation.last_stage
        x = np.clip(first.values, LEAST_DENSITY, 1)
        self.enter(
            level,
            x,
            stage,
            [],
            first.void_threshold,
            is_density=first.is_density,
            at_full_load=first.displacements,
        )
        if isinstance(start, Snapshot) and self.search.stage < stage:
            warn(
                domain.comm,
                "start: no equilibrium was found for its design, so the run begins with a stiffer "
                f"one, at stage {self.search.stage:g} and not {stage:g}",
            )
        if isinstance(self.search, AutoSearch):
            if isinstance(start, Snapshot) and self.search.is_at_last_stage:
                self.search.take_short_steps()
            elif start is None and self.options.continuation and not formulation.steers_search:
                self.search.allow_second_start(formulation.first_density)
        self.frames.offer(0, self.density)

    def enter(
        self,
        level: int,
        x: np.ndarray,
        stage: float,
        guesses: list[np.ndarray],
        void_threshold: float | None = None,
        *,
        is_density: bool = False,
        at_full_load: np.ndarray | None = None,
    ) -> None:
        """Start a search on a level, from a whole node array for each analysis if there are any.

        `at_full_load` has one for each load case instead, which its analyses scale.
        `x` has a design variable for every cell, or else it `is_density`. If that design has no
        equilibrium, a stiffer one stands in: first by a lower penalty, then the solid domain.
        """
        method, setup, formulation = self.options.method, self.setups[level], self.formulation
        chain = design_chain(setup, formulation, self.meter)
        sharpness = self.continuation.sharpness(stage)
        x = fit_variables(x, chain, sharpness, setup.domain.comm) if is_density else x[chain.free]
        trimmer, trim = None, Trim(setup)
        if not method.strategy and Trimmer.serves(setup, formulation.responses):
            trimmer = Trimmer(setup, formulation.responses)
            densities = [each.density for each in chain.fields(x, sharpness)]
            trim = trimmer.following(trim, densities, self.continuation.penalty(stage))
        evaluator = Evaluator(
            setup, formulation, method, self.meter, chain=chain, trimmer=trimmer, trim=trim
        )
        recoveries = self.search.recoveries if self.has_design else 0
        self.close()
        self._open.callback(evaluator.close)
        self.evaluator, self.level, self.has_design = evaluator, level, False
        problem = MeshProblem(evaluator)
        problem.void_threshold = void_threshold or problem.void_threshold
        if at_full_load is not None:
            guesses = [a.load_factor * at_full_load[a.case_index] for a in evaluator.analyses]
        kind = PublishedSearch if method.strategy else AutoSearch
        attempts = [(x, stage), *((x, lower) for lower in (stage // 2, 0) if stage), (0 * x + 1, 0)]
        for design, tried in attempts:
            problem.restore(None)
            for analysis, guess in zip(evaluator.analyses, guesses, strict=False):
                analysis.state.guess(evaluator.trim.owned(guess), analysis.load_factor)
            try:
                self.search = kind(problem, self.continuation, self.tuning, design, tried)
                self.search.recoveries += recoveries
                self.search.is_coarse = level < len(self.setups) - 1
                self.has_design = True
                return
            except FAILURES as failure:
                cause, guesses = failure, []
        raise SolveError(
            f"even the solid domain has no equilibrium at full load: {cause}. Check the units, "
            "lower the load, or spread it over a larger region"
        )

    def iterate(self) -> Iterator[HistoryRow]:
        """One row for each design iteration, until there is a `stop_reason`."""
        while True:
            done = len(self.history)
            if done >= (self.options.iterations or _MOST_ITERATIONS):
                self.stop_reason = "stalled" if self.search.is_stuck else "iteration limit"
                return
            counts, seconds = self.meter.counts.copy(), self.meter.seconds["objective"]
            self._prepare(done)
            is_open = self.options.iterations is None and self.level == len(self.setups) - 1
            if is_open and (ending := self.search.ending(self.history)):
                self.stop_reason = ending
                return
            self.search.step()
            self.history.append(self._row(counts, seconds))
            self.frames.offer(done + 1, self.density)
            yield self.history[-1]

    def finish(self) -> None:
        """Solve the design to return on the finest mesh to the full tolerance."""
        if self.level < len(self.setups) - 1:
            self._refine(len(self.setups) - 1)
        if self.search.conclude():
            self.stop_reason = "converged"

    def _prepare(self, done: int) -> None:
        if self._level_due() > self.level:
            self._refine(self._level_due())
        for analysis in self.analyses:
            analysis.equilibrium.begin_iteration(done)
        # A run that began at a later stage is that far along its schedule.
        first = self.history[0]["stage"] if self.history else self.search.stage
        self.search.prepare(done + int(first) * self.continuation.iterations_a_stage)
        if self.options.method.interpolate:
            self.search.stiffen_void()

    def _level_due(self) -> int:
        done = len(self.history)
        if self.starts:
            return max(level for level, start in enumerate(self.starts) if start <= done)
        assert isinstance(self.search, AutoSearch)
        return min(self.level + self.search.wants_finer_mesh(), len(self.setups) - 1)

    def _refine(self, level: int) -> None:
        old, chain = self.search, self.evaluator.chain
        old.leave()
        coarse, fine = self.setups[self.level].domain, self.setups[level].domain
        cells = nearest_cells(coarse, fine)
        guesses = [interpolate_nodes(coarse, u, fine.all_points) for u in self.displacements()]
        # Where the meshes are not nested, the nearest cell's value would cut thin members.
        x = resampling(coarse, fine.all_points, fine.all_cells) @ self.design_variables
        self.enter(level, x.clip(LEAST_DENSITY, 1), old.stage, guesses, self.void_threshold)
        self.frames.remesh(cells)
        free, ratio = cells[self.evaluator.chain.free], coarse.cell_count / fine.cell_count
        self.search.inherit(old, lambda values: chain.on_all_cells(values)[free], ratio)

    def _row(self, counts: Counter[str], seconds: float) -> HistoryRow:
        search = self.search
        return {
            "iteration": len(self.history) + 1,
            "objective": search.objective(),
            "volume_fraction": self.evaluator.volume_fraction(search.design.detail.fields[0]),
            "excess": search.excess(),
            "level": self.level + 1,
            "stage": search.stage,
            "penalty": search.penalty,
            "trust_radius": search.radius,
            "projected_gradient": search.projected_gradient,
            **{name: self.meter.counts[name] - counts[name] for name in _COUNTS},
            "most_ica_iterations": max(
                each.equilibrium.solver.most_ica_iterations for each in self.analyses
            ),
            "objective_seconds": self.meter.seconds["objective"] - seconds,
            "seconds": self.meter.elapsed(),
        }

    @property
    def ends_on_voxels(self) -> bool:
        return self.original is not self.setups[-1]

    @property
    def void_threshold(self) -> float:
        return self.search.problem.void_threshold

    @property
    def analyses(self) -> Analyses:
        return self.evaluator.analyses

    @property
    def density(self) -> np.ndarray:
        return self.search.design.detail.fields[0].density

    @property
    def design_variables(self) -> np.ndarray:
        return self.evaluator.chain.on_all_cells(self.search.design.x)

    def displacements(self) -> list[np.ndarray]:
        """Of each analysis, on all nodes of the level. Collective."""
        return [self.evaluator.trim.whole_field(each.state.now.u) for each in self.analyses]

    def close(self) -> None:
        self._open.close()
