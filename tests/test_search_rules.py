"""The search on problems in closed form, and its rules on arrays."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from analytic import NoAnswer, Springs, begin, drive

from fx_ica._search import limits, stopping
from fx_ica._search.auto_search import AutoSearch
from fx_ica._search.continuation import Continuation
from fx_ica._search.convex_step import ConvexModel, best_step
from fx_ica._search.published_search import PublishedSearch
from fx_ica._search.radius import Outcome, next_radius
from fx_ica._search.tuning import Tuning

TUNING = Tuning()
QUICK = {"window": 8, "patience": 3}
both = pytest.mark.parametrize("kind", [AutoSearch, PublishedSearch])


@both
def test_it_converges_to_the_known_optimum(kind):
    search = begin(problem := Springs(), kind, stages=2, window=12)
    x, objective = problem.optimum()
    assert drive(search)[0] == "converged" and search.conclude() and search.design.stable
    assert search.objective() == pytest.approx(objective, rel=1e-4)
    assert search.design.x == pytest.approx(x, abs=2e-3)


OFF = {
    "backs_off": False,
    "sliding": False,
    "least_slack": 1,
    "momentum": 0,
    "edge_momentum": 0,
    "sharp_move_limit": np.inf,
    "tolerated_loss": np.inf,
    "quick_growth": 1.1,
    "patience": 10**9,
    "logarithmic_limits": False,
    "volume_passes": 0,
    "most_breach": np.inf,
    "most_loss": np.inf,
    "most_stage_excess": np.inf,
    "second_start": False,
    "proofs_after_recovery": 0,
    "fast_gain": np.inf,
}


def test_it_converges_with_its_rules_switched_off():
    search = begin(problem := Springs(), x=0.9, window=8, **OFF)
    assert drive(search)[0] == "converged"
    assert search.objective() == pytest.approx(problem.optimum()[1], rel=1e-3)


def test_a_design_that_a_loose_solve_flatters_does_not_displace_a_better_proven_one():
    class Flattered(Springs):
        share = 1.0

        def rows(self, x, penalty, exact):
            (compliance, volume), gradients = super().rows(x, penalty, exact)
            return [compliance * (1 if exact else self.share), volume], gradients

    problem = Flattered()
    x, objective = problem.optimum()
    search = begin(problem, x=x, stage=4)
    assert search.saved.confirm()
    problem.share = 0.996
    assert search._try(0.999 * x, 4, persist=True) and search.objective() < objective
    search.saved.offer(recovered=False)
    search.conclude()
    assert search.objective() == pytest.approx(objective, rel=1e-9)


class Slope(Springs):
    """A member on a line: minimise 1 / Σ c ρᵖ, where c rises slowly to the right and ρ is filtered.

    It is best against the right end, and can get there only by sliding.
    """

    bounds = np.array([0, 0.2])

    def __init__(self, count=60):
        super().__init__(count)
        places = np.arange(count)
        self.c, weights = np.exp(0.04 * places), np.exp(-((places[:, None] - places) ** 2) / 18)
        self.filter = weights / weights.sum(axis=1, keepdims=True)

    def filtered(self, x):
        return self.filter @ x

    def rows(self, x, penalty, exact):
        stiffness = self.c @ self.filtered(x) ** penalty
        slopes = penalty * self.c * self.filtered(x) ** (penalty - 1) @ self.filter
        return [1 / stiffness, x.mean()], [-slopes / stiffness**2, self.sizes / len(x)]


@pytest.mark.slow
def test_momentum_that_passes_through_the_filter_slides_a_member_faster():
    def way_made(**changes):
        start = np.where(abs(np.arange(60) - 15.5) < 6, 1, 1e-3)
        search = begin(Slope(), x=start, stage=4, **changes)
        search.is_coarse = True
        for _ in range(50):
            search.step()
        return np.average(np.arange(60), weights=search.design.x) - 15.5

    assert way_made() > 1.25 * way_made(edge_momentum=0) > 0


class Lightest(Springs):
    """The least volume at the compliance of `Springs`' optimum, which is 0.4."""

    names, is_volume = ["volume", "compliance"], np.array([True, False])

    def __init__(self, loose_error=0.0, share=1.0):
        super().__init__()
        self.bounds, self.loose_error = np.array([0, share * self.optimum()[1]]), loose_error

    def rows(self, x, penalty, exact):
        (compliance, volume), gradients = super().rows(x, penalty, exact)
        return [volume, compliance * (1 if exact else 1 - self.loose_error)], gradients[::-1]


