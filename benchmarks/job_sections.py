"""The tables on whole jobs, typed as a user would, against an earlier release."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

from bench import Bench
from cases import PUBLISHED_CELLS
from figures import column, ratios, spread, verdict, worsening
from ledger import NoMeasurement, Record
from sections import Rows, Section

_HERE = Path(__file__).resolve().parent
_DEMOS = _HERE.parent / "demos"
_MOST_WORSENING = 0.01

_ENGINE = """
domain = {{ geometry = "{meshes}/engine_bracket.step", cell_size = {size} }}
material = {{ young = 113800, poisson = 0.342 }}
support = [{{ at = [15, 16, 17, 18] }}]
solid = [{{ at = {{ near = [15, 16, 17, 18, 39, 40], distance = 5 }} }}]
load = [{loads}]
[design]
minimize = "volume"
max_stress = 600
filter_radius = {radius}
projection = true
{finish}
"""
_ENGINE_LOADS = (
    '{ at = [39, 40], force = [0, 0, 35586], case = "vertical" }',
    '{ at = [39, 40], force = [0, -37810, 0], case = "horizontal" }',
    '{ at = [39, 40], force = [0, -28276, 31404], case = "oblique" }',
    '{ at = [39], force = [0, -19483, 0], case = "torque" }',
    '{ at = [40], force = [0, 19483, 0], case = "torque" }',
)
_TUTORIAL = """
domain = {{ geometry = "{meshes}/bracket.step", cell_size = {size} }}
material = {{ young = 2000, poisson = 0.35 }}
support = [{{ at = [8, 9] }}]
load = [{{ at = [11], force = [0, -300, 0] }}]
solid = [{{ at = {{ near = [8, 9, 11], distance = 3 }} }}]
[design]
volume_fraction = 0.3
filter_radius = {radius}
projection = true
overhang = {{ direction = [0, 0, 1], angle = 45 }}
"""
_HEAVY = """
domain = {{ size = [64, 32, 16], cells = {cells} }}
material = {{ young = 2000, poisson = 0.35 }}
support = [{{ at = {{ x = 0 }} }}]
load = [{{ at = {{ x = 64, y = [0, 2] }}, force = [0, -3600, 500] }}]
design = {{ volume_fraction = 0.2, filter_radius = 2 }}
"""


@dataclass(frozen=True)
class Job:
    """A problem file's text or a demo's path, with the options of its run.

    `cap` is the number of iterations of an earlier release that would not converge.
    """

    bench: Bench
    name: str
    source: str | Path
    options: tuple[str, ...] = ()
    cap: int | None = None

    def run(self, *, ranks: int = 1, earlier: bool = False, warm: bool = False) -> list[Record]:
        """With `warm`, two iterations compile its kernels first."""
        if warm:
            options = (*self.options, "--iterations", "2")
            Job(self.bench, f"{self.name}-warm", self.source, options).run(earlier=earlier)
        out, words = self._folder(ranks, earlier), [str(self.source)]
        if isinstance(self.source, str):
            file = self.bench.ledger.folder / f"{self.name}.toml"
            file.write_text(self.source)
            words = ["run", str(file)]
        words += [*self.options, "--out", str(out), "--overwrite"]
        words += ["--iterations", str(self.cap)] * bool(earlier and self.cap)
        return self._measure(out, words, ranks, earlier)

    def verify(self, *, earlier: bool = False) -> list[Record]:
        """Today's `verify` judges both releases, each on a copy of its result."""
        run = self._folder(1, earlier)
        out = run.with_name(f"{run.name}-verify")
        if run.exists() and not out.exists():
            shutil.copytree(run, out)
        return self._measure(out, ["verify", str(out)], 1, False)

    def _folder(self, ranks: int, earlier: bool) -> Path:
        return self.bench.ledger.folder / self.name / f"ranks{ranks}{'-earlier' * earlier}"

    def _measure(self, out: Path, words: list[str], ranks: int, earlier: bool) -> list[Record]:
        ledger, source = self.bench.ledger, self.bench.baseline if earlier else None
        if earlier and source is None:
            raise NoMeasurement("give --baseline")
        name, settings = str(out.relative_to(ledger.folder)), {"words": words, "result": str(out)}
        return ledger.measure(name, _HERE / "command.py", settings, ranks=ranks, source=source)


def _on_cad(bench: Bench, name: str, text: str, size: float, *options: str, **keys: str) -> Job:
    size /= bench.scale
    text = text.format(meshes=_DEMOS / "meshes", size=size, radius=2 * size, **keys)
    return Job(bench, f"{name}-{size:g}", text, options)


def _engine(bench: Bench, size: float, *options: str, loads: int = 5, finish: bool = False) -> Job:
    name = f"engine-loads{loads}{'-finish' * finish}{''.join(options)}"
    keys = {"loads": ", ".join(_ENGINE_LOADS[:loads]), "finish": "finish = true" * finish}
    return _on_cad(bench, name, _ENGINE, size, "--linear", *options, **keys)


def _seconds(runs: list[Record]) -> list[float]:
    return column(runs, "process_seconds")


def _optimising(runs: list[Record]) -> list[float]:
    return [each["summary"]["seconds"]["total"] for each in runs]


