"""A whole snapshot as an HDF5 file. The datasets that ParaView reads are in XDMF's conventions."""

import io
import json
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

import dolfinx
import h5py
import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.cad_solid import CadSolid
from fx_ica._mesh.cells import cell_type, corners_of
from fx_ica._mesh.exact import Exact, ExactRegion
from fx_ica._mesh.geometry import in_3d
from fx_ica._mesh.zone import Enclosure, Zone
from fx_ica._problem.layout import Conditions, Layout, LoadCase
from fx_ica._problem.snapshot import Snapshot
from fx_ica._problem.term import TERMS, Term
from fx_ica._storage.material_record import UnstoredMaterial as UnstoredMaterial
from fx_ica._storage.material_record import material_of, record_of
from fx_ica._storage.tables import plain

_CONDITION_ARRAYS = ("support_numbers", "prescribed", "solid", "void")
_VERSION = 3
# Finer than the eye tells greys apart, and coarse enough to compress tenfold.
_FRAME_STEPS = 128


def encode(snapshot: Snapshot) -> bytes:
    """The file's bytes. It is built in memory because HDF5 does not survive a full disk."""
    buffer = io.BytesIO()
    # Only from HDF5 1.10 on does the index of a dataset's chunks have a checksum too.
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = _VERSION
        _put_snapshot(file, snapshot)
    return buffer.getvalue()


def _put_snapshot(file: h5py.Group, snapshot: Snapshot) -> None:
    layout, conditions = snapshot.layout, snapshot.layout.conditions
    record = json.dumps(_record(snapshot), default=plain).encode()
    _put(file, "record", np.frombuffer(record, dtype=np.uint8))
    _put(file, "points", layout.points)
    to_vtk = np.argsort(_from_vtk(layout.dim, layout.cell_nodes.shape[1]))
    _put(file, "cells", layout.cell_nodes[:, to_vtk].astype(np.int32))
    _put(file, "density", snapshot.density.astype(float))
    for name in _CONDITION_ARRAYS:
        _put_sparse(file, f"conditions/{name}", getattr(conditions, name))
    for index, case in enumerate(conditions.cases):
        _put(file, f"cases/{index}/displacement", in_3d(snapshot.displacements[index]))
        _put(file, f"cases/{index}/von_mises", snapshot.von_mises[index])
        for name, values in case.arrays().items():
            _put_sparse(file, f"cases/{index}/{name}", values)
    taken: list[str] = []
    for term in conditions.terms:
        group = _next_group(taken, term.key, term.case)
        for name, values in term.arrays().items():
            _put_sparse(file, f"{group}/{name}", values)
    for index, weights in enumerate(conditions.probes.values()):
        _put_sparse(file, f"probes/{index}", weights)
    for index, zone in enumerate(conditions.zones.values()):
        _put_regions(file, f"zones/{index}", zone.parts)
    if layout.exact is not None:
        _put_exact(file, layout.exact)
    if snapshot.variables is not None:
        _put(file, "variables", snapshot.variables)
    if snapshot.buckling_mode is not None:
        _put(file, "buckling_mode", in_3d(snapshot.buckling_mode))
    for iteration, density in snapshot.frames.items():
        _put_frame(file, f"frames/{iteration}", density)
    if snapshot.voxels is not None:
        _put_snapshot(file.create_group("voxels"), snapshot.voxels)


def read(path: Path) -> Snapshot:
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["format_version"])
            if version <= _VERSION:
                return _snapshot(file, version)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: you may not read it. Change its permissions") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path}: it is damaged, or is not a result of fx-ica ({error}). Restore it from a "
            "copy, or run the problem again"
        ) from None
    raise InputError(
        f"{path}: it has format version {version}, and this fx-ica reads up to {_VERSION}. "
        "Upgrade fx-ica"
    )


def _record(snapshot: Snapshot) -> dict[str, Any]:
    conditions = snapshot.layout.conditions
    return {
        "material": record_of(conditions.material),
        "plane_stress": conditions.plane_stress,
        "thickness": conditions.thickness,
        "terms": [{"key": term.key, **term.numbers()} for term in conditions.terms],
        "symmetry": conditions.symmetry,
        "cases": [{"name": case.name, "weight": case.weight} for case in conditions.cases],
        "probes": list(conditions.probes),
        "zones": list(conditions.zones),
        "frames": sorted(snapshot.frames),
        "history": snapshot.history,
        "summary": plain(snapshot.summary),
    }


