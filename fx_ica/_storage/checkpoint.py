"""The checkpoint file: a NumPy archive with no pickle, whose checksums reveal damage."""

import json
from pathlib import Path

import numpy as np

from fx_ica._atomic import replacing
from fx_ica._errors import InputError
from fx_ica._run.resumption import Progress
from fx_ica._words import option

CHECKPOINT = "checkpoint.npz"
_VERSION = 3


def write_checkpoint(progress: Progress, path: Path) -> None:
    record = {"format": "fx-ica checkpoint", "version": _VERSION, **progress.record}
    record["arrays"] = list(progress.arrays)
    text = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
    with replacing(path) as temporary:
        np.savez(temporary, record=text, **progress.arrays)  # type: ignore[arg-type]


def read_checkpoint(path: Path) -> Progress:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        record = json.loads(arrays.pop("record").tobytes())
        version = record["version"]
        missing = version <= _VERSION and set(record["arrays"]) - set(arrays)
    # A damaged archive fails in many ways, in zipfile, NumPy and json.
    except Exception as error:
        missing = f"{type(error).__name__}: {error}"
    if missing:
        raise InputError(
            f"{path}: the checkpoint is damaged ({missing}). Restore a copy of it, or start again "
            f"with {option('overwrite')} in place of {option('resume')}"
        )
    if version > _VERSION:
        raise InputError(f"{path}: it has format version {version}. Resume it with a newer fx-ica")
    return Progress(record, arrays)
