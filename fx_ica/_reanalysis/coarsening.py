"""A mesh's coarse spaces for multigrid."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from fx_ica._assembly.pattern import Pattern
from fx_ica._assembly.sparsity import Sparsity
from fx_ica._mesh.quadratic import corner_weights
from fx_ica._problem.domain import Domain
from fx_ica._reanalysis.costs import direct_cost
from fx_ica._reanalysis.galerkin import BlockCoarsening
from fx_ica._reanalysis.grids import Interpolation, Nodes, Parents, interpolations
from fx_ica._reanalysis.low_rank import low_rank_of
from fx_ica._reanalysis.operator import Coarsening, MatrixStructure, Product, irregular

# Background cells over the distance between an unstructured mesh's nodes.
_COARSENING = 2.0


class MeshStructure(MatrixStructure):
    """The pattern and the coarse spaces that all matrices of one mesh and its supports share."""

    def __init__(
        self, domain: Domain, held: np.ndarray, sparsity: Sparsity, bulk_ratio: Callable[[], float]
    ) -> None:
        self._bulk_ratio = bulk_ratio
        self._domain, self._held, self._sparsity = domain, held, sparsity
        self._coarsenings: list[Coarsening] = []

    def coarsenings(self, matrix: PETSc.Mat) -> list[Coarsening]:
        if not self._coarsenings:
            pattern: Pattern = self._sparsity
            held = self._held
            for interpolation in coarse_spaces(self._domain):
                coarsening = BlockCoarsening(pattern, interpolation, held)
                self._coarsenings.append(coarsening)
                pattern = coarsening.coarse
                held = np.zeros(len(pattern.diagonal), dtype=bool)
        return self._coarsenings

    def close(self) -> None:
        self._coarsenings = []

    def product(self, matrix: PETSc.Mat) -> Product:
        sparse = self._sparsity.product(matrix)

        def times(block: np.ndarray) -> np.ndarray:
            images = sparse(block)
            if low_rank := low_rank_of(matrix):
                low_rank.add_product(block, images)
            return images

        return times

    def bulk_ratio(self) -> float:
        return self._bulk_ratio()

    def direct_cost(self) -> float:
        return direct_cost(self._domain)

    def noise(self, matrix: PETSc.Mat) -> np.ndarray:
        domain = self._domain
        nodes = domain.node_numbers[: domain.owned_nodes, None]
        return np.where(
            self._held, 0, irregular(nodes * domain.dim + np.arange(domain.dim)).ravel()
        )


def coarse_spaces(domain: Domain) -> list[Interpolation]:
    owned, first = slice(domain.owned_nodes), None
    levels = np.zeros(domain.owned_nodes, dtype=np.int64)
    if domain.lattice is not None:
        # Long cells keep their length until the others have caught up.
        spacing = domain.lattice.spacing / domain.order
        unit = np.where(spacing < 2 * spacing.min(), 2 * spacing, spacing)
    else:
        sizes = _COARSENING * _node_spacing(domain)
        typical = np.median(sizes)
        steps = np.rint(np.log2(sizes / typical).clip(-8) * 0.999).astype(np.int64)
        unit, levels = (
            typical * 2.0 ** steps.min(),
            (steps - steps.min())[domain.node_numbers[owned]],
        )
        first = _corners(domain) if domain.order > 1 else None
    nodes = Nodes(((domain.points[owned] - domain.low) / unit).clip(0), levels)
    return interpolations(domain.comm, nodes, first)


def _node_spacing(domain: Domain) -> np.ndarray:
    """At every corner node, from the mean volume of its cells."""
    cells = domain.all_cell_nodes
    volumes = np.bincount(cells.ravel(), np.repeat(domain.volumes, cells.shape[1]))
    cells_a_node = (2, 6)[domain.dim - 2] if domain.is_simplex else 1
    return (cells_a_node * volumes / np.bincount(cells.ravel())) ** (1 / domain.dim)


def _corners(domain: Domain) -> Parents:
    """Quadratic cells coarsen to linear ones first."""
    weights = corner_weights(domain.mesh.basix_cell())
    slots = np.argsort(-weights, axis=1, kind="stable")[
        :, : np.count_nonzero(weights, axis=1).max()
    ]
    keys = np.zeros((len(domain.points), slots.shape[1]), dtype=np.int64)
    shares = np.zeros(keys.shape)
    keys[domain.cell_nodes] = domain.node_numbers[domain.cell_nodes][:, slots]
    shares[domain.cell_nodes] = np.take_along_axis(weights, slots, axis=1)
    return Parents(keys[: domain.owned_nodes], shares[: domain.owned_nodes])
