"""Whether a deformed part passes through itself, in an analysis that does not prevent it."""

import numpy as np

from fx_ica._mesh import geometry
from fx_ica._mesh.quadratic import subcells
from fx_ica._part.crossings import crossing_pairs
from fx_ica._problem.layout import Layout
from fx_ica._problem.snapshot import Snapshot


class Skin:
    """The boundary of some cells, or of all, through all its nodes."""

    def __init__(self, layout: Layout, cells: np.ndarray | slice = slice(None)) -> None:
        self._layout = layout
        facets = geometry.boundary(subcells(layout.cell_nodes[cells], layout.dim), layout.dim)
        if facets.shape[1] == 4:
            facets = facets[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        self._nodes, numbers = np.unique(facets, return_inverse=True)
        self._facets = numbers.reshape(facets.shape)

    def contact(self, displacement: np.ndarray) -> np.ndarray | None:
        """A place on the undeformed part that passes through another, or through a mirror image."""
        layout = self._layout
        rest = layout.points[self._nodes]
        moved = rest + displacement[self._nodes]
        for name, position in layout.conditions.symmetry.items():
            axis = geometry.AXES.index(name)
            depths = (position - moved[:, axis]) * np.sign(rest[:, axis].mean() - position)
            if depths.max() > 1e-5 * layout.extent:
                return rest[depths.argmax()]
        pairs = crossing_pairs(moved, self._facets)
        if not len(pairs):
            return None
        centres = rest[self._facets[pairs]].mean(axis=2)
        return centres[np.linalg.norm(centres[:, 0] - centres[:, 1], axis=1).argmax(), 0]


def passage(state: Snapshot) -> str | None:
    """A clause, if the material of a density has passed through itself at its load.

    A gap is at least a cell wide, so a part that moves by under half of one is not searched.
    """
    layout, is_material = state.layout, state.density > 0.5
    cell = np.ptp(layout.points[layout.cells[0]], axis=0).min()
    if state.settings.linear or layout.conditions.has_self_contact or not is_material.any():
        return None
    if state.summary["max_displacement"] < cell / 2:
        return None
    skin = Skin(layout, is_material)
    for case, displacement in enumerate(state.displacements):
        if (at := skin.contact(displacement)) is not None:
            return (
                f"the material from {layout.place(at)} passes through another place of the part"
                f" under the load{layout.conditions.case_suffix(case)}, so a real one is stiffer"
            )
    return None
