"""Which cells a run analyses: those with material, and a margin for its edges to move into."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fx_ica._mesh.facet_set import twins
from fx_ica._mesh.geometry import components
from fx_ica._parallel import on_root
from fx_ica._problem.checks import free_motion
from fx_ica._problem.setup import Setup
from fx_ica._problem.trimming import Trim
from fx_ica._responses.base import Response


@dataclass(frozen=True, kw_only=True)
class TrimTuning:
    # Shares of the solid's stiffness. A stiffer cell than the first is never left out. A new trim
    # has all above the second, and a margin round all above the third.
    most_left_out: float = 1e-4
    fringe: float = 1e-5
    core: float = 1e-3
    # In layers of cells, by the dimension; and what is added where material has left the last trim.
    margins: tuple[int, int] = (3, 1)
    escape_margin: int = 2
    # A new mesh costs a few iterations. So it must drop this share of the cells, and this many
    # unknowns.
    least_share: float = 0.2
    least_unknowns: int = 5000


class Trimmer:
    """It never leaves out material that could bear load, and never cuts the void between two
    places that something acts on: the gradients there are what joins a mechanism. Collective.
    """

    def __init__(
        self,
        setup: Setup,
        responses: Sequence[tuple[str, Response]],
        tuning: TrimTuning = TrimTuning(),  # noqa: B008
    ) -> None:
        self._setup, self._tuning = setup, tuning
        self._layout = layout = setup.layout()
        conditions = layout.conditions
        acting = layout.acting_nodes() | conditions.prescribed.any(axis=1)
        for key, each in responses:
            if (weights := each._probe(key, setup)) is not None:
                acting |= setup.domain.whole_nodes(weights).any(axis=1)
        self._acting = acting[layout.cell_nodes].any(axis=1)

    @staticmethod
    def serves(setup: Setup, responses: Sequence[tuple[str, Response]]) -> bool:
        needs = [term.needs_void for term in setup.conditions.terms]
        return not any(needs + [each._needs_whole_mesh for _, each in responses])

    def following(self, last: Trim, densities: Sequence[np.ndarray], penalty: float) -> Trim:
        """The `last`, unless material has left it or it has much void."""
        found = on_root(self._setup.domain.comm, lambda: self._choose(last, densities, penalty))
        if found is None:
            return last
        trim = last if np.array_equal(found[0], last.kept) else Trim(self._setup, found[0])
        trim.known = found[1]
        return trim

    def _choose(
        self, last: Trim, densities: Sequence[np.ndarray], penalty: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The cells that a new trim keeps, and those that it knows."""
        tuning, domain, count = self._tuning, self._setup.domain, last.kept.sum()
        density = np.max(densities, axis=0)
        material, fringe, core = (
            density > share ** (1 / penalty)
            for share in (tuning.most_left_out, tuning.fringe, tuning.core)
        )
        unknowns_a_cell = domain.dim * domain.node_count / domain.cell_count
        most = count - max(tuning.least_share * count, tuning.least_unknowns / unknowns_a_cell)
        escaped = material & ~last.known
        if not escaped.any() and fringe.sum() > most:
            return None
        seeds = core | self._acting | self._grown(escaped, tuning.escape_margin * escaped.any())
        seen = fringe | self._grown(seeds, tuning.margins[domain.dim - 2])
        if not escaped.any() and seen.sum() > most:
            return None
        kept = self._working_body(seen, material)
        if kept is None:
            return (np.ones(len(seen), dtype=bool),) * 2 if escaped.any() else None
        return kept, seen

    def _grown(self, cells: np.ndarray, layers: int) -> np.ndarray:
        corners = self._layout.cells
        for _ in range(layers):
            touched = np.zeros(len(self._layout.points), dtype=bool)
            touched[corners[cells]] = True
            cells = touched[corners].any(axis=1)
        return cells

    def _working_body(self, cells: np.ndarray, material: np.ndarray) -> np.ndarray | None:
        """Those of the cells that are joined to all that acts, if the supports hold them."""
        layout, pairs = self._layout, self._neighbours
        body_of = components(pairs[cells[pairs].all(axis=1)], len(cells))
        # An obstacle may push on any material.
        anywhere = layout.conditions.is_loaded_everywhere or layout.conditions.has_contact
        loaded = self._acting | material & anywhere
        if len(bodies := np.unique(body_of[loaded])) != 1:
            return None
        kept = body_of == bodies[0]
        nodes = np.bincount(layout.cell_nodes[kept].ravel(), minlength=len(layout.points)) > 0
        cases = layout.conditions.by_supports()
        return None if any(free_motion(layout.of_case(each), nodes) for each in cases) else kept

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """The pairs of cells that share a facet."""
        others = twins(self._layout.cells, self._layout.dim)
        cells, sides = np.nonzero(others > np.arange(others.size).reshape(others.shape))
        return np.column_stack([cells, others[cells, sides] // others.shape[1]])
