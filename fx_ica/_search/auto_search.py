"""The search of `auto`: it takes every step that has an equilibrium, and keeps the best design.

A step that loses is not refused, because the gradient of a snapped or buckled state is what shows
where to stiffen. Only when the best design has not been bettered for a while does the search go
back to it, with shorter steps.
"""

from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial
from typing import Self

import numpy as np

from fx_ica._search import limits, stopping
from fx_ica._search.adaptive_splp import AdaptiveSplp, Step, StepMemory
from fx_ica._search.best import BestDesigns
from fx_ica._search.problem import Design
from fx_ica._search.radius import Outcome, longest_radius, next_radius
from fx_ica._search.search import HistoryRow, Search
from fx_ica._search.second_start import FIRST, FORMING, LAST, SLIDING, SecondStart
from fx_ica._search.stopping import NO_STEPS


class AutoSearch(Search):
    """`steps` holds the objective and the excess after each step of the present stage."""

    exact = False
    # What an excess of 1 adds to the merit.
    _price = 0.0
    _follows_settled_mesh = False
    _filtered: tuple[np.ndarray, np.ndarray] | None = None

    def _begin(self) -> None:
        self._is_curved = ~self.problem.is_volume
        self._is_curved[self._objectives] = False
        self._start_afresh(radius=1.0)
        self.second_start = SecondStart()
        self.saved = BestDesigns(self)
        self.saved.offer(recovered=False)

    def _start_afresh(self, radius: float) -> None:
        problem = self.problem
        counts = problem.objective_count, len(problem.bounds)
        self.splp = AdaptiveSplp(problem.lower, *counts, problem.sizes, self.tuning)
        self.steps, self._radius = NO_STEPS, radius

    def take_short_steps(self) -> None:
        """For a start near an optimum, which the first long steps would spoil."""
        self._start_afresh(self.tuning.short_radius)

    def allow_second_start(self, density: float) -> None:
        self.second_start = SecondStart(
            FIRST if self.tuning.second_start else LAST, np.inf, density
        )

    @property
    def radius(self) -> float:
        return self._radius

    @property
    def _merits(self) -> np.ndarray:
        return stopping.merits_of(self.steps, self._price)

    @property
    def _is_final(self) -> bool:
        """Whether the search is at the last stage for good."""
        again = self.second_start.phase == FORMING or self.second_start.is_trapped(self.steps)
        return self.is_at_last_stage and not again

    def step(self) -> None:
        recoveries, before, scale = self.recoveries, self.objective(), self.scale
        is_trapped = self.is_at_last_stage and self.second_start.is_trapped(self.steps)
        if is_trapped and len(self.steps) >= self.tuning.last_hasty_steps:
            self._start_again()
            outcome = Outcome()
        elif not self.is_stuck and (moved := self._move()):
            outcome = moved
            if self.recoveries > recoveries:
                self.second_start.note_recovery(before, scale, self.objective())
        else:
            self.idle_iterations += 1
            return
        self.saved.offer(recovered=self.recoveries > recoveries)
        self.steps = np.vstack([self.steps, [self.objective(), self.excess()]])
        self._review(outcome, scale)

    def _review(self, outcome: Outcome, scale: float) -> None:
        """Hold a step against the stage's earlier ones, and retreat if patience has run out."""
        merits, tuning = self._merits, self.tuning
        idle, gaining = stopping.steps_since_best(merits), stopping.keeps_falling(merits, tuning)
        is_due = idle > 0 and idle % tuning.patience == 0 and self.is_at_last_stage
        outcome = replace(
            outcome,
            length=float(np.abs(self.splp.memory.last_step).max()),
            failed=is_due and (self.saved.best is not None or not gaining),
            lost=stopping.worst_loss(merits, 1) > tuning.tolerated_loss * scale,
            is_best=not idle,
            keeps_gaining=gaining,
        )
        if outcome.failed:
            self._retreat_if_worse()
        self._resize(outcome)

    def _resize(self, outcome: Outcome) -> None:
        self._radius = next_radius(self._radius, outcome, self.tuning)
        if outcome.failed:
            self.splp.forget_last_step()

    def _move(self) -> Outcome | None:
        """Try ever shorter steps. The stage changes with the step, at no analysis of its own."""
        start, gradients, stage = self.design, self._gradients, self.stage
        tuning, second, is_last = self.tuning, self.second_start, self.is_at_last_stage
        longest = longest_radius(self.sharpness, tuning)
        least = tuning.cut * longest if self.sharpness > 1 else 0.0
        self._resize(Outcome(most=longest))
        step = self._propose()
        self.projected_gradient = step.projected_gradient
        # A step that is held short gains little, also where the stage is far from settled.
        rising = not is_last and self._moves_on(step.gain * max(least / self._radius, 1))
        has_formed = second.phase == FORMING and len(self.steps) >= tuning.forming_steps
        for attempt, rise in enumerate(tuning.rises):
            goal = min(stage + rising * rise, self.continuation.last_stage)
            goal = self.continuation.penalty_stages / 2 if has_formed else goal
            step = self._correct_volume(step, goal)
            predicted = start.values + gradients @ (step.x - start.x)
            step = replace(step, x=self.problem.repaired(step.x, self.sharpness, predicted))
            if second.is_under_way:
                step = replace(step, x=self.problem.filtered(step.x))
            persist = attempt >= len(tuning.rises) // 2
            accepts = partial(self._accepts, goal, persist)
            if self._try(step.x, goal, accepts, persist=persist):
                break
            self.problem.meter.counts["rejected_steps"] += 1
            self._resize(Outcome(step.length, failed=True))
            step = self._propose()
        else:
            return None
        sliding = tuning.sliding and (is_last or second.phase == SLIDING)
        is_smooth = self.sharpness == 1 and not (self._is_curved.any() or self.recoveries)
        by_edges = sliding and tuning.edge_momentum and is_smooth and self.is_coarse
        change = self._filtered_change(start.x, step.x) if by_edges else None
        with self.problem.meter.timing("subproblem"):
            self.splp.accept(start.x, step, sliding=sliding, filtered=change)
        self.idle_iterations = self.idle_iterations + 1 if rising and not rise else 0
        if self.stage != stage:
            self.steps = NO_STEPS
            second.phase += second.is_under_way
            return Outcome(least=least)
        overshot = self._back_off(self.design.values - start.values, gradients @ (step.x - start.x))
        return Outcome(overshot=step.length if overshot else None)

    def _filtered_change(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The last design's filtered values are kept, since the next step starts from it."""
        last = self._filtered
        before = last[1] if last and last[0] is old else self.problem.filtered(old)
        self._filtered = new, self.problem.filtered(new)
        return self._filtered[1] - before

    def _moves_on(self, predicted_gain: float) -> bool:
        if self.continuation.is_timed:
            return len(self.steps) >= self.continuation.iterations_a_stage
        steps, price, scale, tuning = self.steps, self._price, self.scale, self.tuning
        verdict = self.second_start.moves_on(steps, price, scale, tuning)
        if verdict is None:
            return stopping.stage_has_settled(steps, price, predicted_gain, scale, tuning)
        return verdict

    def _accepts(self, stage: float, persist: bool, trial: Design) -> bool:
        loss = (trial.actual - self.problem.bounds)[self._objectives].max() - self.objective()
        # A sharper projection may lose any amount by itself.
        loss = loss if stage == self.stage and self.sharpness > 1 else 0.0
        excesses = self.excess(), self._excesses(trial).max()
        return persist or not limits.cuts_a_member(*excesses, loss, self.scale, self.tuning)

    def _correct_volume(self, step: Step, stage: float) -> Step:
        """A projected volume is curved, but needs no analysis. So shift its tangent by the secant
        method, until the step meets the volume that it predicts.
        """
        problem, row = self.problem, self.problem.objective_count
        if not (problem.has_curved_volume and problem.is_volume[row]):
            return step
        shifts, margin = np.zeros(len(problem.bounds)), self._margins(self.design)[row]
        last_error = change = 0.0
        for _ in range(self.tuning.volume_passes):
            excess = (
                problem.volume(step.x, self.continuation.sharpness(stage)) - problem.bounds[row]
            )
            predicted = margin + shifts[row] + self._gradients[row] @ (step.x - self.design.x)
            error = problem.on_root(partial(float, excess * self.proxy_ratios[row] - predicted))
            if abs(error) < self.tuning.met_excess / 8 * problem.bounds[row]:
                break
            slope = np.clip((last_error - error) / change, 0.3, 10) if change else 1.0
            last_error, change = error, error / slope
            shifts[row] += change
            step = self._propose(shifts)
        return step

    def _back_off(self, changes: np.ndarray, predicted: np.ndarray) -> bool:
        """Aim lower by what the limits ended above their tangents. True if that was too much."""
        memory, margins = self.splp.memory, self._margins(self.design)
        most = self.tuning.overshoot * np.abs(self._limit_sizes * self.proxy_ratios)
        errors = self._is_curved * (changes - predicted)
        update = partial(limits.next_back_offs, memory.overshoots, margins, errors, most)
        back_offs, overshot = self.problem.on_root(update)
        memory.overshoots = self.tuning.backs_off * back_offs
        # A step that brings an exceeded limit nearer was not too long, whatever it promised.
        return bool((overshot & (changes > 0)).any())

    def _start_again(self) -> None:
        """From uniform grey at the last penalty. The best design so far stays in reserve."""
        problem = self.problem
        problem.restore(None)
        grey = np.full(len(problem.sizes), self.second_start.density)
        if self._try(grey, self.continuation.penalty_stages, persist=True):
            self._start_afresh(radius=1.0)
            self.second_start.phase = FORMING
            self.saved.put_in_reserve()
        else:
            self.second_start.phase = LAST

    def _margins(self, design: Design) -> np.ndarray:
        curved = self._is_curved & self.tuning.logarithmic_limits
        return limits.logarithmic_margins(super()._margins(design), design.values, curved)

    def _propose(self, shifts: np.ndarray | float = 0.0) -> Step:
        point = self._point()
        sizes = np.abs(self._limit_sizes * self.proxy_ratios)[self._limits]

        def solve() -> tuple[Step, float]:
            step = self.splp.propose(replace(point, values=point.values + shifts), self._radius)
            # Twice what an excess gains, so that it never pays.
            return step, max(2 * float(step.prices @ sizes), self.scale)

        with self.problem.meter.timing("subproblem"):
            step, self._price = self.problem.on_root(solve)
        return step

    def _go_to_best(self) -> bool:
        """False if the best design fails its proof. The stage's loose values are then dropped."""
        confirmed = self.saved.confirm()
        if not confirmed:
            self.steps = NO_STEPS
        return confirmed

    def _retreat_if_worse(self) -> None:
        best, merit = self.saved.best, self.objective() + self._price * self.excess()
        if best is not None and merit > best.objective + self.tuning.same_objective * self.scale:
            self._go_to_best()

    def has_settled(self, *, coarse: bool = False) -> bool:
        """Whether the last stage has stopped gaining. On a `coarse` mesh, less is enough."""
        scale, tuning = self.scale, self.tuning
        early = self._follows_settled_mesh and stopping.is_polished(self._merits, scale, tuning)
        is_flat = stopping.is_flat(self.steps, self._price, scale, tuning, coarse=coarse)
        return self._is_final and (early or is_flat)

    def wants_finer_mesh(self) -> bool:
        is_spent = self._is_final and len(self.steps) >= self.tuning.most_coarse_steps
        return self.is_stuck or is_spent or self.has_settled(coarse=True)

    def ending(self, history: list[HistoryRow]) -> str | None:
        if self.is_stuck:
            return "stalled"
        if not self.has_settled():
            return None
        if self.saved.take_reserve():
            self._go_to_best()
            self._start_afresh(self.tuning.short_radius)
            return None
        best, tuning = self.saved.best, self.tuning
        if best is None or best.objective > self._merits.min() + tuning.same_objective * self.scale:
            return (
                "stalled" if stopping.is_stalled_outside(self.steps, self.radius, tuning) else None
            )
        return "converged" if self._go_to_best() else None

    def leave(self) -> None:
        if self.saved.take_reserve():
            self._go_to_best()
        self._retreat_if_worse()

    def conclude(self) -> bool:
        if self.saved.take_reserve():
            self.steps = NO_STEPS
        while not self._go_to_best():
            pass
        self._prove_result()
        return self.saved.best is not None and self.has_settled()

    def stiffen_void(self) -> bool:
        """That changes the model, so earlier values no longer compare."""
        raised = super().stiffen_void()
        if raised:
            self.steps = NO_STEPS
            self.saved.forget()
        return raised

    def promised_objective(self) -> float:
        return self.saved.promised_objective() or super().promised_objective()

    def inherit(
        self, coarse: Self, carry: Callable[[np.ndarray], np.ndarray], ratio: float
    ) -> None:
        if self._is_curved.any():
            # The design stands at a curved limit, which a finer mesh shifts.
            self._start_afresh(self.tuning.short_radius)
        else:
            self._follows_settled_mesh = coarse.has_settled(coarse=True)
        memory, old = self.splp.memory, coarse.splp.memory
        memory.spans, memory.multipliers = carry(old.spans), old.multipliers
        self.saved.proofs_left = coarse.saved.proofs_left

    def memory(self) -> dict[str, np.ndarray]:
        """The keys are those of the checkpoint's format."""
        return {
            **{f"trend_{name}": values for name, values in vars(self.splp.memory).items()},
            "trend_radius": np.array(self._radius),
            "trail": self.steps,
            "course": np.array([*astuple(self.second_start), self._price]),
            "only_polishes": np.array(self._follows_settled_mesh),
            **self.saved.memory(),
        }

    def recall(self, arrays: dict[str, np.ndarray]) -> None:
        if "trail" in arrays:
            self.splp.memory = StepMemory(*(arrays[f"trend_{n}"] for n in vars(self.splp.memory)))
            self.steps, self._radius = arrays["trail"], float(arrays["trend_radius"])
            phase, ceiling, density, self._price = arrays["course"].tolist()
            self.second_start = SecondStart(int(phase), ceiling, density)
            self._follows_settled_mesh = bool(arrays.get("only_polishes"))
            self.saved.recall(arrays)