def _snapshot(file: h5py.Group, version: int) -> Snapshot:
    record = json.loads(_get(file, "record").tobytes())
    points, density = _get(file, "points"), _get(file, "density")
    dim = points.shape[1]
    groups = [f"cases/{index}" for index in range(len(record["cases"]))]
    conditions = Conditions(
        material=material_of(record["material"]),
        plane_stress=record["plane_stress"],
        thickness=record["thickness"],
        terms=tuple(_terms(file, record) if version >= 3 else _former_terms(file, record)),
        symmetry=record["symmetry"],
        cases=tuple(
            LoadCase(
                name=case["name"],
                weight=case["weight"],
                force=_get_sparse(file, f"{group}/force"),
                output=_get_sparse(file, f"{group}/output"),
                **_own_supports(file, group),
            )
            for case, group in zip(record["cases"], groups, strict=True)
        ),
        probes={
            key: _get_sparse(file, f"probes/{index}")
            for index, key in enumerate(record.get("probes", ()))
        },
        zones={
            key: Zone(_get_regions(file, f"zones/{index}"))
            for index, key in enumerate(record.get("zones", ()))
        },
        **{name: _get_sparse(file, f"conditions/{name}") for name in _CONDITION_ARRAYS},
    )
    frames = {step: file[f"frames/{step}"][()].astype(float) for step in record["frames"]}
    if frames:
        frames[max(frames)] = density
    cells = _get(file, "cells").astype(np.int64)
    order = _from_vtk(dim, cells.shape[1])
    # Before version 3 the permutation was inverted, which garbles quadratic cells for VTK.
    cells = cells[:, order if version >= 3 else np.argsort(order)]
    return Snapshot(
        layout=Layout(
            points=points,
            cells=corners_of(cells, dim),
            cell_nodes=cells,
            conditions=conditions,
            exact=_get_exact(file) if "exact" in file else None,
        ),
        density=density,
        displacements=np.array([_get(file, f"{group}/displacement")[:, :dim] for group in groups]),
        von_mises=np.array([_get(file, f"{group}/von_mises") for group in groups]),
        frames=frames,
        history=record["history"],
        summary=record["summary"],
        variables=_get(file, "variables") if "variables" in file else None,
        buckling_mode=_get(file, "buckling_mode")[:, :dim] if "buckling_mode" in file else None,
        voxels=_snapshot(file["voxels"], version) if "voxels" in file else None,
    )


def _own_supports(file: h5py.Group, group: str) -> dict[str, Any]:
    names = [name for name in ("support_numbers", "prescribed") if name in file[group]]
    return {name: _get_sparse(file, f"{group}/{name}") for name in names}


def _from_vtk(dim: int, node_count: int) -> np.ndarray:
    """Where each of a cell's nodes stands in the order of VTK and XDMF."""
    kind = dolfinx.mesh.to_type(cell_type(dim, node_count).name)
    return np.asarray(dolfinx.cpp.io.perm_vtk(kind, node_count))


def _put(file: h5py.Group, name: str, values: np.ndarray) -> None:
    file.create_dataset(
        name, data=values, chunks=values.shape if values.size else True, fletcher32=True
    )


def _get(file: h5py.Group, name: str) -> np.ndarray:
    """HDF5 checks its own checksums. Format 1 has them as attributes."""
    values, checksum = file[name][()], file[name].attrs.get("crc32")
    if checksum is not None and zlib.crc32(values.data) != checksum:
        raise ValueError(f"the checksum of {name} is wrong")
    return values


def _put_sparse(file: h5py.Group, name: str, values: np.ndarray) -> None:
    positions = np.flatnonzero(values != 0)
    _put(file, f"{name}/positions", positions)
    _put(file, f"{name}/values", values.ravel()[positions])
    file[name].attrs["shape"] = values.shape


