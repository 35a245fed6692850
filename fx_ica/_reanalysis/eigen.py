"""The largest eigenvalues of A x = θ (K + shift × A) x, with the held operator of K.

This is Knyazev's LOBPCG. SLEPc's would apply the operator to one vector at a time, and could not
renew it on the way.
"""

from dataclasses import dataclass

import numpy as np

from fx_ica._parallel import total
from fx_ica._reanalysis.operator import HeldOperator, Product

# A direction that is within this of the others, squared, is round-off.
_DEPENDENT = 1e-10
# A part in tension has its largest eigenvalues crowded near 0. They need no more accuracy than this
# share of the negative ones' size gives.
_LEAST_SCALE = 0.01
# The vectors are asked for less accuracy the further they are from the first, by this power.
_FADING = 6
# An iteration on a block costs about so many applications to one vector.
_BLOCK_COST = 3


@dataclass(frozen=True)
class Eigenpairs:
    """Largest first. Each row of `vectors` has x (K + shift × A) x = 1."""

    values: np.ndarray
    vectors: np.ndarray
    is_done: bool


def largest_eigenpairs(
    held: HeldOperator,
    times_a: Product,
    shift: float,
    start: np.ndarray,
    tolerance: float,
    most_iterations: int,
) -> Eigenpairs:
    """`tolerance` bounds the residuals as shares of the first value, whose error is the square."""
    comm = held.comm

    def with_images(vectors: np.ndarray) -> np.ndarray:
        images = times_a(vectors)
        return np.stack([vectors, images, held.multiply(vectors) + shift * images], axis=1)

    def gram(block: np.ndarray, image: int) -> np.ndarray:
        return total(comm, block[:, 0] @ block[:, image].T)

    def ritz(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        metric = gram(block, 2)
        scales = 1 / np.sqrt(np.maximum(np.abs(np.diag(metric)), 1e-300))
        sizes, axes = np.linalg.eigh(metric * np.outer(scales, scales))
        kept = sizes > _DEPENDENT
        basis = scales[:, None] * axes[:, kept] / np.sqrt(sizes[kept])
        values, shapes = np.linalg.eigh(basis.T @ gram(block, 1) @ basis)
        # Every rank must take the same signs and the same order.
        return comm.bcast((values[::-1], (basis @ shapes).T[::-1]))

    block = with_images(start)
    values, mixing = ritz(block)
    block, spread = np.tensordot(mixing, block, 1), 0.0
    last_steps, unsolved = block[:0], np.ones(len(block), dtype=bool)
    for iteration in range(most_iterations if len(block) else 0):
        if not held.ready or iteration == int(held.cost / _BLOCK_COST) + 1:
            held.refresh()
        residuals = block[:, 1] - values[:, None] * block[:, 2]
        steps = held.solve(residuals)
        if iteration:
            sizes = np.sqrt(np.abs(total(comm, np.einsum("ij,ij->i", residuals, steps))))
            scale = max(values[0], _LEAST_SCALE * spread, 1e-300)
            weights = np.clip(1 - (values[0] - values) / scale, 0, 1) ** _FADING
            unsolved = comm.bcast(sizes * weights > tolerance * scale)
            if not unsolved.any():
                return Eigenpairs(values, block[:, 0].copy(), True)
        added = np.concatenate(
            [with_images(steps[unsolved]), last_steps[unsolved[: len(last_steps)]]]
        )
        added -= np.tensordot(total(comm, added[:, 0] @ block[:, 2].T), block, 1)
        count = len(block)
        every, mixing = ritz(np.concatenate([block, added]))
        values, spread = every[:count], max(spread, -every[-1])
        last_steps = np.tensordot(mixing[:count, count:], added, 1)
        block = np.tensordot(mixing[:count, :count], block, 1) + last_steps
        unsolved = unsolved[: len(block)]
    return Eigenpairs(values, block[:, 0].copy(), False)
