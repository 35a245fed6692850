"""A problem on some of its cells, and the way of arrays to those and back."""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np
from scipy.spatial import KDTree

from fx_ica._problem.carried import CarriedSetup
from fx_ica._problem.layout import Layout
from fx_ica._problem.setup import Setup


@dataclass(frozen=True, kw_only=True)
class _TrimmedSetup(CarriedSetup):
    source_nodes: np.ndarray

    def _amounts(self, whole: np.ndarray) -> np.ndarray:
        return whole[self.source_nodes]


class Trim:
    """The cells of a mesh that are analysed: by default all. Collective.

    Attributes:
        setup: The problem on those cells, with a partition of its own.
        kept: A mask of them.
        known: The same with the islands that were left out, since they bear no load.
    """

    def __init__(self, whole: Setup, kept: np.ndarray | None = None) -> None:
        self._whole, self.setup = whole, whole
        self.kept = np.ones(whole.domain.cell_count, dtype=bool) if kept is None else kept
        self.known = self.kept
        self._nodes: np.ndarray | slice = slice(None)
        if not self.kept.all():
            layout, self._nodes = _trimmed(whole.layout(), self.kept)
            own = Setup.from_layout(layout, whole.domain.comm)
            self.setup = _TrimmedSetup(
                *(own.domain, own.conditions, own.rubber),
                original=whole,
                source_nodes=self._nodes,
            )

    @property
    def is_whole(self) -> bool:
        return self.setup is self._whole

    def cells(self, whole: np.ndarray) -> np.ndarray:
        """The kept part of a cell array."""
        return whole if self.is_whole else whole[self.kept]

    def whole_cells(self, values: np.ndarray, elsewhere: float = 0.0) -> np.ndarray:
        if self.is_whole:
            return values
        whole = np.full(len(self.kept), elsewhere)
        whole[self.kept] = values
        return whole

    def owned(self, whole: np.ndarray) -> np.ndarray:
        """This rank's unknowns, from a whole node array."""
        domain = self.setup.domain
        return whole[self._nodes][domain.node_numbers[: domain.owned_nodes]].ravel()

    def whole_amounts(self, owned: np.ndarray) -> np.ndarray:
        """A whole node array, such as of forces, with zero at the dropped nodes. Collective."""
        whole = np.zeros(self._whole.domain.all_points.shape)
        whole[self._nodes] = self._gathered(owned)
        return whole

    def whole_field(self, owned: np.ndarray) -> np.ndarray:
        """The same for a displacement: a dropped node moves as the nearest kept one. Collective."""
        return self._gathered(owned) if self.is_whole else self._gathered(owned)[self._nearest]

    def _gathered(self, owned: np.ndarray) -> np.ndarray:
        return self.setup.domain.whole_nodes(owned.reshape(-1, self.setup.domain.dim))

    @cached_property
    def _nearest(self) -> np.ndarray:
        domain, nearest = self._whole.domain, np.full(self._whole.domain.node_count, -1)
        nearest[self._nodes] = np.arange(self.setup.domain.node_count)
        dropped = nearest < 0
        rim = np.unique(domain.all_cell_nodes[~self.kept])
        rim = rim[~dropped[rim]] if not dropped[rim].all() else np.flatnonzero(~dropped)
        # The nudge settles a tie in the same way whatever the round-off.
        places = domain.all_points[dropped] + 1e-6 * domain.cell_size * np.arange(1, domain.dim + 1)
        nearest[dropped] = nearest[rim[KDTree(domain.all_points[rim]).query(places)[1]]]
        return nearest


def _trimmed(layout: Layout, kept: np.ndarray) -> tuple[Layout, np.ndarray]:
    """Also gives the former number of each node."""
    is_used = np.bincount(layout.cell_nodes[kept].ravel(), minlength=len(layout.points)) > 0
    nodes, numbers = np.flatnonzero(is_used), np.cumsum(is_used) - 1
    conditions, taken = layout.conditions.on_nodes(lambda whole: whole[nodes]), itemgetter(kept)
    conditions = replace(
        conditions,
        terms=tuple(term.carried(facets=taken, cells=taken) for term in conditions.terms),
        solid=conditions.solid[kept],
        void=conditions.void[kept],
    )
    cells, cell_nodes = numbers[layout.cells[kept]], numbers[layout.cell_nodes[kept]]
    points = layout.points[nodes]
    return Layout(points=points, cells=cells, cell_nodes=cell_nodes, conditions=conditions), nodes
