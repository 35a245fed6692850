"""The matrix P (K + G) P + d (I − P), from the assembled K.

A sliding node's blocks are projected in place. A body's nodes are cut out of the sparse matrix, as
held ones are, and its freedoms Q come back in the part of low rank: B Qᵀ + Q Bᵀ + Q (S − d) Qᵀ.
Here S = Qᵀ (K + G) Q, and B is K Q at the other nodes.
"""

import numpy as np
from petsc4py import PETSc
from scipy.linalg import block_diag

from fx_ica._assembly.sparsity import Sparsity
from fx_ica._parallel import total
from fx_ica._physics.constraints.combined import Constraints, Motions


class ConstrainedMatrix:
    """Collective."""

    def __init__(self, constraints: Constraints, sparsity: Sparsity) -> None:
        self._of, self._sparsity = constraints, sparsity
        self._cut = sparsity.entries_of(constraints.fixed | constraints.is_rigid)
        if sliding := constraints.sliding:
            self._blocks = sparsity.blocks_at(sliding.nodes)
            self._diagonal_blocks = sparsity.diagonal_blocks(sliding.nodes)

    def restrict(
        self, matrix: PETSc.Mat, motions: Motions, forces: np.ndarray, *, is_regular: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Change the matrix's values, and return the rows [Q, B] and the core of the rest.

        Args:
            forces: The r that gives G.
            is_regular: Whether to add d (I − P). Buckling's softening has none.
        """
        of, values, diagonal = self._of, matrix.getAttr("values"), self._sparsity.diagonal
        basis, forces = motions.basis(), of.by_node(forces)
        pulls = self._sparsity.product(matrix)(basis) if len(basis) else basis
        typical = of.by_node(np.abs(values[diagonal])).mean(axis=1) * is_regular
        values[self._cut] = 0
        cores = [np.zeros((0, 0))]
        for body, pose in zip(of.bodies, motions.poses, strict=False):
            stiffness = total(of.comm, typical[body.nodes].sum()) / body.count
            values[of.by_node(diagonal)[body.nodes]] = stiffness
            curvature = pose.curvature(forces[body.nodes])
            cores.append(curvature - stiffness * np.eye(len(curvature)))
        if of.sliding:
            nodes, tangents, identity = of.sliding.nodes, motions.poses[-1], np.eye(of.dim)
            projectors = np.concatenate([*of.comm.allgather(tangents.projectors), identity[None]])
            entries, rows, columns = self._blocks
            values[entries] = projectors[rows] @ values[entries] @ projectors[columns]
            across = typical[nodes, None, None] * (identity - tangents.projectors)
            values[self._diagonal_blocks] += across + tangents.curvature(forces[nodes])
        own = total(of.comm, basis @ pulls.T)
        core = np.kron([[0, 1], [1, 0]], np.eye(len(basis)))
        core[: len(basis), : len(basis)] = (own + own.T) / 2 + block_diag(*cores)
        return np.vstack([basis, motions.allowed(pulls) * ~of.is_rigid]), core
