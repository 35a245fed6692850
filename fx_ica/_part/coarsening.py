"""A part's outline or surface in as few facets as follow it within a tolerance.

The arrays are those that mesher.py describes.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fx_ica._child import ChildFailure, Server
from fx_ica._part.collapsing import collapsed, plumpness, without_slivers
from fx_ica._part.crossings import crossing_pairs
from fx_ica._part.faces import flat_labels
from fx_ica._part.outlining import divided_outline
from fx_ica._part.projecting import Projection
from fx_ica._part.shape import facet_areas, pair_keys, sides, unit

_MESHER = Path(__file__).with_name("mesher.py")
_SECONDS, _SECONDS_A_FACET = 60, 1e-3
_LOCAL_RETRIES = 3
# The edges along a narrow face, over its width.
_EDGE_OVER_STRIP = 3.0
# In tolerances, for another try: the shortest edges that it copies, and its own tolerance.
_SHORTEST_KEPT, _LOOSER = 2.5, 6
_server = cache(Server)


class Boundary(NamedTuple):
    vertices: np.ndarray
    facets: np.ndarray
    labels: np.ndarray
    ridges: np.ndarray


def run_mesher(task: str, given: dict[str, Any]) -> dict[str, np.ndarray]:
    seconds = _SECONDS + _SECONDS_A_FACET * len(given["facets"])
    return dict(_server(_MESHER).ask(given | {"task": task}, seconds))


def coarser(given: dict[str, Any], least_plumpness: float = 0.0) -> Boundary:
    """Where it would cross itself, as at a thin rim, the sizes are cut.

    So they are, once, where a narrow face leaves triangles under the `least_plumpness`.
    """
    source, is_outline = given, given["vertices"].shape[1] == 2
    for attempt in range(_LOCAL_RETRIES + 1):
        made = _coarser_outline(given) if is_outline else Boundary(**run_mesher("coarsen", source))
        made = _projected(_without_slivers(made, given), given)
        corners = made.vertices[made.facets]
        finer, widths = np.full(len(corners), np.inf), np.ptp(corners, axis=1).max(axis=1)
        if not is_outline and not attempt:
            shapes = plumpness(made.vertices, made.facets)
            wanted = (_EDGE_OVER_STRIP * shapes * widths).clip(2 * given["tolerance"])
            finer = np.where((shapes < least_plumpness) & (wanted < 0.7 * widths), wanted, np.inf)
        crossing = np.unique(crossing_pairs(made.vertices, made.facets))
        finer[crossing] = 0.3 * widths[crossing]
        if not len(rows := np.flatnonzero(finer < np.inf)):
            return made
        given = finer_near(given, corners[rows], finer[rows])
        source = given if is_outline else _like(made, given)
    raise ChildFailure("its coarser surface crosses itself")


def _like(made: Boundary, given: dict[str, Any]) -> dict[str, Any]:
    """The request with the sizes of a former answer, which then count and not the curvature.

    Short edges at one place lower MMG's floor everywhere. It would take the noise of the shape's
    facets for curvature, and give two or three times the cells.
    """
    starts, ends = sides(made.facets).reshape(-1, 2).T
    lengths = np.linalg.norm(made.vertices[starts] - made.vertices[ends], axis=1)
    means = np.bincount(starts, lengths) / np.bincount(starts)
    sizes = 1.1 * means.clip(_SHORTEST_KEPT * given["tolerance"])
    sizes = np.minimum(given["sizes"], sizes[KDTree(made.vertices).query(given["vertices"])[1]])
    return given | {"sizes": sizes, "tolerance": _LOOSER * given["tolerance"]}


def finer_near(given: dict[str, Any], corners: np.ndarray, lengths: np.ndarray) -> dict[str, Any]:
    """With the sizes cut to these lengths on some facets, which are given by their corners."""
    gaps, nearest = KDTree(corners.mean(axis=1)).query(given["vertices"])
    beyond = gaps - 0.7 * np.ptp(corners, axis=1).max(axis=1)[nearest]
    return given | {"sizes": np.minimum(given["sizes"], lengths[nearest] + beyond.clip(0))}


def _coarser_outline(given: dict[str, Any]) -> Boundary:
    options = {key: given[key] for key in ("required", "sizes", "tolerance", "growth")}
    made = divided_outline(given["vertices"], given["facets"], given["labels"], **options)
    return Boundary(*made, np.zeros((0, 2), dtype=int))


def _projected(made: Boundary, given: dict[str, Any]) -> Boundary:
    """MMG's vertices lie on its own estimate of the surface, which drifts as it works."""
    points, facets = made.vertices, made.facets
    projection = Projection(given["vertices"], given["facets"], given["faces"], given["ridges"])
    is_flat = flat_labels(given["vertices"], given["facets"], given["labels"])[made.labels]
    steps = projection.steps(
        points,
        facets,
        unit(facet_areas(points, facets)),
        is_flat=is_flat,
        on_ridge=np.isin(range(len(points)), made.ridges),
        reach=np.full(len(points), 2 * given["tolerance"]),
    )
    gaps = KDTree(given["vertices"][given["required"]]).query(points)[0]
    steps[gaps < 1e-6 * given["tolerance"]] = 0
    areas = facet_areas(points, facets)
    for share in (0.5, 0.5, *[0] * 8):
        is_squashed = (facet_areas(points + steps, facets) * areas - areas**2 / 2).sum(axis=1) < 0
        steps[facets[is_squashed]] *= share
    return made._replace(vertices=points + steps)


def _without_slivers(made: Boundary, given: dict[str, Any]) -> Boundary:
    """The meshers keep steps and strips however narrow they are, and those would give slivers."""
    vertices, facets, tolerance = made.vertices, made.facets, given["tolerance"]
    # Facets that are not free have the `firmness`, so the others give way first.
    shares = np.bincount(given["labels"], given["is_free"]) / np.bincount(given["labels"]).clip(1)
    is_free, mixed = shares[made.labels] == 1, np.flatnonzero(shares[made.labels] % 1)
    centres = KDTree(given["vertices"][given["facets"]].mean(axis=1))
    is_free[mixed] = given["is_free"][centres.query(vertices[facets[mixed]].mean(axis=1))[1]]
    firmness = np.where(is_free, 1.0, given["firmness"])
    if facets.shape[1] == 2:
        shortest = min(tolerance, given["sizes"].min() / 2)
        facets, sources = collapsed(vertices, facets, firmness, shortest, shortest / 4)
        ridges = made.ridges
    else:
        pins = KDTree(vertices).query(given["vertices"][given["pins"]])[1].tolist()
        facets, sources, heirs = without_slivers(vertices, facets, firmness, tolerance, pins)
        ridges = heirs[made.ridges]
    ridges = ridges[np.isin(pair_keys(ridges), pair_keys(sides(facets)))]
    used, numbers = np.unique(facets, return_inverse=True)
    return Boundary(
        vertices[used],
        numbers.reshape(facets.shape),
        made.labels[sources],
        np.searchsorted(used, ridges),
    )
