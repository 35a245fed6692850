"""The tuning of the nonlinear solvers. docs/method.md has the methods that it belongs to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NewtonTuning:
    """Of the strategy `auto`, and of the line search on the energy.

    Attributes:
        small_step: A loose solve ends after a step below this share of the displacement, in the
            energy norm.
        loose_reduction: Of a linear residual in a loose solve. With `small_step`, it leaves
            gradients within 4 %, and final objectives within 0.2 % of those of exact solves.
        abrupt_reduction: The same with contact. A few stiff entries then hold most of a residual,
            and the first iterate removes only those.
        tight_reduction: In an exact solve. It is about what a step's linearisation gains.
        adjoint_reduction: Of an exact adjoint, so that finite differences confirm a gradient to
            their own error.
        unsymmetric_reductions: Of a loose solve, an exact step and an exact adjoint, by FGMRES.
        most_detours: Steps without K_stress, before an indefinite tangent is believed.
        detour_reduction: Of the linear residual in those.
        linear: A tangent is kept if it foretold the new residual to this share of the old.
        relapse_solves: Two recoveries within so many solves mean that the design is near a buckling
            load, which a loose solve can pass unawares.
        checked_solves: So many solves then have their stability read.
        armijo: The share of the predicted decrease that a step must gain.
        most_halvings: A step below 1e-4 of Newton's gains nothing that a shifted tangent would not.
        shortening: The ratio of one try to the last. It finds the minimum within 20 %.
        most_tries: Of those. They span a hundredfold.
    """

    small_step: float = 0.1
    loose_reduction: float = 0.4
    abrupt_reduction: float = 1e-3
    tight_reduction: float = 1e-3
    adjoint_reduction: float = 1e-7
    unsymmetric_reductions: tuple[float, float, float] = (0.05, 1e-4, 1e-9)
    most_detours: int = 3
    detour_reduction: float = 0.2
    linear: float = 0.02
    relapse_solves: int = 20
    checked_solves: int = 8
    armijo: float = 1e-4
    most_halvings: int = 14
    shortening: float = 0.7
    most_tries: int = 12


@dataclass(frozen=True)
class SharingTuning:
    """Of load cases that are solved on one matrix, or that take turns on one held operator.

    Attributes:
        near: A shared tangent must foretell a state's new residual to this share of the old. That
            adds less error than a loose solve leaves.
        most_iterations: On one matrix. One or two are usual.
        longest_wait: A state that the shared tangent has failed stays out for 1, 2, 4… designs.
        most_misses: A state gets an operator of its own once it has had to renew that of another
            state of the same design so many times in a row.
        margin: An exact solve aims at this share of the tolerance, which is in another norm.
        dependent: A right-hand side is taken as a combination of others if it is one to within this
            share of the residual that its solve would leave.
        probe: Of the displacement, in a finite difference of the residual.
    """

    near: float = 0.3
    most_iterations: int = 8
    longest_wait: int = 32
    most_misses: int = 3
    margin: float = 0.3
    dependent: float = 0.01
    probe: float = 1e-5


@dataclass(frozen=True)
class RecoveryTuning:
    """Of the descent on the energy, and of the load steps that follow if it fails.

    Attributes:
        descent_iterations: A snap takes a few dozen. Past this, smaller steps are cheaper.
        iterations_a_step: Enough for a snap within one of those steps.
        first_shift: A share of the stiffness at rest, which covers a slight buckle.
        shift_range: Below it a shift no longer changes the step. Above it none will help.
        shift_ratio: Of each shift that is tried to the last.
        reduction: For multigrid. It keeps the count of steps within one of exact solves'.
        most_short_steps: A buckling step can be short once or twice. A run of them is a cell
            nearing zero volume.
        most_failures: Of load steps, by whether the caller insists. Two cost less than a smaller
            design step would, and twenty reach the shortest step.
        shortest_step: As a share of the whole way.
        budget: Of Newton iterations in all those steps: enough for five descents that fail.
    """

    descent_iterations: int = 80
    iterations_a_step: int = 60
    first_shift: float = 1e-2
    shift_range: tuple[float, float] = (1e-4, 1e6)
    shift_ratio: float = 5
    reduction: float = 1e-2
    most_short_steps: int = 6
    most_failures: tuple[int, int] = (2, 20)
    shortest_step: float = 3e-5
    budget: int = 300


@dataclass(frozen=True)
class PathTuning:
    """Of following a load path, and of finding where it buckles.

    Attributes:
        past_states: A forecast is the cubic through these. A higher degree gains nothing.
        most_surprise: A step that ends further from its forecast, as a share of its length, may
            hold a snap.
        buckled: A state has buckled if a descent moves it by this share of its displacement.
        reduction: Of the linear residuals in the arc-length method.
        longest_arc: As a share of the distance from rest. It gives a snap some forty points.
        shortest_arc: A mesh's imperfection turns a bifurcation into a limit point, which steps this
            short can follow.
        most_stray: A correction above this share of its step may have reached another branch.
        smooth: The least cosine between the tangents on the two sides of a limit point.
        flat: The load's part of a unit tangent near a limit point. On a straight path it is 0.7.
        limit_tolerance: The share of itself within which a limit load is found.
        least_load_factor: A path that falls below this is given up.
        furthest: Displacements, in sizes of the part, at an unstable and at a stable point. A snap
            goes no further than across the part, and a balloon would be followed for ever.
        arc_budget: Of Newton iterations within one increment. A snap and back takes about 80.
        buckling_budget: Of Newton iterations in the search for a buckling load.
        stride: A step's share of the way to the predicted buckling load. At rest, a shallow arch
            predicts five times its own.
        least_stride: As a share of the load.
        critical: A state with a lower buckling factor is at its buckling load.
        nearly_critical: A column that is not quite straight only comes near that load, and its
            factor rises again from below this.
        jump: A step is halved if it moves the part so many times faster than those before. One that
            still does so at `least_stride` has crossed a snap.
    """

    past_states: int = 4
    most_surprise: float = 0.25
    buckled: float = 1e-3
    reduction: float = 1e-5
    longest_arc: float = 0.08
    shortest_arc: float = 1e-4
    most_stray: float = 0.3
    smooth: float = 0.98
    flat: float = 0.35
    limit_tolerance: float = 1e-3
    least_load_factor: float = -5
    furthest: tuple[float, float] = (1.25, 5)
    arc_budget: int = 300
    buckling_budget: int = 2000
    stride: float = 0.25
    least_stride: float = 0.005
    critical: float = 1.02
    nearly_critical: float = 1.1
    jump: float = 3.0


NEWTON, SHARING, RECOVERY, PATH = NewtonTuning(), SharingTuning(), RecoveryTuning(), PathTuning()
