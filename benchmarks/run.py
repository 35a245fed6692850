"""Measure fx-ica against Newton's method, plain DOLFINx, pyMOTO and an earlier release.

Each run has a fresh process, one BLAS thread and a warm kernel cache. A run that several sections
need is made once. Times are medians over the repeats, with their range.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from bench import Bench
from figures import machine, markdown
from job_sections import JOB_SECTIONS
from ledger import Ledger, NoMeasurement
from rivals import install
from sections import RUN_SECTIONS
from sequence_sections import SEQUENCE_SECTIONS
from solid_sections import SOLID_SECTIONS

SECTIONS = JOB_SECTIONS | RUN_SECTIONS | SOLID_SECTIONS | SEQUENCE_SECTIONS

# The meaning of each size, its full value, and its value with --quick.
_SIZES = {
    "scale": ("a factor on the cells along each axis", 1.0, 0.25),
    "iterations": ("design iterations of a run", 300, 210),
    "sequence_start": ("the iteration after which designs are recorded", 20, 20),
    "sequence_length": ("how many recorded designs are timed", 30, 12),
}


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    problems = sorted({problem for each in SECTIONS.values() for problem in each.problems})
    add("--problems", nargs="+", choices=problems, help="default: all")
    add("--quick", action="store_true", help="coarse meshes; strategies on the cantilever only")
    add("--repeats", type=int, default=1, metavar="N", help="measure everything N times")
    for name, (meaning, full, quick) in _SIZES.items():
        words = f"{meaning} (default: {full:g}; quick: {quick:g})"
        add(f"--{name.replace('_', '-')}", type=type(full), metavar="N", help=words)
    add("--out", type=Path, default=Path("results/bench"), help="default: results/bench")
    add("--continue", dest="reuse", action="store_true", help="reuse what --out has recorded")
    add("--redo", nargs="+", default=[], metavar="WORD", help="reuse all but runs so named")
    add("--report", action="store_true", help="print what is recorded, and measure nothing")
    add(
        "--baseline",
        type=Path,
        metavar="FOLDER",
        help="an earlier checkout to compare with, with fx_ica/forms a link to forms",
    )
    add("--rivals", type=Path, default=Path("results/rivals"), help="default: results/rivals")
    add("--install-rivals", action="store_true", help="first create pyMOTO's environment")
    arguments = parser.parse_args(argv)
    for name, (_, full, quick) in _SIZES.items():
        if getattr(arguments, name) is None:
            setattr(arguments, name, quick if arguments.quick else full)
    for name in ("repeats", *_SIZES):
        if not 0 < getattr(arguments, name) < float("inf"):
            parser.error(f"--{name.replace('_', '-')}: give a positive number")
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"there is no section {name!r}. Choose from {', '.join(SECTIONS)}")
    return arguments


def table(bench: Bench, name: str, chosen: Sequence[str] | None) -> str:
    section, rows = SECTIONS[name], []
    for problem in section.problems:
        if chosen is None or problem in chosen:
            try:
                for row in section.rows(bench, problem):
                    rows.append([problem, *row])
            except NoMeasurement as reason:
                rows.append([problem, reason])
    return f"## {section.title}\n\n{markdown(('problem', *section.headers), rows)}"


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    if arguments.install_rivals:
        install(arguments.rivals)
    reuse = arguments.reuse or arguments.report or bool(arguments.redo)
    ledger = Ledger(arguments.out, reuse=reuse, redo=arguments.redo, read_only=arguments.report)
    sizes = {name: getattr(arguments, name) for name in _SIZES}
    bench = Bench(
        ledger,
        rivals=arguments.rivals,
        baseline=arguments.baseline,
        **sizes,
    )
    few = {"strategies": ["cantilever"]} if arguments.quick else {}
    # One repeat of everything before the next, so that a drift in speed falls on all alike.
    for repeats in range(1, arguments.repeats + 1):
        ledger.repeats = repeats
        tables = [
            table(bench, name, arguments.problems or few.get(name))
            for name in arguments.sections or SECTIONS
        ]
    settings = ", ".join(f"{name.replace('_', ' ')} {value:g}" for name, value in sizes.items())
    heading = f"Machine: {machine()}\n\nSettings: {settings}, repeats {arguments.repeats}."
    report = "\n\n".join([heading, *tables])
    (ledger.folder / "report.md").write_text(report + "\n", "utf-8")
    print(report)
    return 1 if ledger.failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("Interrupted. What was measured is kept, and --continue goes on.", file=sys.stderr)
        sys.exit(130)
