"""The files of a result folder."""

import os
import shutil
from pathlib import Path

from fx_ica._atomic import replace_bytes, replacing
from fx_ica._errors import InputError
from fx_ica._problem.snapshot import Snapshot
from fx_ica._storage import store, xdmf
from fx_ica._storage.tables import write_csv, write_json

_STORE, _XDMF = "design.h5", "design.xdmf"
_SPARE_STORES = ("design.a.h5", "design.b.h5")
_VERIFIED_MODE = ("verify.xdmf", "verify.h5", "verify_buckling.png")
_DERIVED_FILES = (
    *("design.png", "deformed.png", "history.png", "history.gif", "target.png"),
    *("verify.json", "verify.csv", "verify.png"),
    "buckling.png",
    *_VERIFIED_MODE,
)
RESULT_FILES = (_XDMF, _STORE, "summary.json", "history.csv", *_DERIVED_FILES, *_SPARE_STORES)


def write_results(snapshot: Snapshot, folder: Path | str, *, pictures: bool = True) -> None:
    """Replace the folder's result. Pictures and verifications of the former design are removed."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    _write_design(snapshot, folder)
    for name in _DERIVED_FILES:
        (folder / name).unlink(missing_ok=True)
    write_json(folder / "summary.json", snapshot.summary)
    if snapshot.history:
        write_csv(folder / "history.csv", snapshot.history)
    else:
        (folder / "history.csv").unlink(missing_ok=True)
    if pictures:
        from fx_ica._pictures.results import draw_results  # matplotlib is slow to load.

        draw_results(snapshot, folder)


def write_verified_mode(snapshot: Snapshot | None, folder: Path) -> None:
    """The verified part with its buckling mode. With no part, remove an earlier one's files."""
    description, data, picture = paths = [folder / name for name in _VERIFIED_MODE]
    for path in paths:
        path.unlink(missing_ok=True)
    if snapshot is not None:
        replace_bytes(data, store.encode(snapshot))
        replace_bytes(description, xdmf.describe(snapshot, data.name))
        if snapshot.buckling_mode is not None:
            from fx_ica._pictures.buckling import draw_mode  # matplotlib is slow to load.

            draw_mode(snapshot, picture)


def read_snapshot(folder: Path | str) -> Snapshot:
    """What `write_results` wrote. Frames before the last come back rounded to 1/128."""
    path = Path(folder) / _STORE
    if not path.is_file():
        raise InputError(
            f"{folder}: there is no {_STORE} in it. Give the output folder of a run"
            if Path(folder).is_dir()
            else f"{folder}: there is no such folder. Give the output folder of a run"
        )
    return store.read(path)


def _write_design(snapshot: Snapshot, folder: Path) -> None:
    """Two files cannot be replaced at once, so the XDMF points to a spare store meanwhile."""
    description = folder / _XDMF
    former = description.read_bytes() if description.exists() else b""
    # After a crash the XDMF may still point to one of the spares.
    spare = folder / _SPARE_STORES[f">{_SPARE_STORES[0]}:".encode() in former]
    text = xdmf.describe(snapshot, _STORE)
    replace_bytes(spare, store.encode(snapshot))
    replace_bytes(description, text.replace(f">{_STORE}:".encode(), f">{spare.name}:".encode()))
    with replacing(folder / _STORE) as temporary:
        try:
            os.link(spare, temporary)
        except OSError:  # The file system has no hard links.
            shutil.copyfile(spare, temporary)
    replace_bytes(description, text)
    for name in _SPARE_STORES:
        (folder / name).unlink(missing_ok=True)
