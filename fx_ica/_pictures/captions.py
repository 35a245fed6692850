"""The titles and scales that 2D and 3D views share."""

import numpy as np

from fx_ica._problem.snapshot import Snapshot
from fx_ica._words import printable

MOST_CASES = 4
STRESS_COLOURS = "turbo"
# A buckling mode's largest motion, as a share of the part's size.
MODE_AMPLITUDE = 0.06
_BEFORE = ", as before finishing"


def design_title(snapshot: Snapshot) -> str:
    found, name, words = snapshot.summary, "objective", []
    if snapshot.finished:
        found, words = snapshot.finished.record, ["finished"]
        name = found.get("quantity", name)
    values = {name: found.get("objective"), "volume fraction": found.get("volume_fraction")}
    return ", ".join(words + [f"{k} {v:.5g}" for k, v in values.items() if v is not None])


def mode_title(snapshot: Snapshot) -> str:
    title = f"buckling mode, factor {snapshot.summary['buckling_factor']:.4g}"
    title += _BEFORE * bool(snapshot.finished)
    if len(snapshot.layout.conditions.cases) == 1:
        return title
    return f"{printable(snapshot.summary['buckling_case'])}: {title}"


def visible_cells(snapshot: Snapshot) -> np.ndarray:
    """A mask of the cells to draw. Nearly empty ones are left out, as their motion is arbitrary."""
    return snapshot.density >= 0.2 * snapshot.density.max()


def magnification(snapshot: Snapshot) -> float:
    """The factor on displacements: 1, or a power of ten if they would be too small to see."""
    nodes = snapshot.layout.cell_nodes[visible_cells(snapshot)]
    motion = np.abs(snapshot.displacements).max(axis=(0, 2))[nodes].max()
    share = motion / np.ptp(snapshot.layout.points, axis=0).max()
    return float(10 ** np.floor(np.log10(0.1 / share))) if 0 < share < 0.01 else 1.0


def deformed_titles(snapshot: Snapshot) -> list[str]:
    factor = magnification(snapshot)
    scale = "deformed, at true scale" if factor == 1 else f"deformed, magnified {factor:g} times"
    scale += _BEFORE * bool(snapshot.finished)
    cases = snapshot.layout.conditions.cases
    if len(cases) == 1:
        return [scale]
    return [f"{printable(case.name)}: {scale}" for case in cases[:MOST_CASES]]


def stress_range(snapshot: Snapshot) -> tuple[float, bool]:
    """The top of the colour scale, and whether a few cells, as under a point load, exceed it."""
    stress = snapshot.von_mises[:MOST_CASES, visible_cells(snapshot)]
    top = float(np.quantile(stress, 0.998, method="higher")) or 1.0
    return top, bool(stress.max() > top)