def _row(label: str, runs: list[Record], *rest: object) -> list[object]:
    summary = runs[0]["summary"]
    ending = f"{summary['iterations']}, {summary['stop_reason']}"
    peaks = [peak / 1e9 for peak in column(runs, "peak_bytes")]
    return [label, spread(_seconds(runs)), spread(peaks), ending, *rest]


def _race(job: Job, target: float, key: str = "objective") -> Rows:
    """The real shapes are compared by this `key`, or the runs if both shapes fall apart."""
    old, new = (job.run(earlier=each, warm=True) for each in (True, False))
    before, after = (job.verify(earlier=each)[0]["verify"][key] for each in (True, False))
    if before is None and after is None:
        before, after = (runs[0]["summary"][key] for runs in (old, new))
    gains, worse = ratios(_seconds(old), _seconds(new)), worsening(after, before)
    met = median(gains) >= target and worse <= _MOST_WORSENING and new[0]["summary"]["converged"]
    yield _row("the earlier release", old, f"{before:.5g}")
    result = f"{after:.5g} ({worse:+.1%})", spread(gains, "×"), f"{target:g}×: {verdict(met)}"
    yield _row("now", new, *result)


def _cad(bench: Bench, problem: str) -> Rows:
    if problem == "tutorial":
        yield from _race(_on_cad(bench, problem, _TUTORIAL, 3), 3)
        return
    job = replace(_engine(bench, 8), cap=278)
    yield from _race(job, 8, "volume_fraction")
    checks, limit = job.verify(), max(median(_seconds(job.run())) / 2, 60)
    met = median(_seconds(checks)) < limit and max(column(checks, "peak_bytes")) < 2e9
    yield _row("its `verify`", checks, "", "", f"{limit:.0f} s and 2 GB: {verdict(met)}")


def _finished(bench: Bench, problem: str) -> Rows:
    runs = _engine(bench, 2.5, finish=True).run(ranks=2)
    found = runs[0].get("verify", {})
    is_quick = median(_seconds(runs)) < 600 and max(column(runs, "peak_bytes")) < 6e9
    target = f"600 s and 6 GB: {verdict(is_quick and found.get('meets_demands', False))}"
    yield _row("two ranks", runs, f"{found.get('volume_fraction', 0):.4g}", "", target)


def _cases(bench: Bench, problem: str) -> Rows:
    one, four = (_engine(bench, 5, "--iterations", "30", loads=n).run() for n in (1, 5))
    growth = ratios(_optimising(four), _optimising(one))
    yield _row("one load case", one)
    yield _row("four", four, "", spread(growth, "×"), f"1.6×: {verdict(median(growth) <= 1.6)}")


def _heavy(bench: Bench, problem: str) -> Rows:
    def job(length: int) -> Job:
        cells = [round(bench.scale * length / part) for part in (1, 2, 4)]
        options = ("--levels", "1", "--iterations", "6")
        return Job(bench, f"heavy-{cells[0]}", _HEAVY.format(cells=cells), options)

    small, large, two = job(64).run(warm=True), job(140).run(), job(140).run(ranks=2)
    growth, gains = (ratios(_optimising(large), _optimising(each)) for each in (small, two))
    yield _row("a tenth", small)
    yield _row("a million", large, "", spread(growth, "×"), f"12×: {verdict(median(growth) <= 12)}")
    yield _row("two ranks", two, "", spread(gains, "×"), f"1.7×: {verdict(median(gains) >= 1.7)}")


def _demo(bench: Bench, problem: str) -> Job:
    cells = [str(round(bench.scale * count)) for count in PUBLISHED_CELLS[problem]]
    return Job(
        bench, f"{problem}-{cells[0]}", _DEMOS / f"{problem}.py", ("--cells", "x".join(cells))
    )


def _demos(bench: Bench, problem: str) -> Rows:
    yield from _race(_demo(bench, problem), 2 if problem == "slender_beam" else 1)


def _demo_ranks(bench: Bench, problem: str) -> Rows:
    one = _demo(bench, problem).run(warm=True)
    yield _row("one rank", one)
    for ranks, target in ((2, 1.4), (4, 1 / 1.5)):
        runs = _demo(bench, problem).run(ranks=ranks)
        gains = ratios(_optimising(one), _optimising(runs))
        met = verdict(median(gains) >= target)
        yield _row(f"{ranks} ranks", runs, "", spread(gains, "×"), f"{target:.2g}×: {met}")


_HEADERS = ("run", "whole process, s", "peak GB", "iterations", "real shape", "ratio", "target")
_ALONE = "The ratio is of the optimisation alone"
JOB_SECTIONS = {
    name: Section(title, _HEADERS, rows, problems)
    for name, title, rows, problems in (
        ("cad", "From a STEP file, against an earlier release", _cad, ("engine", "tutorial")),
        ("finished", "From a STEP file to a finished part, at 2.5 mm", _finished, ("engine",)),
        ("cases", f"Thirty iterations with linear load cases. {_ALONE}", _cases, ("engine",)),
        ("heavy", f"Six iterations under a heavy load. {_ALONE}", _heavy, ("block",)),
        ("demos", "The demos, against an earlier release", _demos, tuple(PUBLISHED_CELLS)),
        ("demo-ranks", f"The README's command. {_ALONE}", _demo_ranks, ("cantilever",)),
    )
}
