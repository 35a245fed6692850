"""The command `report`."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica._atomic import replace_bytes
from fx_ica._cli.options import add_overwrite
from fx_ica._cli.outcome import say
from fx_ica._errors import InputError, SaveError
from fx_ica._parallel import on_root
from fx_ica._report import gathering
from fx_ica._report.evidence import Evidence

# As page.html has it, near its start.
_SIGNATURE = b'<meta name="generator" content="fx-ica '


def register(commands: Any) -> None:
    summary = "write one HTML page on a run's real shape, or on several side by side"
    parser = commands.add_parser("report", help=summary, description=summary)
    parser.add_argument("runs", type=Path, nargs="+", metavar="RUN", help="the folder of a run")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="an .html file, or a folder for report.html (default: the first run's folder)",
    )
    add_overwrite(parser)
    parser.set_defaults(action=report)


def report(arguments: argparse.Namespace) -> None:
    comm = MPI.COMM_WORLD
    # Verifying takes long, so whatever can be refused is refused first.
    reasons = on_root(comm, lambda: {run: gathering.why_unverified(run) for run in arguments.runs})
    runs = on_root(comm, partial(gathering.named, arguments.runs))
    path = on_root(comm, partial(_target, arguments))
    fresh = {}
    for name, folder in runs.items():
        if reasons[folder]:
            say(f"Verifying {folder} first, since {reasons[folder]}.")
            fresh[name] = gathering.verified_afresh(comm, folder, say)
    say(on_root(comm, partial(_write, runs, fresh, path)))


def _target(arguments: argparse.Namespace) -> Path:
    """The file to write. Its folder is made, and a file there must be an earlier report."""
    path = arguments.out or arguments.runs[0]
    cure = "Choose another place with --out"
    try:
        if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
            if path.is_file():
                raise InputError(f"{path}: it is a file, but no .html file. {cure}")
            path /= "report.html"
        if path.exists() and not arguments.overwrite:
            with path.open("rb") as file:
                if _SIGNATURE not in file.read(1000):
                    raise InputError(
                        f"{path}: it exists, and is no report. Use --overwrite to replace it"
                    )
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write there ({error.strerror}). {cure}") from None
    if cause := gathering.why_unwritable(path.parent):
        raise InputError(f"{path}: cannot write there ({cause}). {cure}")
    return path


def _write(runs: dict[str, Path], fresh: dict[str, Evidence | None], path: Path) -> str:
    """Returns each run's verdict and the file's name, as lines for the user."""
    from fx_ica._report.page import column, page  # matplotlib is slow to load.

    columns = {
        name: column(fresh.get(name) or gathering.read_current(folder))
        for name, folder in runs.items()
    }
    content = page(columns).encode(errors="replace")
    try:
        replace_bytes(path, content)
    except OSError as error:
        raise SaveError(f"{path}: cannot write it ({error.strerror})") from None
    lines = [
        " ".join([f"{name}: {each.verdict.headline}.", *each.verdict.warnings])
        for name, each in columns.items()
    ]
    return "\n".join([*lines, f"Wrote {path} ({len(content) / 1e6:.1f} MB)."])
