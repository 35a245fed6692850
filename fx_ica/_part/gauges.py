"""Rules of geometry, as inequalities that are linear in a motion V of the designed surface."""

from dataclasses import dataclass, replace

import numpy as np

from fx_ica._part.field import Field
from fx_ica._part.printing import Printer
from fx_ica._part.shape import Shape, joints, unit
from fx_ica._part.thickness import PARALLEL, Rays, rays_across
from fx_ica._part.tooling import Tools

# Degrees by which a side may turn, so that a wedge becomes a member or a wall a roof.
_TURN = 8
# Of the least width. No wider member comes down to it before it is measured again.
_WATCHED = 1.6


@dataclass(frozen=True)
class Gauges:
    """Each row is excess + Σ pull · V(end) ≤ 0, over its ends.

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
    """No roof leans further than the angle, or than it does now."""
    leans = -unit(shape.areas()) @ printer.up
    near = (shape.faces < 0) & (leans > np.sin(np.radians(printer.angle - 2 * _TURN)))
    ups = np.tile(printer.up, (near.sum(), 1))
    return _leaning(shape, near, ups, np.sin(np.radians(printer.angle)))


def draft_gauges(shape: Shape, tools: Tools) -> Gauges:
    """No wall turns away from the tool that it faces most, beyond the draft or where it is now.

    Each cut fills any undercut again, so these only keep a step from counting on one.
    """
    leans = unit(shape.areas()) @ tools.directions.T
    near = (shape.faces < 0) & (leans.max(axis=1) < np.sin(np.radians(tools.draft + _TURN)))
    ups = tools.directions[leans[near].argmax(axis=1)]
    return replace(_leaning(shape, near, ups, -np.sin(np.radians(tools.draft))), is_demand=False)


def _leaning(shape: Shape, chosen: np.ndarray, ups: np.ndarray, limit: float) -> Gauges:
    """−n · up stays under the limit, or under what it is, on some facets with an `up` each.

    If the surface moves by δ along its normal n, then n · up changes by −∇δ · up along it.
    """
    normals, facets = unit(shape.areas())[chosen], shape.facets[chosen]
    leans = -np.einsum("fa,fa->f", normals, ups)
    reach = shape.sizes[facets].mean(axis=1)[:, None, None] / 4
    uphill, signs = ups + leans[:, None] * normals, np.array([[1], [-1]])
    return Gauges(
        excess=(leans - limit).clip(None, 0),
        ends=shape.vertices[facets].mean(axis=1)[:, None] + signs * reach * uphill[:, None],
        pulls=signs * normals[:, None] / (2 * reach),
    )


def hollow_gauges(shape: Shape, field: Field, radius: float) -> Gauges:
    """No hollow of the surface gets tighter than the radius, or than it is now.

    Three points on its tightest circle, with the chord c and the sag m, give κ = 8 m / c².
    """
    centres = shape.vertices[shape.facets[shape.faces < 0]].mean(axis=1)
    # Whole steps of the grid, across which its linear interpolation errs alike.
    step, axes = 2 * field.grid.spacing.max(), np.eye(shape.dim)

    def slopes(points: np.ndarray) -> np.ndarray:
        nudged = points[..., None, None, :] + step / 2 * np.stack([-axes, axes], axis=1)
        return np.diff(field.at(nudged))[..., 0] / step

    normals = -unit(slopes(centres))
    turns = (unit(slopes(centres[:, None] + step / 2 * axes))) / step
    turns -= unit(slopes(centres[:, None] - step / 2 * axes)) / step
    flat = axes - normals[:, :, None] * normals[:, None]
    curvatures, directions = np.linalg.eigh(flat @ (turns + turns.swapaxes(1, 2)) @ flat / 2)
    near = curvatures[:, -1] * radius > 1 / _WATCHED**2
    curvature, along, normals = curvatures[near, -1:], directions[near, :, -1], normals[near]
    angle = np.minimum(curvature * field.cell / 2, 0.5)
    half, sag = np.sin(angle) / curvature, (1 - np.cos(angle)) / curvature
    middle, bend, stretch = centres[near], normals / half**2, curvature * along / half
    return Gauges(
        excess=(curvature[:, 0] * radius - 1).clip(None, 0),
        ends=np.stack([middle, *(middle + sag * normals + s * half * along for s in (1, -1))], 1),
        pulls=radius * np.stack([-2 * bend, bend - stretch, bend + stretch], axis=1),
        is_demand=False,
    )


def wall_gauges(shape: Shape) -> Gauges:
    """Where the design ends on a wall of the domain, it is not drawn away: that leaves a stub."""
    ends, pairs = joints(shape.facets)
    ends, pairs = np.tile(ends, (2, 1)), np.vstack([pairs, pairs[:, ::-1]])
    is_rim = (shape.faces[pairs[:, 0]] < 0) & ~shape.free[pairs[:, 1]]
    ends, normals = ends[is_rim], unit(shape.areas())[pairs[is_rim, 1]]
    return Gauges(
        excess=np.zeros(len(ends)),
        ends=shape.vertices[ends].mean(axis=1, keepdims=True),
        pulls=-(normals / shape.sizes[ends[:, :1]])[:, None],
        is_demand=False,
    )
