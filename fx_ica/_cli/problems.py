"""The commands that take a problem file: `check`, `run` and `solve`."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica._api import calls
from fx_ica._cli import options
from fx_ica._cli.outcome import say
from fx_ica._errors import InputError
from fx_ica._files.cad import Survey
from fx_ica._files.geometry import keeping
from fx_ica._files.listing import face_lines
from fx_ica._files.problem_file import ProblemFile, naming_file, read_problem
from fx_ica._parallel import on_root
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Layout
from fx_ica._problem.settings import LAST_PENALTY, Settings
from fx_ica._problem.setup import Setup
from fx_ica._responses.places import with_places
from fx_ica._run.buckling import buckling_line
from fx_ica._run.carry_on import is_same_mesh
from fx_ica._run.memory import check_cases, memory_needed
from fx_ica._run.options import Options
from fx_ica._storage.checkpoint import CHECKPOINT
from fx_ica._storage.folder import read_snapshot
from fx_ica._storage.lock import claim_folder


def register(commands: Any) -> None:
    def add(action: Any, summary: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(action.__name__, help=summary, description=summary)
        parser.add_argument("problem", type=Path, metavar="PROBLEM.toml", help="the problem file")
        options.add_cells(parser)
        parser.set_defaults(action=action)
        return parser

    options.add_out(add(check, "validate a problem, and draw its set-up"))
    options.add_run_options(add(run, "optimise"))
    parser = add(solve, "analyse the solid domain, or a design")
    parser.add_argument("--design", type=Path, metavar="RUN", help="use this run's density")
    options.add_out(parser, "results/NAME_solve")
    parser.add_argument("--buckling", action="store_true", help="also find the buckling factor")
    options.add_linear(parser)
    options.add_solver(parser)
    options.add_overwrite(parser)


def check(arguments: argparse.Namespace) -> None:
    out = options.out_folder(arguments, arguments.problem.stem)
    file = _read(arguments, on_survey=lambda survey: show_faces(survey, out))
    with naming_file(arguments.problem):
        run_options = Options(**file.solver)
        solver = run_options.method.solver
        if file.design:
            setup, formulation = calls.prepare(file.problem, file.design, run_options)
        else:
            admit = partial(check_cases, solver=solver)
            setup, formulation = Setup.from_problem(file.problem, admit), None
    layout = with_places(setup.layout(), formulation.responses if formulation else (), setup)
    picture, settings = out / "setup.png", Settings(others=file.design)
    on_root(MPI.COMM_WORLD, lambda: _draw(layout, picture, settings))
    nodes = len(layout.points)
    say(
        f"{arguments.problem} is valid: {len(layout.cells):,} cells, {layout.dim * nodes:,} "
        f"unknowns, about {memory_needed(setup, formulation, solver) / 1e9:.2f} GB of memory."
    )
    say(setup.formulation)
    if formulation is None:
        say("It has no [design], which `fx-ica solve` does without and `fx-ica run` needs.")
    say(f"Its set-up is drawn in {picture}")


def run(arguments: argparse.Namespace) -> None:
    comm, keywords = MPI.COMM_WORLD, options.run_keywords(arguments, arguments.problem.stem)
    out = keywords["out"]
    resumes = arguments.resume and on_root(comm, (out / CHECKPOINT).exists)
    file = _read(arguments, kept_in=out if resumes else None)
    claim = claim_folder(comm, out, overwrite=arguments.overwrite, resume=arguments.resume)
    with naming_file(arguments.problem), keeping(comm, out, file.cad_mesh, claim):
        calls.optimize(file.problem, **file.design, **(file.solver | keywords))


def solve(arguments: argparse.Namespace) -> None:
    file = _read(arguments, kept_in=arguments.design)
    with naming_file(arguments.problem):
        solver = Options(solver=arguments.solver or file.solver.get("solver", "auto")).solver
        setup = Setup.from_problem(file.problem, partial(check_cases, solver=solver))
    domain = setup.domain
    # A folder of its own, so that an analysis does not stand in the way of a run.
    out = options.out_folder(arguments, f"{arguments.problem.stem}_solve")
    density, penalty = None, LAST_PENALTY
    if arguments.design is not None:
        if out.resolve() == arguments.design.resolve():
            raise InputError(f"--out: {out} holds the design itself. Choose another folder")
        density, penalty = _design(arguments.design, domain)
    with claim_folder(domain.comm, out, overwrite=arguments.overwrite):
        result = calls.analyse(
            setup,
            density=density,
            penalty=penalty,
            linear=arguments.linear,
            tolerance=file.solver.get("tolerance"),
            solver=solver,
            buckling=arguments.buckling,
        )
    result.save(out, overwrite=arguments.overwrite)
    summary = result.summary
    say(setup.formulation)
    say(
        f"Objective {summary['objective']:.9g}, largest displacement "
        f"{summary['max_displacement']:.6g}, peak stress {summary['max_stress']:.6g}."
    )
    if not summary["stable"]:
        say("This equilibrium is unstable: the part would buckle.")
    if arguments.buckling:
        say(buckling_line(summary, is_mirrored=bool(setup.conditions.symmetry)))
    say(f"Results are in {out}")


def _read(arguments: argparse.Namespace, **for_cad: Any) -> ProblemFile:
    file = read_problem(arguments.problem, MPI.COMM_WORLD, cells=arguments.cells, **for_cad)
    for note in file.notes:
        say(note)
    return file


def show_faces(survey: Survey, folder: Path) -> None:
    """List the faces and draw them. Only rank 0 calls it."""
    from fx_ica._pictures.faces import draw_faces  # matplotlib is slow to load.

    say("\n".join(face_lines(survey)))
    with _writing(folder / "faces.png") as picture:
        draw_faces(survey.facets, survey.dim, picture)
    say(f"These are drawn with their numbers in {picture}")


def _draw(layout: Layout, picture: Path, settings: Settings) -> None:
    from fx_ica._pictures.setup import draw_setup

    with _writing(picture):
        draw_setup(layout, picture, settings)


@contextmanager
def _writing(picture: Path) -> Iterator[Path]:
    try:
        picture.parent.mkdir(parents=True, exist_ok=True)
        yield picture
    except OSError as error:
        raise InputError(
            f"--out: cannot write {picture} ({error}). Choose another folder"
        ) from None


def _design(folder: Path, domain: Domain) -> tuple[np.ndarray, float]:
    """A run's density, and its last penalty."""

    def read() -> tuple[np.ndarray, float]:
        snapshot = read_snapshot(folder)
        centres = snapshot.layout.points[snapshot.layout.cells].mean(axis=1)
        if not is_same_mesh(centres, domain):
            raise InputError(
                f"--design: {folder} is on another mesh ({len(centres):,} cells) than the problem "
                f"({domain.cell_count:,} cells). Give the mesh, or the --cells, of that run"
            )
        return snapshot.density, snapshot.settings.last_penalty

    return on_root(domain.comm, read)
