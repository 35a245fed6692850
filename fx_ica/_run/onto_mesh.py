"""The result of a run that ended on voxels, as arrays on the problem's own mesh."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._mesh.grid import interpolation
from fx_ica._problem.layout import Layout
from fx_ica._problem.snapshot import Snapshot
from fx_ica._run.carry_on import resampling


def onto_mesh(found: Snapshot, layout: Layout) -> Snapshot:
    """Its summary stays the voxels', and it keeps those for the shape and for a further run."""
    voxels, conditions = found.layout, layout.conditions
    cells = resampling(voxels, layout.points, layout.cells)
    nodes = interpolation(voxels.points, voxels.cells, layout.points)

    def with_regions(values: np.ndarray) -> np.ndarray:
        return np.select([conditions.solid, conditions.void], [1, LEAST_DENSITY], values)

    # The two meshes step differently round the regions. A power of the grey cells makes up for it.
    density, wanted = cells @ found.density, found.summary["volume_fraction"]

    def powered(exponent: float) -> np.ndarray:
        return with_regions(density**exponent).clip(LEAST_DENSITY, 1)

    exponent = minimize_scalar(
        lambda each: abs(np.average(powered(each), weights=layout.volumes) - wanted),
        bounds=(0.5, 2),
        options={"xatol": 1e-8},
    ).x
    frames = {number: with_regions(cells @ each) for number, each in found.frames.items()}
    mode = found.buckling_mode
    return replace(
        found,
        layout=layout,
        density=(density := powered(exponent)),
        displacements=np.array([nodes @ each for each in found.displacements]),
        von_mises=np.array([cells @ each for each in found.von_mises]),
        frames=frames | {max(frames): density},
        variables=with_regions(cells @ found.variables),
        buckling_mode=None if mode is None else nodes @ mode,
        voxels=replace(found, frames={}, history=[], buckling_mode=None),
    )
