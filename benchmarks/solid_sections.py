"""The tables on 3D parts: against pyMOTO, at a million unknowns, and on a Gmsh mesh."""

from statistics import median
from typing import Any

from bench import Bench
from cases import BLOCK_LOAD, cells_of
from figures import column, ratios, spread, verdict, worsening
from ledger import NoMeasurement, Record
from rivals import interpreter
from sections import MOST_WORSENING, Rows, Section

_ITERATIONS = 20
# From 109,395 unknowns to 1,081,188.
_TENFOLD = 140 / 64
_MANY_RANKS = 64
_HEADERS = ("run", "unknowns", "iterations", "objective", "seconds", "peak GB", "ratio", "target")


def _short_run(bench: Bench, problem: str, **options: Any) -> list[Record]:
    """It writes no files, as pyMOTO writes none."""
    usual = {"iterations": _ITERATIONS, "continuation": False, "files": False}
    return bench.optimise(problem, "auto", **usual | options)


def _figures(runs: list[Record], scale: float = 1) -> list[object]:
    first = runs[0]
    return [
        *(f"{first['unknowns']:,}", first["iterations"], f"{scale * first['objective']:.5g}"),
        spread(column(runs, "process_seconds")),
        spread([peak / 1e9 for peak in column(runs, "peak_bytes")]),
    ]


def _times(above: list[Record], below: list[Record]) -> list[float]:
    return ratios(column(above, "process_seconds"), column(below, "process_seconds"))


def _pymoto(bench: Bench, problem: str) -> Rows:
    """Objectives are for a unit load on unit cells, as pyMOTO has them."""
    cells = cells_of(problem, bench.scale)
    edge = 64 / cells[0]
    light, heavy = _short_run(bench, problem), _short_run(bench, problem, load=10)
    yield ["fx-ica", *_figures(light, edge / BLOCK_LOAD**2)]
    written = _short_run(bench, problem, files=True)
    yield ["fx-ica, with its files and pictures", *_figures(written, edge / BLOCK_LOAD**2)]
    growth = _times(heavy, light)
    yield [
        *("fx-ica, ten times the load", *_figures(heavy, edge / (10 * BLOCK_LOAD) ** 2)),
        *(spread(growth, "×"), f"at most 4×: {verdict(median(growth) <= 4)}"),
    ]
    if (python := interpreter(bench.rivals)) is None:
        raise NoMeasurement("pyMOTO is not installed: use --install-rivals")
    # Its cone of two cells has nearly the second moment of our Gaussian.
    settings = {"cells": cells, "iterations": _ITERATIONS, "radius": 2 / edge}
    name = f"{problem}-{'x'.join(map(str, cells))}/pymoto"
    rival = bench.ledger.measure(name, "contenders/with_pymoto.py", settings, python=python)
    gains = _times(rival, light)
    yield [
        f"pyMOTO {rival[0]['version']}, linear",
        *_figures([light[0] | each for each in rival]),
        *(spread(gains, "×"), f"5×: {verdict(median(gains) >= 5)}"),
    ]


def _million(bench: Bench, problem: str) -> Rows:
    small = _short_run(bench, problem)
    yield ["one rank", *_figures(small)]
    one = _short_run(bench, problem, enlarge=_TENFOLD)
    growth = _times(one, small)
    met = median(growth) <= 13 and max(column(one, "peak_bytes")) < 6e9
    yield ["one rank", *_figures(one), spread(growth, "×"), f"13× and 6 GB: {verdict(met)}"]
    two = _short_run(bench, problem, enlarge=_TENFOLD, ranks=2)
    gains = _times(one, two)
    yield [
        "two ranks",
        *_figures(two),
        spread(gains, "×"),
        f"1.6×: {verdict(median(gains) >= 1.6)}",
    ]
    share = median(column(one, "undivided_share"))
    bound = 1 / (share + (1 - share) / _MANY_RANKS)
    words = f"the share of an iteration that is not divided; at most {bound:.0f}× on 64 ranks"
    yield [words, *[""] * 5, f"{share:.1%}", f"3 %: {verdict(share < 0.03)}"]


def _to_the_end(bench: Bench, problem: str) -> Rows:
    options: dict[str, Any] = {"enlarge": _TENFOLD, "ranks": 2, "iterations": None, "levels": None}
    runs = bench.optimise(problem, "auto", **options)
    yield [f"two ranks, {runs[0]['levels']} meshes, {runs[0]['stop_reason']}", *_figures(runs)]
    if bench.baseline is None:
        raise NoMeasurement("give --baseline")
    earlier = bench.optimise(problem, "auto", **options, source=bench.baseline)
    gains, worse = _times(earlier, runs), worsening(runs[0]["objective"], earlier[0]["objective"])
    met = verdict(median(gains) >= 2.5 and worse <= 0.01)
    yield ["the earlier release", *_figures(earlier), spread(gains, "×"), f"2.5×: {met}"]


def _bracket(bench: Bench, problem: str) -> Rows:
    one, usual = (
        bench.optimise(problem, "auto", iterations=None, levels=levels) for levels in (1, None)
    )
    yield [f"`--levels 1`, {one[0]['stop_reason']}", *_figures(one)]
    gains = _times(one, usual)
    as_good = worsening(usual[0]["objective"], one[0]["objective"]) <= MOST_WORSENING
    yield [
        *(f"default, {usual[0]['levels']} meshes, {usual[0]['stop_reason']}", *_figures(usual)),
        *(spread(gains, "×"), f"4×: {verdict(median(gains) >= 4 and as_good)}"),
    ]


SOLID_SECTIONS = {
    name: Section(f"{title}. Times are of the whole process", _HEADERS, rows, problems)
    for name, title, rows, problems in (
        ("pymoto", "Twenty iterations against pyMOTO's", _pymoto, ("block",)),
        ("million", "Twenty iterations at a million unknowns", _million, ("block",)),
        ("million-design", "A million unknowns on defaults", _to_the_end, ("block",)),
        ("bracket", "A Gmsh bracket to its end", _bracket, ("bracket", "bracket_quadratic")),
    )
}
