"""Rounds of finishing, until the shape meets the demands or comes no nearer to them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

from mpi4py import MPI

from fx_ica._equilibrium.newton import FAILURES
from fx_ica._errors import SolveError
from fx_ica._finish.geometry import without_hinges
from fx_ica._finish.round import Aim, Round, Standing
from fx_ica._finish.search import RoundSearch
from fx_ica._finish.tuning import FINISH
from fx_ica._meter import Meter
from fx_ica._parallel import on_root, together
from fx_ica._part.field import Field
from fx_ica._part.part import FINISHED_FINENESS, Part
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.demand import Demand
from fx_ica._verify.stages import Stages


@dataclass
class Progress:
    """All that the next round needs. Every rank has the same.

    Attributes:
        design: The field that it begins with.
        best: The one that has come nearest to the demands, and of those that meet them the last.
        shortfall: That of `best`.
        is_settling: Whether rounds now only meet the demands, on meshes as fine as `verify`'s.
        attempt: 2 once the layout has come from a corrected density run.
        rounds: A row for each.
    """

    design: Field
    best: Field
    shortfall: float | None = None
    reach: float = FINISH.first_reach
    is_settling: bool = False
    is_over: bool = False
    attempt: int = 1
    rounds: list[dict[str, Any]] = field(default_factory=list)

    def own_rounds(self) -> list[dict[str, Any]]:
        return [row for row in self.rounds if row["attempt"] == self.attempt]


class Rounds:
    """`part` is on rank 0, and lends its bounds and its rules to each round's field."""

    def __init__(
        self,
        part: Part | None,
        run: Snapshot,
        demands: Sequence[tuple[str, Demand]],
        fineness: float,
        comm: MPI.Comm,
        stages: Stages,
    ) -> None:
        self._part, self._run, self._demands, self._comm = part, run, demands, comm
        self._fineness, self._stages, self.meter = fineness, stages, Meter()

    def follow(self, progress: Progress, check: Callable[[], None]) -> Iterator[None]:
        """It yields after each round. `check` is called before each step, and may raise.

        A shape that falls apart, or cannot be meshed or solved, is tried again with half the last
        motion. If it is the first, it is made a little thicker instead.
        """
        another: Callable[[int], Field] = partial(_thickened, progress.design)
        failures = 0
        while not progress.is_over:
            try:
                with together(self._comm):
                    another, failures = self._round(progress, check), 0
            except (SolveError, *FAILURES) as failure:
                failures += 1
                progress.is_over = failures > FINISH.most_failures
                if progress.is_over and not progress.rounds:
                    raise SolveError(str(failure)) from None
            if not progress.is_over:
                progress.design = on_root(self._comm, partial(another, failures))
            if progress.is_over or not failures:
                yield

    def _round(self, progress: Progress, check: Callable[[], None]) -> Callable[[int], Field]:
        """Returns the next design, as a function of how often it has failed."""
        part: Part | None = None

        def cut() -> Field:
            nonlocal part
            assert self._part is not None
            cutter = without_hinges if progress.is_settling else Part.with_design
            part = cutter(self._part, progress.design)
            return part.given_design

        progress.design = on_root(self._comm, cut)
        dim, is_fine = self._run.layout.dim, progress.is_settling
        fineness = self._fineness / (1.0 if is_fine else FINISHED_FINENESS[dim])
        problem = Round(part, self._run, self._demands, fineness, self._comm, self.meter)
        with together(self._comm, problem.analysis.close):
            if not progress.rounds:
                self._stages.line(f"Its first mesh has {problem.analysis.budget}.")
            standing = problem.standing()
            # The first fine round alone tries to mend the peaks that do not count. In 3D those
            # are the mesh's own, and chasing them grows thin fins round the solid regions.
            is_first = is_fine and not any(row["is_fine"] for row in progress.rounds)
            is_thorough = is_first and dim == 2 and problem.has_cheap_excess()
            if _is_last(standing, progress) and not is_thorough:
                _record(standing, 0, progress)
                progress.is_over = True
                return lambda _: progress.design
            aim = Aim(not is_fine, _margins(standing, progress) if is_fine else {}, is_thorough)
            search = RoundSearch(problem, aim, max(progress.reach, FINISH.first_reach / 2))
            search.run(check)
        _record(standing, search.steps, progress)
        progress.reach, progress.rounds[-1]["forecast"] = search.reach, search.excesses()
        progress.is_settling = is_fine or search.is_spent or _is_time_to_settle(progress, dim)
        return lambda failures: problem.geometry.warp.carried(search.variables / 2**failures)


def _record(standing: Standing, steps: int, progress: Progress) -> None:
    row = {"attempt": progress.attempt, "is_fine": progress.is_settling, "steps": steps}
    progress.rounds.append(row | asdict(standing))
    # A coarse mesh may flatter a shape.
    shortfall = standing.shortfall + FINISH.margins[0] * (not progress.is_settling)
    if progress.shortfall is None or shortfall <= progress.shortfall:
        progress.best, progress.shortfall = progress.design, shortfall


def _margins(standing: Standing, progress: Progress) -> dict[str, float]:
    """The least, plus the most that a fresh mesh has added to a settling round's last reading."""
    rounds, (least, most) = [*progress.own_rounds(), asdict(standing)], FINISH.margins
    added = [
        (name, after["excesses"].get(name, excess) - excess)
        for before, after in pairwise(rounds)
        if before["is_fine"]
        for name, excess in before["forecast"].items()
    ]
    return {name: min(least + max(each, 0), most) for name, each in sorted(added)}


def _is_last(standing: Standing, progress: Progress) -> bool:
    rounds = progress.own_rounds()
    shortfalls = [*(row["shortfall"] for row in rounds if row["is_fine"]), standing.shortfall]
    is_spent = not standing.shortfall or _is_stuck(shortfalls) or len(rounds) >= FINISH.most_rounds
    return progress.is_settling and is_spent


def _is_time_to_settle(progress: Progress, dim: int) -> bool:
    shortfalls = [row["shortfall"] for row in progress.own_rounds()]
    near = sum(each < FINISH.nearly_met for each in shortfalls)
    is_spent = near >= FINISH.improving_rounds[dim - 2]
    return is_spent or _is_stuck(shortfalls) or len(shortfalls) >= FINISH.most_rounds / 2


def _is_stuck(shortfalls: list[float]) -> bool:
    earlier, recent = shortfalls[: -FINISH.patience], shortfalls[-FINISH.patience :]
    return bool(earlier) and min(recent) > (1 - FINISH.least_gain) * min(earlier)


def _thickened(design: Field, failures: int) -> Field:
    return design.with_values(design.values + failures * FINISH.thickening * design.cell)
