"""Any UFL form through FFCx, into the same arrays that the fast `Integrator` fills."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fx_ica._assembly.sparsity import Sparsity
from fx_ica._errors import InputError
from fx_ica._kernels import compile_form
from fx_ica._problem.domain import Domain
from fx_ica.forms.material import Expr


class FormIntegrator:
    """Assembles a scalar, a vector on the cells or on the nodes, or a matrix."""

    def __init__(self, domain: Domain, form: ufl.Form) -> None:
        if form.integrals_by_type("interior_facet"):
            raise InputError("a term may be integrated over `dx` and `ds`, but not over `dS`")
        self._domain, self._form = domain, compile_form(form, domain.comm)
        self._shapes = [each.ufl_shape for each in form.arguments()]
        self._matrix = fem.create_matrix(self._form) if len(self._shapes) == 2 else None
        self._blocks: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of_pointwise(cls, domain: Domain, integrand: Expr, degree: int) -> "FormIntegrator":
        """What `Integrator` makes of a scalar, a stress P or moduli A: P : ∇v and ∇v : A : ∇w."""
        test, trial = ufl.grad(ufl.TestFunction(domain.space)), ufl.TrialFunction(domain.space)
        if len(integrand.ufl_shape) == 4:
            integrand = ufl.inner(integrand, ufl.outer(test, ufl.grad(trial)))
        elif integrand.ufl_shape:
            integrand = ufl.inner(integrand, test)
        else:
            integrand = integrand * ufl.TestFunction(domain.cell_space)
        return cls(domain, integrand * ufl.dx(domain.mesh, degree=degree))

    def add_to(self, values: np.ndarray, sparsity: Sparsity | None = None) -> None:
        """As `Integrator.add_to`. A scalar form adds this rank's part to the first entry."""
        domain = self._domain
        if sparsity is not None:
            self._add_matrix(values, sparsity)
        elif not self._shapes:
            values[0] += fem.assemble_scalar(self._form)
        elif self._shapes[0]:
            fem.assemble_vector(values, self._form)
        else:
            owned = domain.cell_dofs[: domain.owned_cells]
            values[: len(owned)] += fem.assemble_vector(self._form).array[owned]

    def _add_matrix(self, values: np.ndarray, sparsity: Sparsity) -> None:
        matrix, dim = self._matrix, self._domain.dim
        assert matrix is not None
        matrix.data[:] = 0
        fem.assemble_matrix(matrix, self._form)
        matrix.scatter_reverse()
        if self._blocks is None:
            blocks = sparsity.find(*_owned_blocks(matrix))
            kept = np.flatnonzero(blocks != sparsity.spare)
            self._blocks = blocks[kept], kept
        ours, theirs = self._blocks
        values.reshape(-1, dim**2)[ours] += matrix.data.reshape(-1, dim**2)[theirs]


def _owned_blocks(matrix: dolfinx.la.MatrixCSR) -> tuple[np.ndarray, np.ndarray]:
    """The global row and column of each block in this rank's own rows."""
    rows = np.arange(*matrix.index_map(0).local_range)
    offsets = matrix.indptr[: len(rows) + 1]
    columns = matrix.index_map(1).local_to_global(matrix.indices[: offsets[-1]])
    return rows.repeat(np.diff(offsets)), columns
