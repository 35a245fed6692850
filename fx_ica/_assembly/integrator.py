"""Integrals of a UFL expression in the displacement gradient, several times faster than a form's.

FFCx's kernels take one cell at a time, and cannot use a processor's vector instructions for the
material's law. Here UFL still takes every derivative, and `cell_loop.c` takes four or eight.
"""

import hashlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import basix
import numpy as np
import ufl
from dolfinx import fem

from fx_ica._assembly.signature import signature
from fx_ica._assembly.sparsity import Sparsity
from fx_ica._assembly.statements import Statements
from fx_ica._kernels import compile_c, compile_expression
from fx_ica._mesh.cells import shape_functions
from fx_ica._problem.domain import Domain
from fx_ica.forms.material import Expr

_SOURCES = [Path(__file__).with_name(name) for name in ("lanes.c", "cell_loop.c")]
# Compiled code is found by its expression, and by the files that wrote it.
_WRITERS = [Path(__file__).with_name(name) for name in ("integrator.py", "statements.py")]
_WRITER = hashlib.sha256(b"".join(path.read_bytes() for path in _WRITERS)).hexdigest()
_ALIKE = WeakKeyDictionary[Domain, bool]()


@dataclass(frozen=True)
class Unknowns:
    """The functions that the loop reads itself. DOLFINx evaluates any others for it."""

    displacement: fem.Function
    direction: fem.Function
    density: fem.Function


class Integrator:
    """A scalar goes to each cell, a stress to nodal forces, and moduli to a matrix's values.

    `rule` is the degree of the quadrature. Given reference points instead, it only samples a scalar
    or a stress there, into an array (owned cell, point, component).
    """

    def __init__(
        self, domain: Domain, unknowns: Unknowns, integrand: Expr, rule: int | np.ndarray
    ) -> None:
        self._domain, self._unknowns = domain, unknowns
        mesh, rank = domain.mesh, len(integrand.ufl_shape) // 2
        if isinstance(rule, np.ndarray):
            points, weights = rule, np.ones(len(rule))
        else:
            points, weights = map(np.asarray, basix.make_quadrature(mesh.basix_cell(), rule))
        shape = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(1, points)
        slopes = shape_functions(mesh.basix_cell(), points, domain.order)[1], shape[1:, ..., 0]
        self._geometry = [
            np.ascontiguousarray(array)
            for array in (weights, *(each.swapaxes(0, 1) for each in slopes), mesh.geometry.x)
        ]
        self._geometry += [mesh.geometry.dofmaps[0], domain.cell_nodes]

        found = signature(integrand, [unknowns.displacement, unknowns.direction], unknowns.density)
        self._constants, self._others = found.constants, list[Expr]()
        macros: dict[str, object] = {
            "RANK": rank,
            "SAMPLES": int(points is rule),
            "DIM": domain.dim,
            "POINTS": len(points),
            "NODES": slopes[0].shape[2],
            "SHAPE_NODES": slopes[1].shape[2],
            "HAS_DIRECTION": int(any(each is unknowns.direction for each in found.fields)),
        }
        self._fields = None
        if not found.has_others:
            # Taking the derivatives would be a second's work at each start.
            macros["SIGNATURE"] = found.digest + _WRITER
            write = partial(self._written, integrand)
            self._kernel = compile_c(_SOURCES, macros, domain.comm, write)
        else:
            self._kernel = compile_c(_SOURCES, macros | self._written(integrand), domain.comm)
            if self._others:
                self._fields = compile_expression(ufl.as_vector(self._others), points, domain.comm)

    def _written(self, integrand: Expr) -> dict[str, object]:
        statements, is_matrix = Statements(self._read), len(integrand.ufl_shape) == 4
        components = np.ndindex(integrand.ufl_shape)
        statements.output(integrand, [at for at in components if not is_matrix or at[:2] <= at[2:]])
        return {
            "FIELDS": len(self._others),
            "FOR_EACH_CELL": " ".join(statements.for_each_cell),
            "FOR_EACH_POINT": " ".join(statements.for_each_point),
        }

    def _read(self, node: Expr, component: tuple[int, ...]) -> tuple[str, bool]:
        unknowns = self._unknowns
        if node is unknowns.density:
            return "density", False
        if isinstance(node, fem.Constant):
            before = sum(each.value.size for each in self._constants[: self._constants.index(node)])
            within = list(np.ndindex(node.ufl_shape)).index(component)
            return f"ALL(constants[{before + within}])", False
        for letter, field in (("H", unknowns.displacement), ("D", unknowns.direction)):
            if isinstance(node, ufl.classes.Grad) and node.ufl_operands[0] is field:
                return f"{letter}[{component[0]}][{component[1]}]", True
        self._others.append(node[component] if component else node)
        return f"FIELD({len(self._others) - 1})", True

    def add_to(self, values: np.ndarray, sparsity: Sparsity | None = None) -> None:
        """Add the integrals to `values`: by owned cell, by local unknown, or as `sparsity` says."""
        domain, nothing = self._domain, np.zeros(0)
        cells = np.arange(domain.owned_cells) if self._fields else nothing
        self._kernel(
            "integrate",
            domain.owned_cells,
            _cells_are_alike(domain),
            *self._geometry,
            *(function.x.array for function in vars(self._unknowns).values()),
            np.ascontiguousarray(domain.cell_dofs),
            np.concatenate([nothing, *(each.value.ravel() for each in self._constants)]),
            self._fields.eval(domain.mesh, cells) if self._fields else nothing,
            *((sparsity.blocks, sparsity.ends[0], sparsity.mirrors) if sparsity else [0] * 3),
            values,
        )


def _cells_are_alike(domain: Domain) -> bool:
    """Whether this rank's cells differ only in place, as on a grid or voxels."""
    if domain not in _ALIKE:
        geometry = domain.mesh.geometry
        nodes = geometry.dofmaps[0][: domain.owned_cells].T
        round_off = 8 * np.finfo(float).eps * np.abs(geometry.x).max(initial=0)
        edges = (geometry.x[each] - geometry.x[nodes[0]] for each in nodes[1:])
        _ALIKE[domain] = all((np.abs(each - each[:1]) <= round_off).all() for each in edges)
    return _ALIKE[domain]
