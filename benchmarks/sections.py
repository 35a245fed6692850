"""The tables that compare whole optimisation runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import median

from bench import Bench
from cases import PUBLISHED_CELLS
from figures import ratios, spread, totals, verdict, worsening
from ledger import NoMeasurement, Record

Rows = Iterator[list[object]]

PUBLISHED = ("N", "MN", "upK1", "upK1g", "upK100", "upK100g", "upK03K100g")
MOST_WORSENING = 0.005
_LAST_PENALTY = 3


@dataclass(frozen=True)
class Section:
    """`rows` gives those of one problem, without the first column."""

    title: str
    headers: tuple[str, ...]
    rows: Callable[[Bench, str], Rows]
    problems: tuple[str, ...] = tuple(PUBLISHED_CELLS)


_RACE = (
    *("N, s", "auto, s", "speed-up", "N's objective", "auto's objective"),
    *("auto's iterations", "auto's levels", "factorisations, N / auto", "target"),
)


def _race(newton: list[Record], auto: list[Record], target: float) -> list[object]:
    gains = ratios(totals(newton), totals(auto))
    slow, fast = newton[0], auto[0]
    worse = worsening(fast["objective"], slow["objective"])
    # A lower penalty would flatter the objective.
    as_good = worse <= MOST_WORSENING and fast["penalty"] >= slow["penalty"]
    return [
        *(spread(totals(newton)), spread(totals(auto)), spread(gains, "×")),
        *(f"{slow['objective']:.6g}", f"{fast['objective']:.6g} ({worse:+.2%})"),
        *(fast["iterations"], fast["levels"]),
        f"{slow['factorizations']} / {fast['factorizations']}",
        f"{target:g}×: {verdict(median(gains) >= target and as_good)}",
    ]


def _one_mesh(bench: Bench, problem: str) -> Rows:
    yield _race(bench.optimise(problem, "N"), bench.optimise(problem, "auto"), 3)


def _default(bench: Bench, problem: str) -> Rows:
    """`N` has the coarse meshes too, and both stop at the objective that `N` had on one mesh."""
    plain = bench.optimise(problem, "N")
    if plain[0]["penalty"] < _LAST_PENALTY:
        raise NoMeasurement("N ended below the last penalty: give more than 200 iterations")
    auto = bench.optimise(problem, "auto", iterations=None, levels=None, goal=_goal(plain))
    newton = bench.optimise(
        problem, "N", iterations=None, levels=auto[0]["levels"], goal=_goal(plain)
    )
    yield [*_race(newton, auto, 3), spread(ratios(totals(plain), totals(auto)), "×")]


def _goal(runs: list[Record]) -> float:
    return runs[0]["objective"] + MOST_WORSENING * abs(runs[0]["objective"])


def _ranks(bench: Bench, problem: str) -> Rows:
    one, two = (bench.optimise(problem, "auto", ranks=ranks) for ranks in (1, 2))
    yield [
        *(spread(totals(one)), spread(totals(two)), spread(ratios(totals(one), totals(two)), "×")),
        f"{one[0]['objective']:.6g} / {two[0]['objective']:.6g}",
    ]


def _strategies(bench: Bench, problem: str) -> Rows:
    newton = totals(bench.optimise(problem, "N"))
    for strategy in (*PUBLISHED, "auto"):
        try:
            runs = bench.optimise(problem, strategy)
        except NoMeasurement as reason:
            yield [strategy, reason]
            continue
        yield [
            *(strategy, f"{runs[0]['objective']:.6g}"),
            *(runs[0][key] for key in ("newton_iterations", "factorizations", "back_solves")),
            *(spread(totals(runs)), spread(ratios(newton, totals(runs)), "×")),
            spread([run["peak_bytes"] / 1e9 for run in runs]),
        ]


RUN_SECTIONS = {
    "one-mesh": Section("`auto --levels 1` against `N`, for as many iterations", _RACE, _one_mesh),
    "default": Section(
        "Both on coarse meshes first, to within 0.5 % of `N`'s objective on one mesh",
        (*_RACE, "against `N` on one mesh"),
        _default,
    ),
    "ranks": Section(
        "`auto --levels 1` on two ranks",
        ("1 rank, s", "2 ranks, s", "speed-up", "objectives"),
        _ranks,
    ),
    "strategies": Section(
        "The published strategies, and `auto --levels 1`",
        (
            *("strategy", "objective", "Newton iterations", "factorisations", "back-solves"),
            *("seconds", "speed-up", "peak GB"),
        ),
        _strategies,
    ),
}
