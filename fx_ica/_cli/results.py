"""The commands that take a saved run: `finish`, `verify` and `export`."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica._api import finishing, showing, verifying
from fx_ica._cli.options import add_overwrite
from fx_ica._cli.outcome import say
from fx_ica._storage.folder import read_snapshot


def register(commands: Any) -> None:
    def add(action: Any, summary: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(action.__name__, help=summary, description=summary)
        parser.add_argument("run", type=Path, metavar="RUN", help="the folder that a run wrote")
        parser.set_defaults(action=action)
        return parser

    _add_fineness(add(finish, "optimise the real shape until it meets the demands, and verify it"))
    parser = add(verify, "check every demand on the exported shape, on quadratic cells")
    _add_fineness(parser)
    parser.add_argument(
        "--strict", action="store_true", help="exit with 1 if a demand is missed or not checked"
    )
    parser = add(export, "write the design's shape, for CAD, a printer or another solver")
    parser.add_argument("file", type=Path, metavar="FILE", help="its suffix names the format")
    add_overwrite(parser)


def _add_fineness(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fineness",
        type=float,
        metavar="F",
        help="divide the lengths of the mesh's edges by F (default: 1, or the finishing's)",
    )


def finish(arguments: argparse.Namespace) -> None:
    finishing.finish(arguments.run, fineness=arguments.fineness, progress=True)


def verify(arguments: argparse.Namespace) -> None:
    outcome = verifying.verify(arguments.run, fineness=arguments.fineness, progress=True)
    if arguments.strict and not outcome["meets_demands"]:
        raise SystemExit(1)


def export(arguments: argparse.Namespace) -> None:
    source = partial(read_snapshot, arguments.run)
    say(showing.export(MPI.COMM_WORLD, source, arguments.file, arguments.overwrite, progress=True))
