"""The tables that compare whole optimisation runs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import median

from bench import Bench
from cases import PUBLISHED_CELLS, cells_of
from figures import column, ratios, spread, totals, verdict, worsening
from ledger import NoMeasurement, Record

Rows = Iterator[list[object]]

PUBLISHED = ("N", "MN", "upK1", "upK1g", "upK100", "upK100g", "upK03K100g")
_MOST_WORSENING = 0.005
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
    as_good = worse <= _MOST_WORSENING and fast["penalty"] >= slow["penalty"]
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
    newton = bench.optimise(problem, "N")
    if newton[0]["penalty"] < _LAST_PENALTY:
        raise NoMeasurement("N ended below the last penalty: give more than 200 iterations")
    goal = newton[0]["objective"] + _MOST_WORSENING * abs(newton[0]["objective"])
    yield _race(
        newton, bench.optimise(problem, "auto", iterations=None, levels=None, goal=goal), 10
    )


def _three_dimensions(bench: Bench, problem: str) -> Rows:
    newton, auto = (
        bench.optimise(problem, strategy, iterations=bench.iterations_3d)
        for strategy in ("N", "auto")
    )
    # In so short a run, the first solve from rest can make up much of the time.
    later = ratios(*(column(runs, "seconds_an_iteration") for runs in (newton, auto)))
    yield [_unknowns(problem, bench.scale), *_race(newton, auto, 4), spread(later, "×")]


def _unknowns(problem: str, scale: float) -> str:
    cells = cells_of(problem, scale)
    return f"{len(cells) * math.prod(count + 1 for count in cells):,}"


def _ranks(bench: Bench, problem: str) -> Rows:
    one, two = (bench.optimise(problem, "auto", ranks=ranks) for ranks in (1, 2))
    gains = ratios(totals(one), totals(two))
    yield [
        *(spread(totals(one)), spread(totals(two)), spread(gains, "×")),
        f"{one[0]['objective']:.6g} / {two[0]['objective']:.6g}",
        f"1.5×: {verdict(median(gains) >= 1.5)}",
    ]


def _scaling(bench: Bench, problem: str) -> Rows:
    tenfold = math.sqrt(10)
    usual, large = (
        bench.optimise(problem, "auto", enlarge=enlarge, iterations=bench.iterations_scaling)
        for enlarge in (1, tenfold)
    )
    yield ["unknowns", _unknowns(problem, bench.scale), _unknowns(problem, bench.scale * tenfold)]
    for label, key, unit, most in (
        ("seconds an iteration", "seconds_an_iteration", 1, 15),
        ("peak memory, GB", "peak_bytes", 1e9, 13),
    ):
        small, big = ([value / unit for value in column(run, key)] for run in (usual, large))
        growth = ratios(big, small)
        met = verdict(median(growth) <= most)
        yield [label, spread(small), spread(big), spread(growth, "×"), f"at most {most}×: {met}"]


def _tuned(bench: Bench, problem: str) -> Rows:
    one = bench.optimise(problem, "N")
    shares = [100 * (1 - run["seconds"]["objective"] / run["seconds"]["total"]) for run in one]
    met = verdict(median(shares) <= 10)
    yield ["time outside equilibrium and adjoint", spread(shares, " %"), f"at most 10 %: {met}"]
    peaks = [run["peak_bytes"] / 1e9 for run in one]
    yield ["peak memory", spread(peaks, " GB"), f"under 1.5 GB: {verdict(max(peaks) < 1.5)}"]
    gains = ratios(totals(one), totals(bench.optimise(problem, "N", ranks=2)))
    yield ["2 ranks against 1", spread(gains, "×"), f"1.3×: {verdict(median(gains) >= 1.3)}"]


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
    "default": Section("Default settings, to within 0.5 % of `N`'s objective", _RACE, _default),
    "3d": Section(
        "A 3D cantilever",
        ("unknowns", *_RACE, "speed-up after the second iteration"),
        _three_dimensions,
        ("cantilever_3d",),
    ),
    "ranks": Section(
        "`auto --levels 1` on two ranks",
        ("1 rank, s", "2 ranks, s", "speed-up", "objectives", "target"),
        _ranks,
    ),
    "scaling": Section(
        "`auto --levels 1` with ten times the cells",
        ("measure", "usual", "tenfold", "growth", "target"),
        _scaling,
        ("cantilever",),
    ),
    "tuned": Section("The cost of `N`", ("measure", "value", "target"), _tuned, ("cantilever",)),
    "strategies": Section(
        "The published strategies, and `auto --levels 1`",
        (
            *("strategy", "objective", "Newton iterations", "factorisations", "back-solves"),
            *("seconds", "speed-up", "peak GB"),
        ),
        _strategies,
    ),
}