@both
def test_a_curved_limit_is_met_from_outside(kind):
    search = begin(Lightest(), kind, x=0.2, stage=4, **QUICK)
    assert drive(search)[0] == "converged" and search.excess() <= 2e-3
    assert search.objective() == pytest.approx(0.4, rel=2e-3)


@pytest.mark.parametrize("error", [0.001, 0.004])
def test_a_converged_design_meets_its_limit_when_solved_exactly(error):
    search = begin(problem := Lightest(loose_error=error), x=0.5, stage=4, **QUICK)
    converged = drive(search, 60)[0] == "converged"
    converged = search.conclude() or converged
    excess = problem.c @ search.design.x**-3.0 / problem.bounds[1] - 1
    assert excess <= 2e-3 or not converged
    assert converged or error > 2e-3


@both
def test_a_limit_that_cannot_be_met_stalls(kind):
    search = begin(Lightest(share=0.01), kind, stage=4, published_stall_window=10, **QUICK)
    assert drive(search)[0] == "stalled" and not search.conclude()
    assert search.design.x == pytest.approx(1)


class Fragile(Springs):
    """It has no equilibrium further than `reach` from the last design."""

    def __init__(self, reach):
        super().__init__()
        self.reach = reach

    def analyse(self, x, *arguments, **keywords):
        if self.at is not None and np.abs(x - self.at).max() > self.reach:
            self.at = "lost"
            raise NoAnswer
        return super().analyse(x, *arguments, **keywords)


@both
def test_steps_with_no_equilibrium_are_shortened(kind):
    search = begin(problem := Fragile(0.02), kind, stage=4, **QUICK)
    assert drive(search)[0] == "converged" and problem.meter.counts["failed_solves"] > 0
    assert search.objective() == pytest.approx(problem.optimum()[1], rel=1e-3)
    assert search.stiffen_void() and problem.void_threshold == 0.01


def test_the_void_is_stiffened_after_a_failed_proof_but_not_after_recoveries():
    class Buckling(Springs):
        def analyse(self, *arguments, **keywords):
            return replace(super().analyse(*arguments, **keywords), recoveries=9)

    search = begin(problem := Buckling(), stage=4)
    search.step()
    assert not search.stiffen_void()
    problem.prove = Mock(side_effect=NoAnswer)
    search.step()
    search.saved.confirm()
    assert search.stiffen_void() and problem.void_threshold == 0.01


@both
def test_it_stalls_where_no_step_has_an_equilibrium(kind):
    search = begin(Fragile(0.0), kind, stage=4)
    ending, history = drive(search)
    assert (ending, len(history)) == ("stalled", 3) and (search.design.x == 0.4).all()


def test_an_unstable_design_is_not_returned_while_a_stable_one_is_known():
    problem = Springs()
    problem.is_stable = lambda x: x[0] > 0.3
    search = begin(problem, stage=4, move_limit=0.02, fast_gain=np.inf)
    search.saved.proofs_left = 30
    _, history = drive(search, 15)
    search.conclude()
    assert search.design.stable and search.design.x[0] > 0.3
    assert history[-1]["objective"] < search.objective() < history[0]["objective"]


class Snapping(Springs):
    """From a penalty of 2 on it snaps, to ten times the compliance, unless it was begun afresh."""

    def __init__(self, second_factor):
        super().__init__()
        self.second_factor, self.factor = second_factor, 1

    def rows(self, x, penalty, exact):
        (compliance, volume), (slopes, shares) = super().rows(x, 3, exact)
        return [self.factor * compliance, volume], [self.factor * slopes, shares]

    def analyse(self, x, penalty, *arguments, **keywords):
        snaps = penalty >= 2 and self.factor == 1
        self.factor = 10 if snaps else self.factor
        design = super().analyse(x, penalty, *arguments, **keywords)
        return replace(design, recoveries=int(snaps))

    def state(self):
        return self.at, self.factor

    def restore(self, state):
        self.at, self.factor = state or (None, self.second_factor)


@pytest.mark.parametrize(
    ("second", "allowed", "kept"), [(2, True, 2), (20, True, 10), (2, False, 10)]
)
def test_after_a_snap_the_better_of_two_starts_is_returned(second, allowed, kept):
    hasty = {"last_hasty_steps": 5, "forming_steps": 3, "sliding_window": 3}
    search = begin(problem := Snapping(second), second_start=allowed, **hasty, **QUICK)
    search.allow_second_start(0.4)
    assert drive(search)[0] == "converged"
    assert search.objective() == pytest.approx(kept * problem.optimum()[1], rel=2e-3)


