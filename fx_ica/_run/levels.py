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

# From the length of their edge. It raises `InputError` if they cannot stand for the part.
MakeVoxels = Callable[[float], Setup]

# Cells across the filter radius: on a level that is chosen automatically, and on one asked for.
_RESOLVED = 1.8
_BARELY_RESOLVED = 1.5
# Below this an iteration gets hardly cheaper, and thin members are lost.
_FEWEST_CELLS = 2000
_REFINING_SHARE = 0.12
_REFINING_ITERATIONS = 30
_LEAST_COARSENING = 1.3
# Of the mesh's cell size, for a last level of voxels. The shorter serves a `min_feature`, which
# wants so many across.
_VOXEL_EDGES, _VOXELS_A_FEATURE = (0.5, 0.75), 3
# Stepped walls and bores change the displacement by up to 20 %, and a closed slit by 50 % or more.
_MOST_UNLIKE = 0.3
# Of the full load. One Newton step then solves it.
_SMALL_LOAD = 1e-3


def mesh_levels(
    given: Setup, formulation: Formulation, options: Options, *, coarsen: bool = True
) -> list[Setup]:
    """The problem on each mesh, coarsest first. Each has half the next one's cells an axis, or
    as few as resolve the filter radius. The last is the `given` one, or its voxels.
    """
    wanted = options.levels
    longest_edge = formulation.radius / (_BARELY_RESOLVED if wanted else _RESOLVED)
    if formulation.geometric_length:
        longest_edge = formulation.geometric_length / (LEAST_CELLS if wanted else COARSE_CELLS)
    fewest = 4 if wanted else _FEWEST_CELLS
    checked_voxels = _voxels_like(given, options.method)
    setups = [_last_level(given, formulation, options, partial(checked_voxels, fitted=True))]
    make = partial(checked_voxels, fitted=setups[0] is not given)
    try:
        while coarsen and len(setups) < (wanted or math.inf):
            if given.domain.grid is not None:
                setup = _coarser_grid(given, setups[0].domain, longest_edge, fewest)
            else:
                edge = min(longest_edge, 2 * setups[0].domain.cell_size)
                setup = _coarser_voxels(setups[0].domain, edge, fewest, make)
            formulation.check_against(setup)
            setups.insert(0, setup)
    except InputError as reason:
        if wanted is not None:
            warn(given.domain.comm, f"levels: using {len(setups)}, not {wanted}: {reason}")
    return setups


def last_level(given: Setup, formulation: Formulation, *, options: Options) -> Setup:
    return mesh_levels(given, formulation, options, coarsen=False)[-1]


def _voxels_like(given: Setup, method: Method) -> Callable[..., Setup]:
    """From an edge and `fitted`. The given mesh is solved once, however many are tried."""
    deform = partial(_solid_displacements, method=method)
    reference = cache(partial(deform, given))

    def checked_voxels(edge: float, *, fitted: bool) -> Setup:
        voxels = on_voxels(given, edge, fitted=fitted)
        for exact, found in zip(reference(), deform(voxels), strict=True):
            _require_like(exact, interpolate_nodes(voxels.domain, found, given.domain.all_points))
        return voxels

    return checked_voxels


def _last_level(
    given: Setup, formulation: Formulation, options: Options, make: MakeVoxels
) -> Setup:
    """The mesh of a CAD file only stands for its exact shape, and so may give way to voxels."""
    domain = given.domain
    is_cad = domain.dim == 3 and given.exact is not None and given.exact.cad is not None
    is_usual = is_cad and options.method.strategy is None and options.levels != 1
    if not (is_usual if options.voxels is None else options.voxels) or domain.grid is not None:
        return given
    try:
        for key, each in formulation.responses:
            if each._needs_whole_mesh:
                raise InputError(f"{key} is an integral over the problem's own mesh")
        wanted = (formulation.min_feature or math.inf) / _VOXELS_A_FEATURE
        edge = float(np.clip(wanted / domain.cell_size, *_VOXEL_EDGES)) * domain.cell_size
        # Voxels with more nodes than the mesh would save nothing.
        voxels = _sound_voxels(domain, edge, domain.node_count, make)
        formulation.check_against(voxels)
    except InputError as reason:
        if options.voxels:
            raise InputError(f"solver, voxels: {reason}. Leave it out") from None
        return given
    return voxels


def _coarser_grid(finest: Setup, fine: Domain, longest_edge: float, fewest: int) -> Setup:
    assert fine.grid is not None and finest.problem is not None
    size, shape = fine.high - fine.low, np.array(fine.grid.shape)
    cells = np.ceil(np.clip(size / longest_edge - 1e-9, shape / 2, shape)).astype(int).tolist()
    _require_worth(math.prod(cells), fine.cell_count, fine.dim, fewest)
    mesh = grid_mesh(fine.comm, fine.low, list(size), cells)
    return Setup.from_problem(replace(finest.problem, mesh=mesh))


def _coarser_voxels(fine: Domain, edge: float, fewest: int, make: MakeVoxels) -> Setup:
    # Nodes stand for the cost, which a count of tetrahedra would not.
    _require_worth(fine.volumes.sum() / edge**fine.dim, fine.node_count, fine.dim, fewest)
    return _sound_voxels(fine, edge, fine.node_count / _LEAST_COARSENING**fine.dim, make)


def _sound_voxels(fine: Domain, edge: float, most: float, make: MakeVoxels) -> Setup:
    """The coarsest voxels that can stand for the part. Finer ones are tried up to `most` cells."""
    while True:
        try:
            return make(edge)
        except InputError:
            edge /= _LEAST_COARSENING
            if fine.volumes.sum() / edge**fine.dim > most:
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
        raise InputError(f"the part would deform differently on voxels, by {error / size:.0%}")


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
