"""The tuning of finishing. docs/finishing.md has the method that it belongs to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FinishTuning:
    """Lengths are in the run's cells. Rows are shares of their limits, or of the objective.

    Attributes:
        knot_spacings: Of the splines whose sum moves the surface. The finest shapes a fillet, and
            the coarsest turns or shifts a whole member.
        first_reach: The furthest that the first step moves the surface.
        reaches: The least and the most that this may become.
        furthest: A round ends once it has moved the surface so far.
        least_jacobian: No cell may shrink below this share of its volume.
        most_crushed: The round also ends once this share of the cells had to be stiffened.
        steps_a_round: And after so many steps.
        price: Of a demand's excess, in units of the objective.
        least_price: In the merit of a step, as a share of the greatest multiplier.
        soft_price: Of a rule that gives way to the demands.
        cheap: The price of a stress that does not count, as at the rim of a support.
        worth_keeping: The most excess at which that has a price, while settling and before.
        most_gauges: For each rule of geometry.
        least_radius: Of a hollow in the surface, unless it was tighter to begin with.
        overshoot: A step may pass its forecast of a limit by this, and a quarter of any excess.
        margins: The least and the most by which a step aims to stay within a limit. Between those,
            it is what fresh meshes have added to that limit's excess.
        slack: The excess of a limit that counts as met. `verify` allows more.
        gauge_slack: The same for a width.
        target_slack: The same for a target's miss. Steps aim at a third of it.
        improving_rounds: The most rounds, by the dimension, that do so with the demands nearly met.
        nearly_met: An excess that one round can remove.
        patience: So many rounds in a row that come no nearer to the demands end it.
        least_step_gain: A step that promises less of the objective ends its improvement.
        fairing: The weight of the surface's area beside the objective, while that is improved.
        least_gain: The share of the shortfall that counts as nearer.
        far_off: A shortfall that is worth a second density run.
        most_failures: In a row, of shapes that cannot be meshed or solved.
        thickening: Of a first shape, for each such failure.
        ball: The radius of the material that is put on a hinge.
        most_rounds: In all.
        least_buckling_factor: Of a part of least weight, unless it is given one.
        most_stale_adjoints: For more, a new operator costs less than iterating on the held one.
    """

    knot_spacings: tuple[float, ...] = (1.5, 3.0, 6.0)
    first_reach: float = 0.15
    reaches: tuple[float, float] = (0.002, 0.4)
    furthest: float = 1.0
    least_jacobian: float = 0.3
    most_crushed: float = 0.02
    steps_a_round: int = 8
    price: float = 10.0
    least_price: float = 0.02
    soft_price: float = 0.5
    cheap: float = 0.1
    worth_keeping: tuple[float, float] = (0.15, 0.6)
    most_gauges: int = 600
    least_radius: float = 1.25
    overshoot: float = 0.04
    margins: tuple[float, float] = (0.007, 0.1)
    slack: float = 0.002
    gauge_slack: float = 0.02
    target_slack: float = 0.012
    least_step_gain: float = 0.002
    fairing: float = 0.15
    least_gain: float = 0.15
    far_off: float = 0.01
    most_failures: int = 3
    thickening: float = 0.12
    ball: float = 0.7
    improving_rounds: tuple[int, int] = (2, 1)
    nearly_met: float = 0.2
    patience: int = 3
    most_rounds: int = 30
    least_buckling_factor: float = 1.2
    most_stale_adjoints: int = 4


FINISH = FinishTuning()
