"""The tuning of the linear solvers. docs/method.md has the methods that it belongs to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IterationTuning:
    """Of the iterations on a held operator.

    Attributes:
        most_stale: Iterations on an old operator, beyond twice those of a new one. Past this,
            orthogonalising against the basis costs as much as the back-solves.
        most_gmres: FGMRES is not restarted. With multigrid on rubber it takes up to 150.
        exact_reduction: Of the residual, beyond the tolerance of any equilibrium or gradient.
        round_off: CA stops at this share of a reference vector, whatever the reduction.
        soft_lenience: How much less CA must reduce the residual in soft rows. With a reduction of
            0.4, it asks only that their error does not grow.
        block_cost: Of an LOBPCG iteration, in applications of the operator to one vector.
        least_scale: A part in tension has its largest eigenvalues crowded near 0. Their tolerance
            is then taken from this share of the negative ones' size.
        fading: The further an eigenvalue is below the first, the less accuracy its vector needs,
            by this power of their ratio.
    """

    most_stale: int = 40
    most_gmres: int = 300
    exact_reduction: float = 1e-9
    round_off: float = 1e-10
    soft_lenience: float = 2.5
    block_cost: int = 3
    least_scale: float = 0.01
    fading: int = 6


@dataclass(frozen=True)
class MultigridTuning:
    """Of the V-cycle, and of the choice between it and a factor.

    Attributes:
        sweeps: Of the smoother on the finest level, and on the far cheaper ones below it.
        rubber_sweeps: Times the root of a rubber's bulk over its shear modulus, if that is more.
        most_sweeps: More save cycles, but on a large mesh they cost time.
        sweep_work: Of each further one, as a share of a cycle of one sweep and its step of CA.
        smoothed: The part of the spectrum that it damps, in shares of the largest eigenvalue.
        widening: With k sweeps that part reaches down to this over k², if that is lower.
        estimate_steps: Krylov steps for that eigenvalue. They come within 10 % of it. A smoother of
            many sweeps bears less error, and gets one more step for each.
        estimate_period: Cycles between estimates, which then cost 5 %. The eigenvalue moves with
            the design, and the cycle stalls once the estimate is 20 % too low.
        shift: A share of the diagonal, added to the coarsest matrix. It keeps that regular where a
            grid has more nodes than the mesh.
        most_drift: A coarse level whose stiffness is off by this factor doubles the cycles.
        renewal_cycles: The cost of the Galerkin products and the small factor, timed on 3D grids.
        most_cycles: In one solve on new levels.
        digits_remembered: The mean rate of convergence is over about so many recent digits.
        unseen: A random vector has about 1/√n in each mode. The test of definiteness misses a
            negative mode only if it has less than this share of that.
        body_reduction: Of the residual, in finding how the part follows a rigid body's motions.
        body_cycles: The most for that on the first levels, and on later ones, which start from it.
        digits_a_step: What the solves of a typical design step gain.
        cycles_a_digit: Of a cycle that works well.
    """

    sweeps: tuple[int, int] = (1, 2)
    rubber_sweeps: float = 0.2
    most_sweeps: int = 6
    sweep_work: float = 0.45
    smoothed: tuple[float, float] = (0.1, 1.1)
    widening: float = 0.4
    estimate_steps: int = 8
    estimate_period: int = 50
    shift: float = 1e-11
    most_drift: float = 3.0
    renewal_cycles: float = 6.0
    most_cycles: int = 3000
    digits_remembered: int = 10
    unseen: float = 1e-3
    body_reduction: float = 1e-3
    body_cycles: tuple[int, int] = (100, 3)
    digits_a_step: int = 3
    cycles_a_digit: int = 4


@dataclass(frozen=True)
class SharingTuning:
    """What is too small to share among ranks, since its messages would cost more than its work.

    Attributes:
        entries_on_one_rank: Of a triangle of a matrix that rank 0 factors alone, perhaps as a band.
        unknowns_on_one_rank: Of a coarse level of multigrid that rank 0 holds alone.
    """

    entries_on_one_rank: int = 250_000
    unknowns_on_one_rank: int = 6000


ITERATION, MULTIGRID, SHARING = IterationTuning(), MultigridTuning(), SharingTuning()
