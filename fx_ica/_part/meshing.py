"""Filling a part's shape with triangles or tetrahedra, in as few as follow it closely."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fx_ica._child import ChildFailure
from fx_ica._errors import SolveError
from fx_ica._mesh import geometry
from fx_ica._mesh.nearest import nearest_on
from fx_ica._part.coarsening import coarser, run_mesher
from fx_ica._part.faces import features, flat_labels, smooth_faces
from fx_ica._part.integrity import Integrity
from fx_ica._part.part import Part
from fx_ica._part.peeling import peeled, quality
from fx_ica._part.shape import Shape
from fx_ica._part.sizing import GROWTH, Sizing, detail, sizing

# How far the mesh may leave the shape, in the run's cells. A coarse surface can cross itself
# where the part is thin, so closer ones follow. The first are within 1 % of the finest's stiffness.
_TOLERANCES = {2: (0.04, 0.01), 3: (0.15, 0.11, 0.07, 0.04)}
# If all fail, a shape of no more facets than this keeps its own. Each gives about four cells.
_MOST_OWN_FACETS = 15_000
# Of the surface's triangles: their least height over their longest side.
_LEAST_PLUMPNESS = 0.15
# A cell's `quality`, and the factor by which a finer mesh must raise it to be taken.
_SLIVER, _WORTH_FINER = 0.05, 1.5
# Of the volume, before the cells are curved: a ring round a bore of twelve sides may be so far off.
_MOST_CHORD_ERROR = 0.05


@dataclass(frozen=True, kw_only=True)
class Filling:
    """First-order cells, and the facets of their boundary with the supports that hold those.

    Attributes:
        holders: (facet, column of `marks`), a node of the run's mesh that holds it, or −1.
        facet_values: (facet, column), the facet arrays of all terms.
        covered: (node of the run's mesh, column), whether those facets stand for its support.
        shape: The held pieces, which the cells fill.
        ridges: The edges of the cells that follow the `shape_ridges`, its sharp edges.
        is_flat: Whether a facet of the cells lies in a flat face.
    """

    shape: Shape
    shape_ridges: np.ndarray
    ridges: np.ndarray
    is_flat: np.ndarray
    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    holders: np.ndarray
    facet_values: np.ndarray
    covered: np.ndarray


def fill(
    part: Part,
    found: Integrity,
    *,
    fineness: float = 1.0,
    refine: tuple[np.ndarray, np.ndarray] | None = None,
) -> Filling:
    """Of the pieces that are held.

    `fineness`, times the part's own, divides the lengths of edges and how far they may leave the
    shape. `refine` has places, and the length that edges should have at each. They grow from those.
    """
    shape, fineness = found.held(part.shape), fineness * part.fineness
    skin_holders, covered = _held_facets(part)
    piece_of = found.piece_of[shape.nodes[shape.facets[:, 0]]]
    shell_of = geometry.components(shape.facets, len(shape.vertices))[shape.facets[:, 0]]
    holders = np.where(shape.free[:, None], -1, skin_holders[shape.origins])
    is_held = found.piece_of[part.shape.nodes[part.shape.facets[:, 0]]] >= 0
    levels, pressed = np.unique(found.facet_values[is_held], axis=0, return_inverse=True)
    face_of = smooth_faces(shape)
    kinds, labels = np.unique(
        np.column_stack([piece_of, shell_of, pressed.ravel(), face_of, holders]),
        axis=0,
        return_inverse=True,
    )
    # MMG takes label 0 for none.
    kinds, labels = np.concatenate([kinds[:1], kinds]), labels.ravel() + 1
    wanted = sizing(part, found, covered, fineness, refine)
    inputs: dict[str, Any] = _sizes_and_points(part, found, shape, wanted)
    ridges, corners = features(shape, labels)
    # Both meshers have absolute tolerances.
    centre, scale = shape.vertices.mean(axis=0), part.layout.extent
    inputs |= {
        "vertices": (shape.vertices - centre) / scale,
        "inner": (inputs["inner"] - centre) / scale,
        "sizes": inputs["sizes"] / scale,
        "spots": [(size / scale, (places - centre) / scale) for size, places in wanted.classes()],
        "longest": wanted.longest.max() / scale,
        "growth": GROWTH,
        "faces": shape.faces,
        "pins": inputs["required"],
        "required": np.union1d(inputs["required"], corners),
        "facets": shape.facets,
        "labels": labels,
        "ridges": ridges,
        "piece_of_label": kinds[:, 0],
        "shell_of_label": kinds[:, 1],
        "is_free": shape.free,
        # The domain's faces carry the supports and loads.
        "firmness": 10.0,
    }
    cell = detail(shape, scale) / scale
    tolerances = _TOLERANCES[shape.dim] + (0.0,) * (len(shape.facets) <= _MOST_OWN_FACETS)
    made = _best_mesh(inputs, np.array(tolerances) * cell / fineness)
    return Filling(
        shape=shape,
        shape_ridges=ridges,
        ridges=made["ridges"],
        is_flat=flat_labels(shape.vertices, shape.facets, labels)[made["labels"]],
        points=made["points"] * scale + centre,
        cells=made["cells"],
        facets=made["facets"],
        holders=kinds[made["labels"], 4:],
        facet_values=levels[kinds[made["labels"], 2]],
        covered=covered,
    )


def _best_mesh(inputs: dict[str, Any], tolerances: np.ndarray) -> dict[str, np.ndarray]:
    """At the first tolerance that gives one. If that has a sliver, the next may do better."""
    meshes: list[tuple[float, dict[str, np.ndarray]]] = []
    for tolerance in tolerances:
        is_last = bool(meshes)
        try:
            made = _mesh(inputs | {"tolerance": tolerance})
            meshes.append((quality(made["points"][made["cells"]]).min(), made))
        except ChildFailure as failure:
            cause = failure
        if is_last or meshes and meshes[0][0] > _SLIVER:
            break
    if meshes:
        # A knife edge of the shape has slivers at any tolerance.
        return meshes[-1 if meshes[-1][0] > _WORTH_FINER * meshes[0][0] else 0][1]
    raise SolveError(
        f"the part's shape could not be meshed ({cause}). The likely cause is a wall much thinner "
        "than a cell, which `min_feature` or a larger `filter_radius` avoids. The shape can still "
        "be exported as .stl"
    )


def _mesh(inputs: dict[str, Any]) -> dict[str, np.ndarray]:
    """With a tolerance of zero, the shape's own facets are kept."""
    made = inputs | (coarser(inputs, _LEAST_PLUMPNESS)._asdict() if inputs["tolerance"] else {})
    made |= run_mesher("fill", made)
    if made["cells"].shape[1] == 4:
        made |= peeled(*(made[key] for key in ("points", "cells", "facets", "labels", "ridges")))
    points, cells, dim = made["points"], made["cells"], made["points"].shape[1]
    measures = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])
    cells[measures < 0, :2] = cells[measures < 0, 1::-1]
    wanted = np.linalg.det(inputs["vertices"][inputs["facets"]]).sum()
    outer = np.concatenate([geometry.boundary(cells, dim), made["facets"]])
    if (
        geometry.unshared(outer).any()
        or abs(np.abs(measures).sum() / wanted - 1) > _MOST_CHORD_ERROR
    ):
        raise ChildFailure("the cells do not fill it")
    longest = np.ptp(points[cells], axis=1).max(axis=1)
    if (np.abs(measures) < 1e-7 * longest**dim).any():
        raise ChildFailure("a cell is flat")
    return made


