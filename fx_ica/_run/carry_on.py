"""Starting a run where an earlier result ended, on the same mesh or another."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fx_ica._design.base import DESIGN_MAPS
from fx_ica._errors import InputError
from fx_ica._mesh.grid import weight_matrix
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Layout
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.formulation import Formulation
from fx_ica._search.continuation import Continuation

# The stages of a projected run, in the releases whose summaries had no sharpness.
_FORMER_STAGES = Continuation(10, 15)
# Of the way from a cell's centre to a corner. A half would often fall between two cells.
_SAMPLE = 0.51
# An eroded design's members are a cell wide. On other cells, a sharper projection cuts them.
_ROBUST_SHARPNESS = 8.0


@dataclass(frozen=True)
class Start:
    """`values` has a design variable for every cell, or else it `is_density`.

    `displacements` are (load case, node, axis) at full load, from which to seek the equilibria.
    """

    values: np.ndarray
    is_density: bool
    stage: float = 0
    void_threshold: float | None = None
    displacements: np.ndarray | None = None


def start_from(
    result: Snapshot, setup: Setup, formulation: Formulation, continuation: Continuation
) -> Start:
    """Its variables if they mean the same in this formulation, and else its density. Collective."""
    summary, settings, domain = result.summary, result.settings, setup.domain
    sharpness = summary.get("sharpness")
    if sharpness is None and settings.thresholds and result.history:
        sharpness = _FORMER_STAGES.sharpness(result.history[-1]["stage"])
    # A new least width takes hold as the projection sharpens. All at once, it would cut members.
    if sharpness is None or formulation.min_feature not in (None, settings.min_feature):
        sharpness = 1.0
    is_same = is_same_mesh(result.layout.points[result.layout.cells].mean(axis=1), domain)
    if formulation.robust and not is_same:
        sharpness = min(sharpness, _ROBUST_SHARPNESS)
    stage = continuation.stage_of(summary.get("penalty", settings.last_penalty), sharpness)
    variables = result.variables if _has_same_chain(result, formulation) else None
    values = result.density if variables is None else variables
    if not is_same:
        values = resampling(result.layout, domain.all_points, domain.all_cells) @ values
    # From rest, a slender design may find another equilibrium than the run had followed, or none.
    is_loaded_alike = is_same and _has_same_loads(result.layout, setup.layout())
    displacements = result.displacements if is_loaded_alike else None
    return Start(values, variables is None, stage, summary.get("void_threshold"), displacements)


def _has_same_loads(*layouts: Layout) -> bool:
    old, new = (
        np.hstack([each.conditions.marks()[1], *(case.force for case in each.conditions.cases)])
        for each in layouts
    )
    return old.shape == new.shape and np.allclose(old, new, atol=1e-9 * np.abs(old).max())


def _has_same_chain(result: Snapshot, formulation: Formulation) -> bool:
    """Whether the same steps lead from the variables to the density."""
    maps = {*DESIGN_MAPS, "design_maps"}
    old, new = (
        (
            each.filter_kernel,
            bool(each.thresholds),
            each.min_feature,
            {key for key in maps & each.others.keys() if np.size(each.others[key])},
        )
        for each in (result.settings, formulation)
    )
    return old == new and bool(np.isclose(result.settings.filter_radius or 0, formulation.radius))


def resampling(source: Layout | Domain, points: np.ndarray, cells: np.ndarray) -> csr_array:
    """Weights for each cell's mean of a source's array, from a sample towards each corner."""
    centres = points[cells].mean(axis=1)
    samples = (centres + _SAMPLE * (points[each] - centres) for each in cells.T)
    sources = source.centres if isinstance(source, Domain) else source.points[source.cells].mean(1)
    if isinstance(source, Domain) and (grid := source.grid):
        numbers = np.argsort(grid.nearest(sources))
        holders = [numbers[grid.nearest(each)] for each in samples]
    else:
        tree = KDTree(sources)
        holders = [tree.query(each)[1] for each in samples]
    shares = np.full(cells.shape, 1 / len(holders))
    return weight_matrix(np.transpose(holders), shares, len(sources))


def is_same_mesh(centres: np.ndarray, target: Domain) -> bool:
    """Whether the target's cells have these centres, in this order."""
    return centres.shape == target.centres.shape and np.allclose(
        centres, target.centres, rtol=0, atol=1e-6 * target.extent
    )


def check_overlap(source: Layout, target: Domain) -> None:
    """Refuse the result of another part: each mesh must lie mostly on the other."""
    if source.dim != target.dim:
        raise InputError(f"start: it is a {source.dim}D result, and the problem is {target.dim}D")
    old = source.points[source.cells], source.volumes
    new = target.all_points[target.all_cells], target.volumes
    for (corners, _), (others, volumes) in ((old, new), (new, old)):
        centres = corners.mean(axis=1)
        reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        distances, nearest = KDTree(centres).query(others.mean(axis=1))
        if (share := np.average(distances <= reach[nearest], weights=volumes)) < 0.5:
            raise InputError(
                f"start: its mesh and the problem's overlap by only {share:.0%}. Give a result of "
                "the same part, in the same place and units"
            )
