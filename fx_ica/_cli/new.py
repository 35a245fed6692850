"""`fx-ica new`: a problem file to start from."""

import argparse
import shlex
import shutil
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica._cli.options import add_overwrite
from fx_ica._cli.outcome import say
from fx_ica._errors import InputError
from fx_ica._files.templates import companions, template_names, template_path
from fx_ica._parallel import on_root


def register(commands: Any) -> None:
    parser = commands.add_parser("new", help="write a commented problem file to start from")
    parser.add_argument("name", metavar="NAME", help="the file to write is NAME.toml")
    parser.add_argument(
        "--template",
        help=f"one of {', '.join(template_names())} (default: NAME if it is one, or else starter)",
    )
    add_overwrite(parser)
    parser.set_defaults(action=new)


def new(arguments: argparse.Namespace) -> None:
    name = arguments.name
    target = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    if target.name.lower() == ".toml":
        raise InputError(f"NAME: give the name of a file, such as my_part, not {name!r}")
    implied = target.stem.lower().replace("-", "_")
    template = template_path(
        arguments.template or (implied if implied in template_names() else "starter")
    )
    sources = {target: template} | {
        target.parent / path.name: path for path in companions(template)
    }
    on_root(MPI.COMM_WORLD, lambda: _copy(sources, arguments.overwrite))
    say(f"Wrote {', '.join(map(str, sources))} from the template {template.stem}.")
    say(f"Next: fx-ica check {shlex.quote(str(target))}")


def _copy(sources: dict[Path, Path], overwrite: bool) -> None:
    try:
        for target in sources:
            if target.exists() and not overwrite:
                raise InputError(f"{target}: it exists. Write elsewhere, or add --overwrite")
        for target, source in sources.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"{target}: cannot write it ({error.strerror}). Write elsewhere") from None
