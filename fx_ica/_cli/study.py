"""`fx-ica study`: the published studies, on a benchmark or on the user's own problem."""

import argparse
import math
from importlib import import_module
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica import _validation as valid
from fx_ica._cli import options
from fx_ica._cli.outcome import say
from fx_ica._errors import InputError, Interrupted, SolveError
from fx_ica._files.problem_file import naming_file
from fx_ica._files.templates import template_path
from fx_ica._parallel import on_root
from fx_ica._reanalysis.strategies import PUBLISHED, STRATEGIES
from fx_ica._storage.lock import claim_folder
from fx_ica._studies.study import Case, Cells, Study

_BENCHMARKS = ("cantilever", "slender_beam", "inverter", "gripper")
_DEFAULT_STRATEGIES = {
    "strategies": [*PUBLISHED, "auto"],
    "refinement": [*PUBLISHED, "auto"],
    "contraction": ["upK100g", "upK03K100g"],
    "linearity": ["auto"],
}
_PUBLISHED_MESHES: dict[tuple[str, str | None], list[Cells]] = {
    ("refinement", "slender_beam"): [(200, 25), (400, 50), (600, 75), (800, 100)],
    ("refinement", "inverter"): [(200, 100), (300, 150), (400, 200), (500, 250)],
    ("contraction", "slender_beam"): [(160, 20)],
    ("contraction", "gripper"): [(80, 40)],
}
_REFINEMENT_ITERATIONS = 300


def register(commands: Any) -> None:
    summary = "run one of the published studies, and write its tables and plots"
    parser = commands.add_parser("study", help=summary, description=summary)
    parser.add_argument("kind", metavar="KIND", help=f"one of {', '.join(_DEFAULT_STRATEGIES)}")
    parser.add_argument(
        "problem", metavar="PROBLEM", help=f"a problem file, or one of {', '.join(_BENCHMARKS)}"
    )
    parser.add_argument(
        "--cells",
        type=options.cell_counts,
        action="append",
        metavar="NXxNY",
        help="cells along each axis; for refinement, once for each mesh (default: as published)",
    )
    parser.add_argument(
        "--iterations",
        type=int,
        metavar="N",
        help="design iterations of each run (default: to convergence; 300 for refinement)",
    )
    parser.add_argument("--strategies", metavar="A,B", help="the strategies, such as N,upK1,auto")
    options.add_out(parser, "results/NAME_KIND")
    parser.set_defaults(action=study)


def study(arguments: argparse.Namespace) -> None:
    comm = MPI.COMM_WORLD
    kind = valid.choice("KIND", arguments.kind, _DEFAULT_STRATEGIES)
    strategies = _strategies(kind, arguments.strategies)
    iterations = _REFINEMENT_ITERATIONS if kind == "refinement" else None
    if arguments.iterations is not None:
        iterations = valid.count("--iterations", arguments.iterations)
    path, benchmark = on_root(comm, lambda: _locate(arguments.problem))
    out = options.out_folder(arguments, f"{path.stem}_{kind}")
    with naming_file(path):
        cases = _cases(kind, path, arguments.cells or _PUBLISHED_MESHES.get((kind, benchmark)))
        work = Study(comm, out, cases, strategies, iterations, say)
        with claim_folder(comm, out, overwrite=True):
            try:
                # Imported only now, because its plots load matplotlib.
                import_module(f"fx_ica._studies.{kind}").conduct(work)
            except Interrupted as stop:
                raise Interrupted("interrupted; the same command goes on", stop.signal) from None
    say(f"Tables and plots are in {out}")
    if work.failures:
        raise SolveError(f"not every run finished. {'; '.join(work.failures)}")


def _locate(problem: str) -> tuple[Path, str | None]:
    """The problem file, and its name if it is a benchmark."""
    path, name = Path(problem), problem.lower().replace("-", "_")
    if name in _BENCHMARKS and not path.is_file():
        return template_path(name), name
    if not path.suffix and not path.is_file():
        hint = valid.suggestion(problem, _BENCHMARKS)
        raise InputError(f"PROBLEM: {problem!r} is neither a problem file nor a benchmark. {hint}")
    return path, None


def _strategies(kind: str, text: str | None) -> list[str]:
    if text is None:
        return _DEFAULT_STRATEGIES[kind]
    chosen = [valid.choice("--strategies", name, STRATEGIES) for name in text.split(",")]
    if kind == "linearity" and len(chosen) > 1:
        raise InputError("--strategies: linearity compares designs, so give one strategy")
    if kind == "contraction":
        ica = [
            name for name, each in PUBLISHED.items() if each.factor_period * each.assembly_period
        ]
        if not set(chosen) <= set(ica):
            raise InputError(f"--strategies: give those that solve by ICA: {', '.join(ica)}")
    return list(dict.fromkeys(chosen))


def _cases(kind: str, path: Path, meshes: list[Cells] | None) -> list[Case]:
    """Every mesh is validated before the first run."""
    comm = MPI.COMM_WORLD
    if kind != "refinement":
        if meshes and len(meshes) > 1:
            raise InputError("--cells: give it once. Only refinement takes several meshes")
        return [Case.read(path, comm, meshes[0] if meshes else None)]
    if meshes is None:
        grid = Case.read(path, comm, None).setup.domain.grid
        if grid is None:
            raise InputError(f"{path}: domain, mesh: refinement needs `size` and `cells` instead")
        meshes = [tuple(math.ceil(share * n) for n in grid.shape) for share in (0.5, 0.75, 1)]
    cases = [Case.read(path, comm, cells) for cells in dict.fromkeys(meshes)]
    if len({case.unknowns for case in cases}) < 2:
        raise InputError("--cells: refinement needs two sizes, as in --cells 80x20 --cells 160x40")
    return cases
