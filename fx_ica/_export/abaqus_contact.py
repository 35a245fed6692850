"""The contact pairs of a part that meets itself.

CalculiX needs two distinct surfaces, and would take the two sides of a thin member for an overlap.
So the part is solved here, and the faces that meet are paired.
"""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from fx_ica._mesh.geometry import components
from fx_ica._part.shape import facet_areas, unit
from fx_ica._physics.contact.cards import facing_deck
from fx_ica._physics.contact.skin import Skin, closed
from fx_ica._problem.layout import Layout
from fx_ica._problem.setup import Setup
from fx_ica._problem.term import Deck
from fx_ica._run.analysis import load_path

_STEPS = 10
# A cosine. A surface of a pair ends where it has turned further from the contact's normal.
_FACING = 0.3


def meeting_deck(layout: Layout, force: float) -> Deck:
    """Raises `SolveError` if the part has no equilibrium. `force` is the deck's unit."""
    skin = Skin(layout.points, layout.cell_nodes, layout.conditions.symmetry)
    found: list[np.ndarray] = []
    for u in _displacements(layout):
        places = (layout.points + u)[skin.nodes]
        pairs = closed(skin.near(places, skin.reach, np.ones(len(layout.cells), dtype=bool)))
        normals = unit(facet_areas(places, skin.facets))
        for node, facet in zip(pairs.nodes[:, 0], pairs.facets, strict=True):
            cosines = normals @ normals[facet]
            own = np.where((skin.facets == node).any(axis=1), cosines, np.inf).argmin()
            if not any(
                both[0, a] & both[1, b] for both in found for a, b in ((own, facet), (facet, own))
            ):
                sides = (
                    _patch(skin, cosines < -_FACING, int(own)),
                    _patch(skin, cosines > _FACING, facet),
                )
                found.append(np.array(sides))
    return facing_deck(layout, [[skin.names[side] for side in both] for both in found], force)


def _displacements(layout: Layout) -> Iterator[np.ndarray]:
    """Of each load case, as its load rises."""
    setup = Setup.from_layout(layout, MPI.COMM_SELF)
    with load_path(setup, np.ones(len(layout.cells)), solver="direct") as load_to:
        for step in range(1, _STEPS + 1):
            yield from load_to(step / _STEPS, check=False).displacements


def _patch(skin: Skin, allowed: np.ndarray, first: int) -> np.ndarray:
    """A mask of a facet, and of the allowed ones that are joined to it."""
    allowed[first] = True
    labels = components(skin.facets[allowed], len(skin.nodes))[skin.facets[:, 0]]
    return allowed & (labels == labels[first])
