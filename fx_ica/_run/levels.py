"""Coarse-to-fine continuation: the coarser meshes, their iterations, and moving between them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.spatial import KDTree

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._design.length_scale import COARSE_CELLS, LEAST_CELLS
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._errors import InputError
from fx_ica._mesh.grid import Grid, interpolation
from fx_ica._meter import Meter
from fx_ica._parallel import together, warn
from fx_ica._problem.domain import Domain
from fx_ica._problem.meshes import grid_mesh
from fx_ica._problem.setup import Setup
from fx_ica._problem.trimming import Trim
from fx_ica._problem.voxels import on_voxels
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.formulation import Formulation
from fx_ica._run.options import Options

# Cells across the filter radius: on a level that is chosen automatically, and on one asked for.
_RESOLVED = 1.8
_BARELY_RESOLVED = 1.5
# Below this an iteration gets hardly cheaper, and thin members are lost.
_FEWEST_CELLS = 2000
_REFINING_SHARE = 0.12
_REFINING_ITERATIONS = 30
_LEAST_COARSENING = 1.3
# Stepped walls and bores change the displacement by up to 20 %, and a closed slit by 50 % or more.
_MOST_UNLIKE = 0.3
# Of the full load. One Newton step then solves it.
_SMALL_LOAD = 1e-3


def mesh_levels(finest: Setup, formulation: Formulation, options: Options) -> list[Setup]:
    """The problem on each mesh, coarsest first. Each has half the next one's cells an axis, or
    as few as resolve the filter radius.
    """
    setups, wanted = [finest], options.levels
    longest_edge = formulation.radius / (_BARELY_RESOLVED if wanted else _RESOLVED)
    if formulation.geometric_length:
        longest_edge = formulation.geometric_length / (LEAST_CELLS if wanted else COARSE_CELLS)
    fewest = 4 if wanted else _FEWEST_CELLS
    deform = partial(_solid_displacements, method=options.method)
    reference = cache(partial(deform, finest))

    def check(voxels: Setup) -> None:
        for exact, found in zip(reference(), deform(voxels), strict=True):
            _require_like(exact, interpolate_nodes(voxels.domain, found, finest.domain.all_points))

    try:
        while len(setups) < (wanted or math.inf):
            if finest.domain.grid is not None:
                setup = _coarser_grid(finest, setups[0].domain, longest_edge, fewest)
            else:
                setup = _coarser_voxels(finest, setups[0].domain, longest_edge, fewest, check)
            formulation.check_against(setup)
            setups.insert(0, setup)
    except InputError as reason:
        if wanted is not None:
            warn(finest.domain.comm, f"levels: using {len(setups)}, not {wanted}: {reason}")
    return setups


def _coarser_grid(finest: Setup, fine: Domain, longest_edge: float, fewest: int) -> Setup:
    assert fine.grid is not None and finest.problem is not None
    size, shape = fine.high - fine.low, np.array(fine.grid.shape)
    cells = np.ceil(np.clip(size / longest_edge - 1e-9, shape / 2, shape)).astype(int).tolist()
    _require_worth(math.prod(cells), fine.cell_count, fine.dim, fewest)
    mesh = grid_mesh(fine.comm, fine.low, list(size), cells)
    return Setup.from_problem(replace(finest.problem, mesh=mesh))


def _coarser_voxels(
    finest: Setup, fine: Domain, longest_edge: float, fewest: int, check: Callable[[Setup], None]
) -> Setup:
    """The coarsest voxels that pass the `check`."""
    volume = fine.volumes.sum()
    edge = min(longest_edge, 2 * fine.cell_size)
    # Nodes stand for the cost, which a count of tetrahedra would not.
    _require_worth(volume / edge**fine.dim, fine.node_count, fine.dim, fewest)
    while True:
        try:
            check(voxels := on_voxels(finest, edge))
            return voxels
        except InputError:
            edge /= _LEAST_COARSENING
            if fine.node_count < volume * (_LEAST_COARSENING / edge) ** fine.dim:
                raise


def _require_worth(cells: float, cells_before: int, dim: int, fewest: int) -> None:
    if cells_before < _LEAST_COARSENING**dim * cells:
        raise InputError("a coarser mesh would not resolve the filter radius")
    if cells < fewest:
        raise InputError("a coarser mesh would have too few cells")


def _require_like(exact: np.ndarray, found: np.ndarray) -> None:
    """Voxels can close a slit or lose a thin wall. The solid part's displacement shows that."""
    error, size = np.linalg.norm(found - exact), np.linalg.norm(exact)
    if error > _MOST_UNLIKE * size:
        raise InputError(
            f"the part would deform differently on a coarser mesh, by {error / size:.0%}"
        )


def _solid_displacements(setup: Setup, method: Method) -> list[np.ndarray]:
    """Of the full domain under a small share of each load case. Collective."""
    analyses = Analyses(setup, replace(method, strategy=None), Meter())
    density = np.where(setup.conditions.void, LEAST_DENSITY, 1)
    with together(setup.domain.comm, analyses.close):
        cases = [analyses.get(0, index, _SMALL_LOAD) for index in range(len(analyses.cases))]
        try:
            analyses.solve([density], 3, exact=False, persist=False)
        except FAILURES as failure:
            raise InputError(f"the solid part has no equilibrium: {failure}") from None
        return [Trim(setup).whole_field(each.state.now.u) for each in cases]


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


def interpolate_nodes(source: Domain, whole: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A whole node array of a grid or of voxels, at some points."""
    if source.grid is None:
        return interpolation(source.all_points, source.all_cells, points) @ whole
    shape = tuple(source.order * count + 1 for count in source.grid.shape)
    nodes = Grid(source.low, source.grid.spacing / source.order, shape)
    return nodes.interpolation(points) @ whole[np.argsort(nodes.nearest(source.all_points))]
