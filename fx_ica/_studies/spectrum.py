"""The 2-norm and spectral radius of ICA's iteration matrix B = K₀⁻¹K − I, without forming it."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from fx_ica._errors import SolveError
from fx_ica._parallel import on_root
from fx_ica._reanalysis.operator import HeldOperator

Product = Callable[[np.ndarray, bool], np.ndarray]

_TOLERANCE = 1e-3
_BASIS = 10
_ROUND_OFF = 1e-12


def norm_and_radius(factor: HeldOperator) -> tuple[float, float]:
    """Collective. ARPACK runs on rank 0, and the other ranks help with each product."""
    comm, (first, last) = factor.comm, factor.matrix.getOwnershipRange()

    def product(whole: np.ndarray, transposed: bool) -> np.ndarray:
        own = whole[None, first:last]
        if transposed:
            image = factor.multiply(factor.solve(own))
        else:
            image = factor.solve(factor.multiply(own))
        return np.concatenate(comm.allgather((image - own)[0]))

    def lead() -> tuple[float, float]:
        try:
            size = factor.matrix.getSize()[0]
            return _extremes(lambda *request: product(*comm.bcast(request)), size)
        finally:
            comm.bcast(None)

    while comm.rank != 0 and (request := comm.bcast(None)) is not None:
        # Rank 0 meets the same error, and shares it below.
        with suppress(SolveError):
            product(*request)
    return on_root(comm, lead)


def _extremes(product: Product, size: int) -> tuple[float, float]:
    start = np.random.default_rng(0).standard_normal(size)
    if np.abs(product(start, False)).max() <= _ROUND_OFF:
        return 0.0, 0.0
    matrix = LinearOperator((size, size), lambda x: product(x, False), dtype=float)
    gram = LinearOperator((size, size), lambda x: product(product(x, False), True), dtype=float)
    options = {"v0": start, "ncv": min(_BASIS, size), "tol": _TOLERANCE}
    try:
        (square,) = eigsh(gram, 1, return_eigenvectors=False, **options)
        # B is not symmetric, and where K₀ is indefinite its eigenvalues need not be real.
        eigenvalues = eigs(matrix, 1, return_eigenvectors=False, **options)
    except ArpackError as error:
        raise SolveError(f"the norm of B could not be found ({error})") from None
    return float(np.sqrt(abs(square))), float(np.abs(eigenvalues).max())
