"""A `Server` that coarsens or fills surfaces. It imports nothing of fx-ica.

The surface has `vertices`, and `facets` with positive `labels`. A label belongs to one closed shell
of one piece. The `task` is one of:

- "coarsen", by MMG, to the vertices' `sizes`. Borders between labels, `ridges` and `required`
  vertices are kept, and the rest moves by up to `tolerance`.
- "fill" with simplices, by Gmsh. `inner` points become nodes. Each of the `spots` is an edge length
  and the places that have it, from which it rises by `growth` of the distance.
"""

import os
import pickle
import sys
from typing import Any

import gmsh
import mmgpy
import numpy as np

# Neighbouring edges may differ by this factor. MMG's own 1.3 gives a third more cells.
_GRADATION = 1.8
# In tolerances. With no floor, MMG takes the noise of tiny facets for curvature, and resolves it.
_SHORTEST = 2.5
# The label of ridges, which no facet has.
_RIDGE = 2**30
_SIMPLEX_TYPES = {1: 1, 2: 2, 3: 4}


def main() -> None:
    """Each request is read by a fork, so that none leaves a trace in the next one's mesh."""
    answers = os.fdopen(os.dup(1), "wb")
    # The libraries print, and nobody would drain the pipes.
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    while fork := os.fork():
        if (status := os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])) > 0:
            return
        if status < 0:
            pickle.dump(f"it crashed with signal {-status}", answers)
            answers.flush()
    given = pickle.load(sys.stdin.buffer)
    try:
        answer: object = (_filled if given["task"] == "fill" else _coarser_surface)(given)
    except Exception as error:
        answer = str(error) or type(error).__name__
    pickle.dump(answer, answers)
    answers.flush()
    os._exit(0)


def _coarser_surface(given: dict[str, Any]) -> dict[str, Any]:
    vertices, facets, ridges = given["vertices"], given["facets"], given["ridges"]
    mesh = mmgpy.MmgMeshS()
    mesh.set_mesh_size(vertices=len(vertices), triangles=len(facets), edges=len(ridges))
    mesh.set_vertices(vertices)
    mesh.set_triangles(facets.astype(np.int32), refs=given["labels"].astype(np.int64))
    if len(ridges):
        mesh.set_edges(ridges.astype(np.int32), refs=np.full(len(ridges), _RIDGE))
        mesh.set_ridge_edges(np.arange(len(ridges), dtype=np.int32))
    if len(required := given["required"].astype(np.int32)):
        mesh.set_corners(required)
        mesh.set_required_vertices(required)
    mesh["metric"] = given["sizes"][:, None]
    tolerance = float(given["tolerance"])
    shortest = min(_SHORTEST * tolerance, 0.99 * float(given["sizes"].min()))
    mesh.remesh(hausd=tolerance, hmin=shortest, hgrad=_GRADATION, angle=0, verbose=-1)
    triangles, labels = mesh.get_triangles_with_refs()
    edges, kinds = mesh.get_edges_with_refs()
    return {
        "vertices": mesh.get_vertices(),
        "facets": triangles,
        "labels": labels,
        "ridges": edges[kinds == _RIDGE],
    }


def _filled(given: dict[str, Any]) -> dict[str, Any]:
    """The points begin with the vertices."""
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.Renumber", 0)
    gmsh.option.setNumber("Mesh.OptimizeThreshold", 0.4)
    vertices, facets, labels = given["vertices"], given["facets"], given["labels"]
    dim, geo, mesh = vertices.shape[1], gmsh.model.geo, gmsh.model.mesh
    shell_of, piece_of = given["shell_of_label"][labels], given["piece_of_label"][labels]
    measures = np.bincount(shell_of, np.linalg.det(vertices[facets]))
    in_3d = np.pad(vertices, ((0, 0), (0, 3 - dim)))
    if dim == 2:
        for number, point in enumerate(in_3d.tolist(), start=1):
            geo.addPoint(*point, tag=number)
        for number, (start, end) in enumerate((facets + 1).tolist(), start=1):
            geo.addLine(start, end, number)
            geo.mesh.setTransfiniteCurve(number, 2)
    for shell in np.unique(shell_of).tolist():
        own = np.flatnonzero(shell_of == shell)
        if dim == 2:
            geo.addCurveLoop((own + 1).tolist(), shell + 1, reorient=True)
            continue
        nodes = np.unique(facets[own])
        gmsh.model.addDiscreteEntity(2, shell + 1)
        mesh.addNodes(2, shell + 1, nodes + 1, in_3d[nodes].ravel())
        mesh.addElementsByType(shell + 1, _SIMPLEX_TYPES[2], [], facets[own].ravel() + 1)
        geo.addSurfaceLoop([shell + 1], shell + 1)
    inner = {}
    for piece in np.unique(piece_of).tolist():
        shells = sorted(np.unique(shell_of[piece_of == piece]), key=lambda each: -measures[each])
        (geo.addPlaneSurface if dim == 2 else geo.addVolume)([s + 1 for s in shells], piece + 1)
        own = given["inner_pieces"] == piece
        points = np.pad(given["inner"][own], ((0, 0), (0, 3 - dim))).tolist()
        inner[piece] = [geo.addPoint(*each) for each in points]
    _set_sizes(given)
    for piece, tags in inner.items():
        if tags:
            mesh.embed(0, tags, dim, piece + 1)
    mesh.generate(dim)

    tags, coordinates, _ = mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, dim))
    points[tags] = coordinates.reshape(-1, 3)[:, :dim]
    used, cells = np.unique(mesh.getElementsByType(_SIMPLEX_TYPES[dim])[1], return_inverse=True)
    if not len(used):
        raise Exception("Gmsh made no cells")
    numbers = np.full(len(points), -1)
    own = np.arange(len(vertices))
    numbers[own + 1 if dim == 3 else [mesh.getNodes(0, tag + 1)[0][0] for tag in own.tolist()]] = (
        own
    )
    numbers = numbers[used]
    added = numbers < 0
    numbers[added] = len(vertices) + np.arange(added.sum())
    points = np.concatenate([vertices, points[used][added]])
    return {"points": points, "cells": numbers[cells].reshape(-1, dim + 1)}


def _set_sizes(given: dict[str, Any]) -> None:
    """Within the part. They also spread from its boundary."""
    geo, field = gmsh.model.geo, gmsh.model.mesh.field
    longest, limits = float(given["longest"]), []
    for size, places in given["spots"]:
        points = np.pad(places, ((0, 0), (0, 3 - places.shape[1]))).tolist()
        distance = field.add("Distance")
        field.setNumbers(distance, "PointsList", [geo.addPoint(*each) for each in points])
        limits.append(field.add("Threshold"))
        numbers = {"InField": distance, "SizeMin": size, "SizeMax": size + longest, "DistMin": 0}
        for name, value in (numbers | {"DistMax": longest / given["growth"]}).items():
            field.setNumber(limits[-1], name, value)
    geo.synchronize()
    if limits:
        field.setNumbers(least := field.add("Min"), "FieldsList", limits)
        field.setAsBackgroundMesh(least)


if __name__ == "__main__":
    main()
