"""Every number that steers the search."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Gains and losses are shares of the objective's scale, and excesses are shares of a limit.

    "Off" gives the value that switches a rule off. The tolerances of the subproblems' solvers are
    not here, since they do not steer.
    """

    # Limits, for every strategy.
    # A limit counts as met within this excess, which is the error of a loose solve.
    met_excess: float = 2e-3
    # By how much a step may end above the tangent of a limit.
    overshoot: float = 0.02
    # Iterations in a row with no step, before the search stalls. Each tries ever shorter steps.
    most_idle_iterations: int = 3

    # The span of each variable in `auto`'s model. The first four are those of Svanberg's MMA.
    first_span: float = 0.5
    span_growth: float = 1.2
    span_shrinkage: float = 0.7
    most_span: float = 10.0
    # At the last stage whole members slide. Spans then grow at rest too, and further.
    sliding: bool = True
    most_sliding_span: float = 50.0
    # At the last sharpness, this changes a density by 3 %.
    least_span: float = 1e-3
    # A variable that turns after the move limit held it back shrinks by up to this more. Off: 1.
    least_slack: float = 0.1
    # The share of its last step that a variable keeps while it goes one way. Off: 0.
    momentum: float = 0.5
    # While members slide, it gains this times the span times the filtered design's change instead.
    # It swings about an optimum, so it is for coarse meshes alone. It overshoots beside a curved
    # limit, under a projection, and where members buckle. Off: 0.
    edge_momentum: float = 0.44

    # The radius of `auto`, which no variable's step exceeds.
    move_limit: float = 0.2
    # Over the sharpness. A longer step takes a cell from void to solid unforeseen. Off: inf.
    sharp_move_limit: float = 3.0
    # A shorter step gains less than the error of a loose solve.
    least_radius: float = 1e-4
    # Of the last step's length: after a refusal or a retreat; after a loss or an overshoot.
    cut: float = 0.3
    slowing: float = 0.7
    # A step that loses more than this slows the next. Off: inf.
    tolerated_loss: float = 0.01
    # After a new best design. It takes 13 of these to make up for a cut.
    growth: float = 1.1
    # While short steps keep gaining, or their small gains would pass for the end. Off: `growth`.
    quick_growth: float = 1.5
    # Steps with no better design, before a retreat to the best. Off: a very large number.
    patience: int = 10

    # How `auto` shapes and refuses a step.
    # Linearise an exceeded limit in its logarithm.
    logarithmic_limits: bool = True
    # Aim below a curved limit by its recent overshoots.
    backs_off: bool = True
    # Passes to correct a projected volume before the analysis. Off: 0.
    volume_passes: int = 4
    # A step that multiplies a limited response by more than this has cut a member. Off: inf.
    most_breach: float = 1.5
    # So has one that loses more than this under a sharp projection. Off: inf.
    most_loss: float = 0.5
    # The rise of the stage at each attempt of a step. The later half takes any equilibrium.
    rises: tuple[float, ...] = (1, 1 / 2, 1 / 8, 1 / 8, 0, 0)
    # The objective's scale is at least this share of its change if every density doubled. That
    # serves an objective that passes through zero, or ends there.
    least_scale: float = 0.05

    # When `auto` moves on to the next stage: a step is predicted to gain less than this,
    settled_gain: float = 0.01
    # or so many steps in a row have gained nothing. Off: a very large number.
    settled_steps: int = 3
    # A larger excess must first go, or stand still for `excess_window` steps. Off: inf.
    most_stage_excess: float = 0.1
    excess_window: int = 10

    # The second start of `auto`, after a snap.
    second_start: bool = True
    # Steps beside a snap are dear, so the first start ends in haste: with so many steps at each
    # stage (off: a very large number), and at the last.
    hasty_steps: int = 3
    last_hasty_steps: int = 30
    # Enough for members to form in uniform grey.
    forming_steps: int = 12
    # They then slide, until they gain less than this a step over the window.
    sliding_gain: float = 5e-4
    sliding_window: int = 20

    # When `auto` stops: the last stage has gained less than this in a window of steps.
    flat_gain: float = 1e-3
    window: int = 30
    coarse_window: int = 15
    # A coarse mesh that has not settled in so many steps leaves the rest to the next.
    most_coarse_steps: int = 200
    # The early stop after a coarser mesh has settled. Off: a gain below 0.
    polished_gain: float = 1e-3
    polishing_window: int = 10
    # The error of a loose solve after a short step.
    noise: float = 1e-4
    # So many steps in a row make a trend.
    streak: int = 3

    # The best design of `auto`.
    # An exact objective further than this above the loose one is that of another equilibrium.
    same_objective: float = 5e-3
    # A loose solve can pass a buckling load unawares. So for so many steps after a recovery, a
    # design is proven stable before it becomes the best. Off: 0.
    proofs_after_recovery: int = 30
    # A design that gains more than this will soon be bettered, and needs no proof. Off: inf.
    fast_gain: float = 1e-2

    # The published strategies, where the paper is silent.
    # A shorter step gains less than the error of an analysis.
    published_least_radius: float = 1e-5
    # After an iteration with no step. Six refusals lead from here to the least radius.
    published_restart_radius: float = 0.02
    # A rise of the stage that needs recovery and loses this much has buckled the design,
    published_collapse: float = 0.25
    # and these are tried in its place.
    published_rises: tuple[float, ...] = (1 / 2, 1 / 4, 1 / 8)
    # They stall if the later half of this window has gained less than this on the earlier.
    published_stall_window: int = 100
    published_stall_gain: float = 1e-5

    @classmethod
    def choose(cls, *, geometric: bool) -> "Tuning":
        """Along a `geometric` limit, the last small gains only fit edges to the staircase."""
        return cls(flat_gain=3e-3) if geometric else cls()

    @property
    def short_radius(self) -> float:
        """What two cuts leave of the move limit."""
        return self.cut**2 * self.move_limit
