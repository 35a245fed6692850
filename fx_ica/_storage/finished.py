"""A finished shape, and a finishing that is under way, as HDF5 files beside their run's."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fx_ica._atomic import replace_bytes
from fx_ica._errors import InputError
from fx_ica._mesh.grid import Grid
from fx_ica._problem.snapshot import Finished, Snapshot
from fx_ica._storage.tables import plain

FINISHED, FINISHING = "finished.h5", "finishing.h5"
_VERSION = 2


def write_shapes(path: Path, run: Snapshot, shapes: dict[str, Finished]) -> None:
    """It is built in memory because HDF5 does not survive a full disk."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format_version=_VERSION, run=_digest(run))
        for name, shape in shapes.items():
            numbers = {"origin": shape.grid.origin, "spacing": shape.grid.spacing} | {
                key: getattr(shape, key)
                for key in ("frame", "cell", "level", "record", "has_fillets")
            }
            text = np.frombuffer(json.dumps(plain(numbers)).encode(), dtype=np.uint8)
            for key, values in (("values", shape.values), ("numbers", text)):
                file.create_dataset(f"{name}/{key}", data=values, chunks=True, fletcher32=True)
    replace_bytes(path, buffer.getvalue())


def read_shapes(path: Path, run: Snapshot) -> dict[str, Finished]:
    """There are none if the file is absent, or was made from another design or other demands."""
    if not path.exists():
        return {}
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := int(file.attrs["format_version"])) <= _VERSION:
                is_own = file.attrs["run"] == _digest(run)
                return {name: _shape(file[name]) for name in file} if is_own else {}
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: it is damaged or unreadable ({error}). Restore it from a copy, or delete it "
            "and finish the run again"
        ) from None
    raise InputError(
        f"{path}: it has format version {version}, and this fx-ica reads up to {_VERSION}. "
        "Upgrade fx-ica"
    )


def _shape(group: h5py.Group) -> Finished:
    values, numbers = group["values"][()], json.loads(group["numbers"][()].tobytes())
    grid = Grid(np.array(numbers.pop("origin")), np.array(numbers.pop("spacing")), values.shape)
    return Finished(grid=grid, values=values, frame=np.array(numbers.pop("frame")), **numbers)


def _digest(run: Snapshot) -> str:
    settings = run.settings
    demands: list[Any] = [settings.volume_fraction, settings.min_feature, dict(settings.others)]
    words = json.dumps(plain(demands), sort_keys=True).encode()
    return hashlib.sha256(run.density.astype("<f8").tobytes() + words).hexdigest()
