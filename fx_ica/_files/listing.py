"""What a CAD file or a mesh file offers as regions, as lines of text."""

from collections import defaultdict
from typing import Any

import numpy as np

from fx_ica._files.cad import Survey, noun
from fx_ica._files.mesh_data import MeshData, distinct
from fx_ica._mesh.cells import corner_measures
from fx_ica._mesh.geometry import AXES
from fx_ica._words import place, printable

_MEASURES = ("", "length", "area", "volume")


def face_lines(survey: Survey) -> list[str]:
    """A line for each face (in 2D, edge) and body of a sketched survey."""
    dim, size, rows = survey.dim, float(np.ptp(survey.box, axis=0).max()), []
    for each in survey.entities:
        own_dim = each["dim"]
        numbers = each["sides"] if own_dim == 3 else [each["number"]]
        facets = np.concatenate([survey.facets[f"{min(own_dim, 2)} {n}"] for n in numbers])
        if not len(facets):
            continue
        points = facets.reshape(-1, dim)
        measure = each.get("measure")
        if measure is None and own_dim < 3:
            measure = corner_measures(facets, own_dim).sum()
        kind, centre = _kind(each, points, size) if own_dim < dim else ("", _middle(points))
        rows.append(
            [
                f"{noun(own_dim, dim)} {each['number']}",
                kind,
                f"{_MEASURES[own_dim]} {measure:.5g}" if measure else "",
                " × ".join(f"{length:.3g}" for length in _tidy(np.ptp(points, axis=0), size)),
                f"at {place(_tidy(centre, size), size)}",
                ", ".join(f'"{printable(name)}"' for name in each["names"]),
            ]
        )
    return _aligned(rows)


def group_lines(data: MeshData) -> list[str]:
    by_name = defaultdict(list)
    for group in data.groups:
        by_name[group.name, group.dim].append(distinct(group.entities))
    dim, size, rows = data.points.shape[1], float(np.ptp(data.points, axis=0).max()), []
    for (name, own_dim), parts in by_name.items():
        nodes = np.concatenate([part.ravel() for part in parts])
        if len(points := data.points[nodes[nodes >= 0]]):
            kind = "cells" if own_dim == dim else ("nodes", "edges", "faces")[own_dim]
            where = place(_tidy(_middle(points), size), size)
            rows.append(
                [f'"{printable(name)}"', f"{kind}: {sum(map(len, parts)):,}", f"at {where}"]
            )
    return _aligned(rows)


def _kind(entity: dict[str, Any], points: np.ndarray, size: float) -> tuple[str, np.ndarray]:
    """With its place: a bore's is on its axis, even if the face is only half of it."""
    centre, dim = _middle(points), points.shape[1]
    if "radius" in entity:
        axis = np.array(entity["axis"][:dim])
        across = points - centre - np.outer((points - centre) @ axis, axis)
        system = np.column_stack([2 * across, np.ones(len(across))])
        centre = centre + np.linalg.lstsq(system, (across**2).sum(axis=1), rcond=1e-6)[0][:dim]
        diameter = f"⌀{2 * entity['radius']:.4g}"
        if dim == 2:
            return f"circle {diameter}", centre
        along = AXES[np.abs(axis).argmax()] if np.abs(axis).max() > 1 - 1e-9 else None
        return f"cylinder {diameter} along {along or place(axis.round(3))}", centre
    flat = [
        f" {AXES[axis]} = {place(_tidy(centre[[axis]], size), size)[1:-1]}"
        for axis in np.flatnonzero(np.ptp(points, axis=0) < 1e-7 * size)
    ]
    return entity["kind"].lower() + "".join(flat), centre


def _middle(points: np.ndarray) -> np.ndarray:
    return (points.min(axis=0) + points.max(axis=0)) / 2


def _tidy(values: np.ndarray, size: float) -> np.ndarray:
    return values.round(4 - int(np.floor(np.log10(size))))


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