def _held_facets(part: Part) -> tuple[np.ndarray, np.ndarray]:
    """A facet of the domain is held along an axis if all its corners are, at one displacement."""
    (numbers, prescribed), skin = part.layout.conditions.marks(), part.skin
    holders, covered = np.full((len(skin), len(numbers.T)), -1), np.zeros(numbers.shape, bool)
    for axis in range(len(numbers.T)):
        held = (numbers[skin, axis] > 0).all(axis=1) & (np.ptp(prescribed[skin, axis], axis=1) == 0)
        # Where two supports meet, the nodes that they share belong to the earlier.
        names, first = np.unique(numbers[:, axis], return_index=True)
        holders[held, axis] = first[np.searchsorted(names, numbers[skin[held], axis].max(axis=1))]
        covered[skin[held], axis] = True
    return holders, covered


def _sizes_and_points(
    part: Part, found: Integrity, shape: Shape, wanted: Sizing
) -> dict[str, np.ndarray]:
    """The sizes at the vertices, and the pins, which are vertices or lie within."""
    pins, cells = part.layout.points[wanted.pins], part.sizes[wanted.pins]
    sizes = wanted.at(shape.vertices, shape.nodes)
    # A place on the surface may lie between its vertices.
    facets, feet = nearest_on(shape.vertices[shape.facets], wanted.places)
    lengths = wanted.lengths + GROWTH * np.linalg.norm(feet - wanted.places, axis=1)
    np.minimum.at(sizes, shape.facets[facets], lengths[:, None])
    gaps, nearest = KDTree(shape.vertices).query(pins)
    return {
        "sizes": sizes,
        "required": nearest[gaps < 1e-6 * cells],
        "inner": pins[gaps > 0.9 * cells],
        "inner_pieces": found.piece_of[wanted.pins[gaps > 0.9 * cells]],
    }