def _get_sparse(file: h5py.Group, name: str) -> np.ndarray:
    values = _get(file, f"{name}/values")
    whole = np.zeros(file[name].attrs["shape"], dtype=values.dtype)
    whole.flat[_get(file, f"{name}/positions")] = values
    return whole


def _group(key: str, case: int | None) -> str:
    return f"conditions/{key}" if case is None else f"cases/{case}/{key}"


def _next_group(taken: list[str], key: str, case: int | None) -> str:
    """Terms of one kind and load case are numbered from the second on. It adds to `taken`."""
    taken.append(group := _group(key, case))
    return group + f"_{taken.count(group)}" * (taken.count(group) > 1)


def _terms(file: h5py.Group, record: dict[str, Any]) -> Iterator[Term]:
    taken: list[str] = []
    for numbers in record["terms"]:
        if (key := numbers.pop("key")) not in TERMS:
            raise InputError(f"{file.file.filename}: it has `{key}`, which needs a newer fx-ica")
        group = _next_group(taken, key, numbers["case"])
        arrays: Any = {name: _get_sparse(file, f"{group}/{name}") for name in file.get(group, ())}
        yield TERMS[key](**numbers, **arrays)


def _former_terms(file: h5py.Group, record: dict[str, Any]) -> Iterator[Term]:
    """Before version 3 there were three kinds, each in a place of its own."""
    kinds: Any = TERMS
    if any(record["body_force"]):
        yield kinds["body_force"](record["body_force"])
    cases = [case for case in range(len(record["cases"])) if _group("pressures", case) in file]
    yield from _terms(file, {"terms": [{"key": "pressures", "case": case} for case in cases]})
    if (springs := _get_sparse(file, "conditions/springs")).any():
        yield kinds["springs"](springs)


def _put_regions(file: h5py.Group, group: str, regions: Sequence[Any]) -> None:
    for index, region in enumerate(regions):
        for key, value in vars(region).items():
            path = f"{group}/{index}/{type(region).__name__}/{key}"
            _put(file, path, np.atleast_1d(np.asarray(value, dtype=float)))


def _get_regions(file: h5py.Group, group: str) -> tuple[Any, ...]:
    kinds = {kind.__name__: kind for kind in (*get_args(ExactRegion), Enclosure)}

    def region(path: str) -> Any:
        (kind,) = file[path]
        arrays = {key: _get(file, f"{path}/{kind}/{key}") for key in file[path][kind]}
        return kinds[kind](**{k: v.item() if v.size == 1 else v for k, v in arrays.items()})

    return tuple(region(f"{group}/{index}") for index in range(len(file.get(group, ()))))


def _put_exact(file: h5py.Group, exact: Exact) -> None:
    _put_sparse(file, "exact/replaced", exact.replaced)
    for name in ("solid", "void"):
        _put_regions(file, f"exact/{name}", getattr(exact, name))
    if cad := exact.cad:
        _put(file, "exact/cad/vertices", cad.vertices)
        _put(file, "exact/cad/facets", cad.facets.astype(np.int32))
        _put(file, "exact/cad/faces", cad.faces.astype(np.int32))
        _put(file, "exact/cad/brep", np.frombuffer(zlib.compress(cad.brep), dtype=np.uint8))


def _get_exact(file: h5py.Group) -> Exact:
    solid, void = (_get_regions(file, group) for group in ("exact/solid", "exact/void"))
    cad = None
    if "exact/cad" in file:
        vertices, facets, faces, brep = (
            _get(file, f"exact/cad/{name}") for name in ("vertices", "facets", "faces", "brep")
        )
        cad = CadSolid(vertices, facets, faces, zlib.decompress(brep.tobytes()))
    return Exact(cad=cad, solid=solid, void=void, replaced=_get_sparse(file, "exact/replaced"))


def _put_frame(file: h5py.Group, name: str, density: np.ndarray) -> None:
    rounded = (np.rint(density * _FRAME_STEPS) / _FRAME_STEPS).astype("<f4")
    options = {"shuffle": True, "compression": "gzip", "compression_opts": 1}
    file.create_dataset(name, data=rounded, chunks=rounded.shape, **options)
