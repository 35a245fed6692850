"""The files of a result folder."""

import os
import shutil
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

from fx_ica._atomic import replace_bytes, replacing
from fx_ica._errors import InputError
from fx_ica._pictures import renderer, results
from fx_ica._problem.moduli import isotropic_moduli
from fx_ica._problem.snapshot import Snapshot
from fx_ica._storage import store, xdmf
from fx_ica._storage.finished import FINISHED, FINISHING, read_shapes, write_shapes
from fx_ica._storage.tables import write_csv, write_json
from fx_ica.forms.materials import MooneyRivlin, SimoCiarlet, StVenantKirchhoff
from fx_ica.forms.yeoh import Yeoh

_STORE, _XDMF = "design.h5", "design.xdmf"
_SPARE_STORES = ("design.a.h5", "design.b.h5")
_VERIFIED_STORE, _VERIFIED_XDMF, _MODE_PICTURE = "verify.h5", "verify.xdmf", "verify_buckling.png"
_VERIFIED_MODE = (_VERIFIED_XDMF, _VERIFIED_STORE, _MODE_PICTURE)
_DERIVED_FILES = (
    *("design.png", "deformed.png", "history.png", "history.gif", "target.png"),
    *("verify.json", "verify.csv", "verify.png"),
    *("buckling.png", "report.html"),
    *(FINISHED, "finish.json"),
    *_VERIFIED_MODE,
)
_BUILT_IN = (SimoCiarlet, StVenantKirchhoff, MooneyRivlin, Yeoh)
RESULT_FILES = (_XDMF, _STORE, "summary.json", "history.csv", *_DERIVED_FILES, *_SPARE_STORES)


def write_results(snapshot: Snapshot, folder: Path | str, *, pictures: bool = True) -> None:
    """Replace the folder's result. Pictures and verifications of the former design are removed."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    _write_design(_with_moduli(snapshot), folder)
    for name in _DERIVED_FILES:
        (folder / name).unlink(missing_ok=True)
    write_json(folder / "summary.json", snapshot.summary)
    if snapshot.history:
        write_csv(folder / "history.csv", snapshot.history)
    else:
        (folder / "history.csv").unlink(missing_ok=True)
    if snapshot.finished:
        _write_finished(snapshot, folder)
    if pictures:
        draw_pictures(snapshot, folder)


def write_finished(snapshot: Snapshot, folder: Path, state: Snapshot | None) -> None:
    """Add the finished shape to its run's folder, in place of all that showed the former one.

    `state` is the finished part at full load, to be drawn.
    """
    for name in set(_DERIVED_FILES) - {FINISHED}:
        (folder / name).unlink(missing_ok=True)
    _write_finished(snapshot, folder)
    (folder / FINISHING).unlink(missing_ok=True)
    draw_pictures(snapshot, folder, state)


def expecting_pictures(dim: int, *, will_draw: bool) -> AbstractContextManager:
    """In the block a 3D renderer gets ready, on another core, for `draw_pictures`."""
    return renderer.running_renderer() if will_draw and dim == 3 else nullcontext()


def draw_pictures(snapshot: Snapshot, folder: Path, state: Snapshot | None = None) -> None:
    results.draw_results(snapshot, folder, state)


def _write_finished(snapshot: Snapshot, folder: Path) -> None:
    assert snapshot.finished is not None
    write_shapes(folder / FINISHED, snapshot, {"shape": snapshot.finished})
    write_json(folder / "finish.json", snapshot.finished.record)


def write_verified_mode(snapshot: Snapshot | None, folder: Path) -> None:
    """Write the verified part and any buckling mode. With None, only remove the former files."""
    for name in _VERIFIED_MODE:
        (folder / name).unlink(missing_ok=True)
    if snapshot is not None:
        _write_verified(snapshot, folder)
        if snapshot.buckling_mode is not None:
            from fx_ica._pictures.buckling import draw_mode  # matplotlib is slow to load.

            draw_mode(snapshot, folder / _MODE_PICTURE)


def read_snapshot(folder: Path | str) -> Snapshot:
    """What `write_results` wrote. Frames before the last come back rounded to 1/128."""
    run = store.read(design_file(folder))
    return replace(run, finished=read_shapes(Path(folder) / FINISHED, run).get("shape"))


def design_file(folder: Path | str) -> Path:
    """The path of the folder's design.h5. Raises `InputError` if there is none."""
    path = Path(folder) / _STORE
    if not path.is_file():
        raise InputError(
            f"{folder}: there is no {_STORE} in it. Give the output folder of a run"
            if Path(folder).is_dir()
            else f"{folder}: there is no such folder. Give the output folder of a run"
        )
    return path


def rewrite_outdated(folder: Path) -> list[str]:
    """Write the stores of older formats again, with their XDMF files, and return their names.

    No other file is touched, and none at all if a store is damaged.
    """
    writers = {_STORE: _write_design, _VERIFIED_STORE: _write_verified}
    found = {name: store.read(folder / name) for name in writers if (folder / name).exists()}
    # While a spare is left, design.xdmf may point to it.
    interrupted = any((folder / name).exists() for name in _SPARE_STORES)
    names = [name for name in found if interrupted or not xdmf.is_in_vtk_order(folder / name)]
    for name in names:
        writers[name](found[name], folder)
    return names


def _with_moduli(snapshot: Snapshot) -> Snapshot:
    """A later process may not know the user's material, and a deck needs its moduli."""
    material = snapshot.layout.conditions.material
    if type(material) in _BUILT_IN or isinstance(material, store.UnstoredMaterial):
        return snapshot
    moduli = isotropic_moduli(material)
    return replace(snapshot, summary={"moduli": moduli} | snapshot.summary)


def _write_verified(snapshot: Snapshot, folder: Path) -> None:
    replace_bytes(folder / _VERIFIED_STORE, store.encode(snapshot))
    replace_bytes(folder / _VERIFIED_XDMF, xdmf.describe(snapshot, _VERIFIED_STORE))


def _write_design(snapshot: Snapshot, folder: Path) -> None:
    """Replace design.h5 and design.xdmf, so that they match whenever the writing stops.

    Two files cannot be replaced at once, so the XDMF points to a spare store meanwhile.
    """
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
