"""Coarse-to-fine continuation: the coarser meshes, their iterations, and moving between them."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from fx_ica._errors import InputError
from fx_ica._parallel import warn
from fx_ica._problem.domain import Domain
from fx_ica._problem.meshes import grid_mesh
from fx_ica._problem.problem import Problem
from fx_ica._problem.setup import Setup
from fx_ica._responses.formulation import Formulation

# Cells across the filter radius: on a level that is chosen automatically, and on one asked for.
_RESOLVED = 1.8
_BARELY_RESOLVED = 1.5
# Below this an iteration gets hardly cheaper, and thin members are lost.
_FEWEST_CELLS = 2000
_REFINING_SHARE = 0.12
_REFINING_ITERATIONS = 30
_LEAST_COARSENING = 1.3


def mesh_levels(
    problem: Problem, finest: Setup, formulation: Formulation, wanted: int | None
) -> list[Setup]:
    """The problem on each mesh, coarsest first. Each has half the next one's cells an axis, or
    as few as resolve the filter radius.
    """
    setups = [finest]
    try:
        while len(setups) < (wanted or math.inf):
            setups.insert(0, _coarser(problem, setups[0].domain, formulation, wanted is None))
    except InputError as reason:
        if wanted is not None:
            warn(finest.domain.comm, f"levels: using {len(setups)}, not {wanted}: {reason}")
    return setups


def _coarser(problem: Problem, fine: Domain, formulation: Formulation, automatic: bool) -> Setup:
    if fine.grid is None:
        raise InputError("only a grid of equal cells can be coarsened")
    size = fine.high - fine.low
    longest_edge = formulation.radius / (_RESOLVED if automatic else _BARELY_RESOLVED)
    shape = np.array(fine.grid.shape)
    cells = np.ceil(np.clip(size / longest_edge - 1e-9, shape / 2, shape)).astype(int).tolist()
    if fine.cell_count < _LEAST_COARSENING**fine.dim * math.prod(cells):
        raise InputError("a coarser mesh would not resolve the filter radius")
    if math.prod(cells) < (_FEWEST_CELLS if automatic else 4):
        raise InputError("a coarser mesh would have too few cells")
    mesh = grid_mesh(fine.comm, fine.low, list(size), cells)
    setup = Setup.from_problem(replace(problem, mesh=mesh))
    formulation.check_against(setup)
    return setup


def level_starts(levels: int, iterations: int | None, continuation_length: int) -> list[int]:
    """How many iterations are done when each level begins."""
    if iterations is None:
        coarsest, each = continuation_length + _REFINING_ITERATIONS, _REFINING_ITERATIONS
    else:
        each = math.ceil(_REFINING_SHARE * iterations)
        coarsest = iterations - each * (levels - 1)
    return [0] + [max(coarsest + each * level, 0) for level in range(levels - 1)]


def nearest_cells(source: Domain, target: Domain) -> np.ndarray:
    """For each target cell, the source cell that holds it."""
    # The nudge settles a tie in the same way whatever the round-off.
    return KDTree(source.centres).query(target.centres + 1e-6 * target.cell_size)[1]


def interpolate_nodes(source: Domain, values: np.ndarray, target: Domain) -> np.ndarray:
    """A node array of a grid, at the target's nodes."""
    assert source.grid is not None
    counts = np.multiply(source.grid.shape, source.order) + 1
    index = np.rint((source.all_points - source.low) / source.grid.spacing * source.order)
    table = np.zeros((*counts, source.dim))
    table[tuple(index.astype(int).T)] = source.whole_nodes(values)
    axes = [np.linspace(*ends) for ends in zip(source.low, source.high, counts, strict=True)]
    return RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)(target.points)
