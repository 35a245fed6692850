"""Taking the long waves that a grid leaves in a slanted edge out of a 2D field.

No blur can: an edge of slope 1/20 has a step every twenty cells. The outline x(s) is instead the
minimiser of ∫ w |x − x₀|² + ψ(|x″|) + ψ(|x‴|) ds, with ψ(t) = 2 λ c log(1 + t/c). That favours
lines and arcs. The weight w grows wherever the outline strays further than a step explains.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, diags_array, identity
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from fx_ica._mesh.nearest import nearest_on
from fx_ica._part.field import Field
from fx_ica._part.shape import unit


@dataclass(frozen=True, kw_only=True)
class Fairing:
    """Lengths are in cells.

    Attributes:
        curvature: λ and c for x″.
        curvature_change: λ and c for x‴.
        least_stiffness: A weight on |x‴|² everywhere, which keeps corners round.
        slack: How far a crisp outline may move.
        slack_of_width: The same, as a share of the width of the member or gap that it bounds.
        grey_widths: ∫ 4ρ(1 − ρ) across the widest crisp edge, and across one that has no steps.
        least_step: The share of the slack and of λ that the greyest edge gets.
        step: The distance between the outline's points.
        passes: Of the reweighted least squares.
    """

    curvature: tuple[float, float] = (17.0, 0.0018)
    curvature_change: tuple[float, float] = (0.15, 0.02)
    least_stiffness: float = 0.7
    slack: float = 0.6
    slack_of_width: float = 0.16
    grey_widths: tuple[float, float] = (0.9, 1.5)
    least_step: float = 0.08
    step: float = 0.5
    passes: int = 16


def faired(field: Field, density: np.ndarray, options: Fairing) -> Field:
    """The signed distance from the field's faired outline, within three cells of it.

    `density` is that of the cells, on the grid. A grey edge has low steps, and is faired less.
    """
    loops = [_resampled(loop, options.step * field.cell) for loop in field.loops()]
    if not loops:
        return field
    points, counts = np.concatenate(loops), np.array([len(loop) for loop in loops])
    after = np.arange(len(points)) + 1
    after[np.cumsum(counts) - 1] -= counts
    before = np.argsort(after)
    normals = _normals(points, before, after)
    slack = (options.slack_of_width * _widths(field, points, normals)).clip(None, options.slack)
    width = 2 * field.cell
    grey = field.with_values(field.blurred(4 * density * (1 - density), width)).in_frame(points)
    grey *= math.sqrt(2 * math.pi) * width / field.cell
    steps = np.interp(grey, options.grey_widths, (1, options.least_step))
    moves = _moves((points - points[0]) / field.cell, after, slack * steps, steps, options)
    points = points + field.cell * moves
    for _ in range(2):
        points, before, after = _subdivided(points, before, after)
    return field.with_values(_signed_distance(field, points, before, after))


def _resampled(loop: np.ndarray, step: float) -> np.ndarray:
    closed = np.vstack([loop, loop[:1]])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    places = np.linspace(0, along[-1], max(8, round(along[-1] / step)), endpoint=False)
    return np.column_stack([np.interp(places, along, each) for each in closed.T])


def _normals(points: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return unit(unit(points[after] - points) + unit(points - points[before]))[:, ::-1] * [1, -1]


def _widths(field: Field, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """In cells, and at most five: the lesser of the member's and the gap's, along the normal."""
    depths = np.arange(1, 21) / 4
    steps = field.cell * depths[:, None, None] * normals
    is_past = (field.in_frame(points + steps) > 0) | (field.in_frame(points - steps) < 0)
    return np.where(is_past, depths[:, None], depths[-1]).min(axis=0)


def _moves(
    points: np.ndarray, after: np.ndarray, slack: np.ndarray, steps: np.ndarray, options: Fairing
) -> np.ndarray:
    """By iteratively reweighted least squares."""
    count, rows = len(points), np.arange(len(points))
    shift = csc_array((np.ones(count), (rows, after)), shape=(count, count))
    first = (shift - identity(count)) / options.step
    second, weights, moves = first @ first, np.ones(count), np.zeros(points.shape)
    penalties = (second, *options.curvature), (first @ second, *options.curvature_change)
    # The floor rounds |·| off, and falls to the curvature of no visible wave.
    for number, floor in enumerate(np.geomspace(0.1, 1e-4, options.passes)):
        bending = options.least_stiffness * penalties[1][0].T @ penalties[1][0]
        for derivative, price, knee in penalties:
            sizes = np.linalg.norm(derivative @ (points + moves), axis=1)
            # The first passes solve the convex problem, with no knee, to start the rest from.
            relief = 1 + sizes / knee * (2 * number >= options.passes)
            bending += (
                derivative.T @ diags_array(steps * price / (sizes + floor) / relief) @ derivative
            )
        smoothing, pulls = splu(csc_array(bending + diags_array(weights))), weights[:, None]
        moves = -smoothing.solve(bending @ points)
        weights = weights * (np.linalg.norm(moves, axis=1) / slack).clip(1, 3) ** 4
    # Adding back the smooth part of what was taken undoes the bias that would fill a neck.
    moves -= smoothing.solve(pulls * moves)
    return moves / (np.linalg.norm(moves, axis=1) / slack / 1.3).clip(1)[:, None]


def _subdivided(
    points: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With a point on the cubic through the four that are round each side."""
    middles = (9 * (points + points[after]) - points[before] - points[after[after]]) / 16
    after = np.concatenate([len(points) + np.arange(len(points)), after])
    return np.concatenate([points, middles]), np.argsort(after), after


def _signed_distance(
    field: Field, points: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    places, reach = field.grid.points(), 3 * field.cell
    values = np.copysign(reach, field.values.ravel())
    distances, nearest = KDTree(points).query(places, distance_upper_bound=reach)
    near = np.flatnonzero(distances < reach)
    normals = _normals(points, before, after)[nearest[near]]
    signs = np.sign(((points[nearest[near]] - places[near]) * normals).sum(axis=1))
    close = distances < 1.5 * field.grid.spacing.max()
    feet = nearest_on(np.stack([points, points[after]], axis=1), places[close], 2)[1]
    distances[close] = np.linalg.norm(places[close] - feet, axis=1)
    # No point of the outline moved by a cell, so further from it the signs stand.
    signs = np.where(distances[near] < field.cell, signs, np.sign(values[near]))
    values[near] = signs * distances[near]
    return values.reshape(field.grid.shape)
