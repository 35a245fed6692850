"""What is wrong with the part that a design stands for, found with no mesher and no solve."""

from dataclasses import dataclass

import numpy as np

from fx_ica._part.integrity import integrity, places
from fx_ica._part.part import Part
from fx_ica._part.rules import Rules
from fx_ica._problem.layout import Layout
from fx_ica._problem.snapshot import Snapshot
from fx_ica._words import counted

# Of the material that the design placed. Denser designs verify within a quarter (docs/results.md).
_LEAST_MEAN_DENSITY = 0.7
# In cells. A neck of the shape that is this near to a hinge of the cells is the same one.
_SAME_HINGE = 2


@dataclass(frozen=True)
class Flaw:
    """`text` is a clause about "it", the part. `cure` is a sentence that names the key."""

    kind: str
    text: str
    cure: str


def flaws(
    layout: Layout, density: np.ndarray, rules: Rules | None = None, voxels: Snapshot | None = None
) -> list[Flaw]:
    """Whether the exported part falls apart, hangs on hinges, or is far from the grey design."""
    conditions, found = layout.conditions, []
    if not density[~conditions.void].any():
        return [Flaw("pieces", "it has no material", "Raise `volume_fraction`")]
    part = Part.shared(layout, density, rules or Rules(), voxels=voxels)
    whole = integrity(part)
    cure = "Set `min_feature` to the least width that you can make, at three cells or more"
    if causes := whole.failures + whole.shortcomings:
        found.append(Flaw("pieces", f"it falls apart: {'; '.join(causes)}", cure))
    necks = list(whole.findings["hinges"])
    corners = part.layout.points
    for points in part.corner_hinges:
        nodes = np.linalg.norm(corners - points[:, None], axis=2).argmin(axis=1)
        reach = _SAME_HINGE * part.sizes[nodes].max()
        is_new = all(np.linalg.norm(points - each, axis=1).min() > reach for each in necks)
        if (
            is_new
            and (whole.piece_of[layout.cells[np.isin(layout.cells, nodes).any(1)]] >= 0).any()
        ):
            necks.append(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])
    if necks:
        text = f"it hangs on {counted(len(necks), 'hinge')} of next to no width"
        found.append(Flaw("hinges", f"{text}, at {places(necks, layout.extent)}", cure))
    if voxels:
        layout, density = voxels.layout, voxels.density
    masses = density * layout.volumes * ~(layout.conditions.solid | layout.conditions.void)
    if masses.any() and (mean := np.average(density, weights=masses)) < _LEAST_MEAN_DENSITY:
        text = f"it is too grey to trust: its material has a mean density of {mean:.2f}"
        found.append(Flaw("grey", text, "Set `projection = true`, or `min_feature`"))
    return found


def lost_cells(part: Part) -> np.ndarray:
    """A mask of the run's cells that no held piece of the part reaches into."""
    pieces = part.pieces()
    is_held = np.isin(pieces, pieces[part.layout.conditions.held.any(axis=1)]) & (pieces >= 0)
    return ~is_held[part.bounds.layout.cell_nodes].any(axis=1)