@both
def test_a_search_goes_on_from_its_memory_as_if_unbroken(kind):
    unbroken = begin(Springs(), kind, stage=4)
    drive(unbroken, 4)
    resumed = begin(Springs(), kind, x=unbroken.design.x, stage=4)
    resumed.recall({name: values.copy() for name, values in unbroken.memory().items()})
    assert drive(resumed, 5)[1] == drive(unbroken, 5)[1]


def steps_of(objectives):
    return np.column_stack([objectives, 0 * objectives])


@pytest.mark.parametrize(("idle_steps", "is_flat"), [(29, False), (30, True)])
def test_the_end_is_a_whole_window_with_no_better_design(idle_steps, is_flat):
    objectives = np.r_[np.linspace(1.1, 1, 50), 1 + 0.05 * (np.arange(idle_steps) % 2)]
    assert stopping.is_flat(steps_of(objectives), 1, 1, TUNING, coarse=False) == is_flat


@pytest.mark.parametrize(("sliding_steps", "stops"), [(5, True), (60, False)])
def test_a_lull_after_members_have_slid_for_long_is_no_early_stop(sliding_steps, stops):
    """The slender beam: on the fine mesh it gains slowly, rests for a dozen steps, and goes on."""
    gains = np.r_[np.full(sliding_steps, 3e-4), np.full(12, 5e-5)]
    merits = 1 - np.cumsum(gains)
    assert stopping.is_polished(merits, 1, TUNING) == stops
    assert not stopping.is_flat(steps_of(merits), 1, 1, TUNING, coarse=False)


def test_steps_that_swing_are_no_early_stop():
    assert not stopping.is_polished(1 + 1e-3 * (np.arange(20) % 2), 1, TUNING)


@pytest.mark.parametrize(("coarse_steps", "fine_steps"), [(2, 31), (25, 11)])
def test_only_a_settled_coarse_mesh_allows_the_early_stop(coarse_steps, fine_steps):
    x = Springs().optimum()[0]
    coarse, fine = (begin(Springs(), x=x, stage=4, move_limit=1e-3) for _ in range(2))
    drive(coarse, coarse_steps)
    fine.inherit(coarse, lambda values: values, 1.0)
    ending, history = drive(fine)
    assert (ending, len(history)) == ("converged", fine_steps)


@pytest.mark.parametrize(
    ("radius", "outcome", "after"),
    [
        (0.1, Outcome(0.05), 0.1),
        (0.1, Outcome(0.05, is_best=True), 0.11),
        (0.19, Outcome(0.05, is_best=True, keeps_gaining=True), 0.2),
        (0.01, Outcome(0.01, is_best=True, keeps_gaining=True), 0.015),
        (0.1, Outcome(0.05, lost=True), 0.035),
        (0.1, Outcome(overshot=0.05), 0.035),
        (0.1, Outcome(0.05, failed=True), 0.015),
        (0.1, Outcome(0.0, failed=True), 1e-4),
        (0.001, Outcome(least=0.02), 0.02),
        (0.1, Outcome(most=0.05), 0.05),
    ],
)
def test_the_radius_follows_the_manual(radius, outcome, after):
    assert next_radius(radius, outcome, TUNING) == pytest.approx(after)


def test_an_exceeded_limit_is_linearised_in_its_logarithm():
    """So one step meets a limit on g = exp(−x) exactly."""
    values = np.exp(-np.array([0.0, 0.0, 2.0]))
    margins = limits.logarithmic_margins(values - np.exp(-1), values, np.array([True, False, True]))
    assert margins / values == pytest.approx([1, 1 - np.exp(-1), 1 - np.e])


def test_sharpening_ends_once_crisp_unless_a_feature_size_needs_it():
    projected, robust = Continuation.choose((0.5,)), Continuation.choose((0.5, 0.75, 0.25))
    assert [projected.has_ended(stage, 0.01) for stage in (9, 10)] == [False, True]
    assert [robust.has_ended(stage, 0.01) for stage in (24, 25)] == [False, True]
    assert (robust.penalty(10), robust.sharpness(10), robust.sharpness(25)) == (3, 1, 64)


def test_a_step_is_found_where_the_only_free_variable_has_next_to_no_slope():
    """The limits cannot be met, so the first variable goes to its bound at the full price."""
    rows, reach = np.array([[1, 1e-16], [-1, 1e-16], [-1, 2e-16]]), np.full(2, 0.02)
    levels = np.array([0, 0.04, 0.08])
    model = ConvexModel(1, levels, rows, np.zeros(2), np.full(2, 25.0), -reach, reach)
    with np.errstate(all="raise"):
        step, multipliers = best_step(model, np.array([1, 0, 3.0]))
    assert step == pytest.approx([0.02, 0], abs=1e-9) and multipliers == pytest.approx(
        [1, 1e3, 1e3]
    )
