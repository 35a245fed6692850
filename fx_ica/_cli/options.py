"""The options that the `fx-ica` command and demo scripts share."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from mpi4py import MPI

from fx_ica._errors import InputError

_RUN_OPTIONS = ("out", "strategy", "iterations", "levels", "linear", "resume", "overwrite")


class Parser(argparse.ArgumentParser):
    """A parser that raises `InputError`, and prints its help on one rank."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working as soon as a new option began like it.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`")

    def _print_message(self, message: str, file: Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super()._print_message(message, file)


def add_cells(parser: argparse.ArgumentParser, default: tuple[int, ...] | None = None) -> None:
    usual = f" (default: {'x'.join(map(str, default))})" if default else ""
    parser.add_argument(
        "--cells",
        type=cell_counts,
        default=default,
        metavar="NXxNY",
        help=f"cells along each axis, such as 200x50; the filter radius keeps its length{usual}",
    )


def add_out(parser: argparse.ArgumentParser, default: str = "results/NAME") -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the folder to write to (default: {default})"
    )


def add_linear(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--linear", action="store_true", help="assume small displacements")


def add_solver(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--solver",
        metavar="NAME",
        help="the held operator: direct, multigrid, or auto (default), which chooses by cost",
    )


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace what is already there")


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add_out(parser)
    parser.add_argument(
        "--strategy",
        default="auto",
        metavar="NAME",
        help="when to factorise: auto (default), or a published one, such as N or upK03K100g",
    )
    parser.add_argument(
        "--iterations",
        type=int,
        metavar="N",
        help="run exactly N design iterations (default: go on to convergence)",
    )
    parser.add_argument(
        "--levels",
        type=int,
        metavar="N",
        help="go from coarse to fine on N meshes (default: automatic for auto, else 1)",
    )
    add_linear(parser)
    add_solver(parser)
    parser.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    add_overwrite(parser)


def run_keywords(arguments: argparse.Namespace, name: str) -> dict[str, Any]:
    """The run options, as keyword arguments of `optimize`."""
    keywords = {option: getattr(arguments, option) for option in _RUN_OPTIONS}
    if arguments.solver is not None:
        keywords["solver"] = arguments.solver
    return keywords | {"out": out_folder(arguments, name)}


def out_folder(arguments: argparse.Namespace, name: str) -> Path:
    return arguments.out or Path("results") / name


def cell_counts(text: str) -> tuple[int, ...]:
    counts = re.split("[xX×,]", text)
    if len(counts) not in (2, 3) or not all(re.fullmatch(r" *0*[1-9]\d* *", n) for n in counts):
        raise argparse.ArgumentTypeError(
            f"give two or three positive whole numbers, such as 200x50, not {text!r}"
        )
    return tuple(map(int, counts))
