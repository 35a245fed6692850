"""Rules of geometry, as inequalities that are linear in a motion V of the designed surface."""

from dataclasses import dataclass, replace

import numpy as np

from fx_ica._part.printing import Printer
from fx_ica._part.shape import Shape, unit
from fx_ica._part.thickness import PARALLEL, Rays, rays_across

# Degrees by which a side may turn, so that a wedge becomes a member or a wall a roof.
_TURN = 8
# Of the least width. No wider member comes down to it before it is measured again.
_WATCHED = 1.6


@dataclass(frozen=True)
class Gauges:
    """Each row is excess + Σ pull · V(end) ≤ 0, over its two ends.

    Attributes:
        ends: (row, end, axis), as `pulls` are.
        is_demand: Whether the part fails if a row does. Otherwise it gives way to the demands.
    """

    excess: np.ndarray
    ends: np.ndarray
    pulls: np.ndarray
    is_demand: bool = True


def width_gauges(
    shape: Shape, symmetry: dict[str, float], least: float, one: np.ndarray, other: np.ndarray
) -> Gauges:
    """Members between the facets of two masks are at least so wide."""
    rays = rays_across(shape, symmetry, one, other, up_to=_WATCHED * least, wedge=PARALLEL + _TURN)
    # A wedge may stay one. It has to be wide enough only as its sides come near to parallel.
    angles = np.degrees(np.arccos(-np.einsum("ra,ra->r", *rays.normals.swapaxes(0, 1)).clip(-1, 1)))
    wanted = np.where(angles < PARALLEL + _TURN / 2, least, rays.widths.clip(None, least))
    return _across(shape, rays, wanted, least)


def gap_gauges(shape: Shape, symmetry: dict[str, float], least: float) -> Gauges:
    """Gaps stay so wide, or as wide as they are."""
    hollow, designed = replace(shape, facets=shape.facets[:, ::-1]), shape.faces < 0
    rays = rays_across(hollow, symmetry, designed, True, up_to=_WATCHED * least)
    return replace(_across(shape, rays, rays.widths.clip(None, least), least), is_demand=False)


def _across(shape: Shape, rays: Rays, wanted: np.ndarray, scale: float) -> Gauges:
    moves = shape.faces[rays.facets] < 0
    pulls, kept = -rays.normals * moves[..., None] / scale, moves.any(axis=1)
    return Gauges(((wanted - rays.widths) / scale)[kept], rays.ends[kept], pulls[kept])


def slope_gauges(shape: Shape, printer: Printer) -> Gauges:
    """No roof leans further than the angle, or than it does now.

    If the surface moves by δ along its normal n, then n · up changes by −∇δ · up along it.
    """
    normals, limit = unit(shape.areas()), np.sin(np.radians(printer.angle))
    leans = -normals @ printer.up
    near = (shape.faces < 0) & (leans > np.sin(np.radians(printer.angle - 2 * _TURN)))
    normals, leans, facets = normals[near], leans[near], shape.facets[near]
    reach = shape.sizes[facets].mean(axis=1)[:, None, None] / 4
    uphill, signs = printer.up + leans[:, None] * normals, np.array([[1], [-1]])
    return Gauges(
        excess=(leans - limit).clip(None, 0),
        ends=shape.vertices[facets].mean(axis=1)[:, None] + signs * reach * uphill[:, None],
        pulls=signs * normals[:, None] / (2 * reach),
    )
