"""The commands that take a finished run: `export` and `verify`."""

import argparse
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica._cli.options import add_overwrite
from fx_ica._cli.outcome import say
from fx_ica._errors import InputError
from fx_ica._parallel import on_root
from fx_ica._storage.folder import read_snapshot


def register(commands: Any) -> None:
    def add(action: Any, summary: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(action.__name__, help=summary, description=summary)
        parser.add_argument("run", type=Path, metavar="RUN", help="the folder that a run wrote")
        parser.set_defaults(action=action)
        return parser

    add(verify, "analyse the black-and-white design, with its void removed")
    parser = add(export, "write the design's shape, for CAD or a printer")
    parser.add_argument("file", type=Path, metavar="FILE", help=".stl, or in 2D also .svg or .dxf")
    add_overwrite(parser)


def verify(arguments: argparse.Namespace) -> None:
    from fx_ica._api import verification

    say(verification.report(verification.verify(arguments.run, MPI.COMM_WORLD)))


def export(arguments: argparse.Namespace) -> None:
    from fx_ica._shapes.export import export_shape

    path = arguments.file

    def write() -> str:
        snapshot = read_snapshot(arguments.run)
        try:
            if path.exists() and not arguments.overwrite:
                raise InputError(f"{path}: it exists. Choose another name, or add --overwrite")
            path.parent.mkdir(parents=True, exist_ok=True)
            return export_shape(snapshot, path)
        except OSError as error:
            raise InputError(f"{path}: cannot write it ({error}). Write elsewhere") from None

    say(on_root(MPI.COMM_WORLD, write))
