"""Getting the evidence on a run, by verifying it first where that is needed."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from fx_ica._api.verifying import verify
from fx_ica._child import work_folder
from fx_ica._errors import InputError, SaveError, SolveError
from fx_ica._parallel import on_root
from fx_ica._report.evidence import Evidence, Unverified, read_design, read_verified
from fx_ica._words import printable


def named(folders: Sequence[Path]) -> dict[str, Path]:
    """Each folder once, by the shortest ends of their paths that tell them all apart."""
    unique = {folder.resolve(): folder for folder in folders}
    for length in range(1, max(len(path.parts) for path in unique) + 1):
        names = [printable(str(Path(*path.parts[-length:]))) for path in unique]
        if len(set(names)) == len(names):
            return dict(zip(names, unique.values(), strict=True))
    # They differ only in letters that cannot be shown.
    names = [f"{name} ({number})" for number, name in enumerate(names, start=1)]
    return dict(zip(names, unique.values(), strict=True))


def why_unverified(folder: Path) -> str | None:
    """A clause, or None if its verification is current. Raises `InputError` if it is no run."""
    try:
        read_verified(folder)
    except Unverified as reason:
        return str(reason)
    except OSError as error:
        raise InputError(f"{folder}: cannot read it ({error.strerror})") from None
    return None


def why_unwritable(folder: Path) -> str | None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return error.strerror
    return None


def verified_afresh(comm: MPI.Comm, folder: Path, say: Callable[[str], None]) -> Evidence | None:
    """Verify a run, or a copy of it if its folder cannot be written. Only rank 0 gets the evidence.

    A part that fails, or cannot be meshed, is something to report and no error. Collective.
    """
    found: list[Evidence] = []
    with ExitStack() as stack:
        place = on_root(comm, lambda: _writable(folder, stack))
        if place != folder:
            say(f"{folder} cannot be written, so a copy is verified, and then deleted.")
        before, cause = on_root(comm, lambda: _stamp(place)), None
        try:
            verify(place, comm, progress=True)
        except (InputError, SaveError) as error:
            raise type(error)(str(error).replace(str(place), str(folder))) from None
        except SolveError as error:
            cause = str(error).removeprefix(f"{place}: ").partition("\n")[0]
            say(f"{folder}: {cause}")

        def read() -> None:
            if cause and _stamp(place) == before:
                obstacle = cause.removesuffix(". No file was changed")
                found.append(replace(read_design(place), obstacle=obstacle))
            else:
                found.append(read_current(place))

        on_root(comm, read)
    return found[0] if found else None


def read_current(folder: Path) -> Evidence:
    """A run whose verification is known to be of its design, whatever the files' dates."""
    try:
        return read_verified(folder, check_age=False)
    except Unverified as reason:
        raise InputError(
            f"{folder}: it has changed meanwhile, and {reason}. Wait until its run has ended"
        ) from None


def _writable(folder: Path, stack: ExitStack) -> Path:
    if why_unwritable(folder) is None:
        return folder
    copy = stack.enter_context(work_folder())
    for file in folder.iterdir():
        if file.is_file() and not file.name.startswith((".", "verify")):
            shutil.copyfile(file, copy / file.name)
    return copy


def _stamp(folder: Path) -> tuple[int, int] | None:
    """It changes whenever verify.json is replaced."""
    path = folder / "verify.json"
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
