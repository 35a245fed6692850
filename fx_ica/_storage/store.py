"""A whole snapshot as an HDF5 file. The datasets that ParaView reads are in XDMF's conventions."""

import io
import json
import zlib
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.geometry import in_3d, swap_corner_order
from fx_ica._problem.layout import Conditions, Layout, LoadCase
from fx_ica._problem.snapshot import Snapshot
from fx_ica._storage.tables import FORMAT_VERSION, plain
from fx_ica.forms.materials import Material, MooneyRivlin, SimoCiarlet, StVenantKirchhoff

_MATERIALS: dict[str, Any] = {
    "SimoCiarlet": SimoCiarlet,
    "StVenantKirchhoff": StVenantKirchhoff,
    "MooneyRivlin": MooneyRivlin,
}
_CONDITION_ARRAYS = ("support_numbers", "prescribed", "springs", "solid", "void")
_FRAME_STEPS = 128


class UnstoredMaterial(Material):
    """Stands for a user's energy function, which a file cannot hold."""


def encode(snapshot: Snapshot) -> bytes:
    """The file's bytes. It is built in memory because HDF5 does not survive a full disk."""
    layout, conditions = snapshot.layout, snapshot.layout.conditions
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v108", "v108")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        record = json.dumps(_record(snapshot), default=plain).encode()
        _put(file, "record", np.frombuffer(record, dtype=np.uint8))
        _put(file, "points", layout.points)
        _put(file, "cells", swap_corner_order(layout.cells, layout.dim).astype(np.int32))
        _put(file, "density", snapshot.density.astype(float))
        for name in _CONDITION_ARRAYS:
            _put_sparse(file, f"conditions/{name}", getattr(conditions, name))
        for index, case in enumerate(conditions.cases):
            _put(file, f"cases/{index}/displacement", in_3d(snapshot.displacements[index]))
            _put(file, f"cases/{index}/von_mises", snapshot.von_mises[index])
            _put_sparse(file, f"cases/{index}/force", case.force)
            _put_sparse(file, f"cases/{index}/output", case.output)
        for iteration, density in snapshot.frames.items():
            _put_frame(file, f"frames/{iteration}", density)
    return buffer.getvalue()


def read(path: Path) -> Snapshot:
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["format_version"])
            if version <= FORMAT_VERSION:
                return _snapshot(file)
    except PermissionError:
        raise InputError(f"{path}: you may not read it. Change its permissions") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path}: it is damaged, or is not a result of fx-ica ({error}). Restore it from a "
            "copy, or run the problem again"
        ) from None
    raise InputError(
        f"{path}: it has format version {version}, and this fx-ica reads up to {FORMAT_VERSION}. "
        "Upgrade fx-ica"
    )


def _record(snapshot: Snapshot) -> dict[str, Any]:
    conditions = snapshot.layout.conditions
    material: Any = conditions.material
    names = [name for name, kind in _MATERIALS.items() if type(material) is kind]
    return {
        "material": {"name": names[0], **asdict(material)} if names else {"name": "Hyperelastic"},
        "plane_stress": conditions.plane_stress,
        "thickness": conditions.thickness,
        "body_force": conditions.body_force,
        "symmetry": conditions.symmetry,
        "cases": [{"name": case.name, "weight": case.weight} for case in conditions.cases],
        "frames": sorted(snapshot.frames),
        "history": snapshot.history,
        "summary": plain(snapshot.summary),
    }


def _snapshot(file: h5py.File) -> Snapshot:
    record = json.loads(_get(file, "record").tobytes())
    points, density = _get(file, "points"), _get(file, "density")
    dim = points.shape[1]
    groups = [f"cases/{index}" for index in range(len(record["cases"]))]
    name = record["material"].pop("name")
    conditions = Conditions(
        material=(
            UnstoredMaterial() if name == "Hyperelastic" else _MATERIALS[name](**record["material"])
        ),
        plane_stress=record["plane_stress"],
        thickness=record["thickness"],
        body_force=np.array(record["body_force"], dtype=float),
        symmetry=record["symmetry"],
        cases=tuple(
            LoadCase(
                name=case["name"],
                weight=case["weight"],
                force=_get_sparse(file, f"{group}/force"),
                output=_get_sparse(file, f"{group}/output"),
            )
            for case, group in zip(record["cases"], groups, strict=True)
        ),
        **{name: _get_sparse(file, f"conditions/{name}") for name in _CONDITION_ARRAYS},
    )
    frames = {step: file[f"frames/{step}"][()].astype(float) for step in record["frames"]}
    if frames:
        frames[max(frames)] = density
    cells = swap_corner_order(_get(file, "cells"), dim).astype(np.int64)
    return Snapshot(
        layout=Layout(points=points, cells=cells, conditions=conditions),
        density=density,
        displacements=np.array([_get(file, f"{group}/displacement")[:, :dim] for group in groups]),
        von_mises=np.array([_get(file, f"{group}/von_mises") for group in groups]),
        frames=frames,
        history=record["history"],
        summary=record["summary"],
    )


def _put(file: h5py.File, name: str, values: np.ndarray) -> None:
    values = np.ascontiguousarray(values)
    file.create_dataset(name, data=values).attrs["crc32"] = zlib.crc32(values.data)


def _get(file: h5py.File, name: str) -> np.ndarray:
    values = file[name][()]
    if zlib.crc32(values.data) != file[name].attrs["crc32"]:
        raise ValueError(f"the checksum of {name} is wrong")
    return values


def _put_sparse(file: h5py.File, name: str, values: np.ndarray) -> None:
    positions = np.flatnonzero(values != 0)
    _put(file, f"{name}/positions", positions)
    _put(file, f"{name}/values", values.ravel()[positions])
    file[name].attrs["shape"] = values.shape


def _get_sparse(file: h5py.File, name: str) -> np.ndarray:
    values = _get(file, f"{name}/values")
    whole = np.zeros(file[name].attrs["shape"], dtype=values.dtype)
    whole.flat[_get(file, f"{name}/positions")] = values
    return whole


def _put_frame(file: h5py.File, name: str, density: np.ndarray) -> None:
    dataset = file.create_dataset(
        name, density.shape, "<f4", chunks=density.shape, shuffle=True, compression="gzip"
    )
    steps = np.rint(density * _FRAME_STEPS).astype(np.uint8)
    dataset.id.write_direct_chunk((0,), _packed(steps.tobytes()))


@lru_cache(maxsize=64)
def _packed(steps: bytes) -> bytes:
    """What HDF5's shuffle and gzip filters make of a frame. Every checkpoint needs it again."""
    values = (np.frombuffer(steps, dtype=np.uint8) / _FRAME_STEPS).astype("<f4")
    return zlib.compress(values.view(np.uint8).reshape(-1, 4).T.tobytes(), 3)
