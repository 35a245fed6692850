"""The von Mises stress of a solid part on quadratic simplices, where an engineer would read it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import basix
import numpy as np
import ufl
from scipy.sparse import csr_array

from fx_ica._assembly.integrator import Integrator
from fx_ica._assembly.statements import Unsupported
from fx_ica._equilibrium.state import State
from fx_ica._kernels import compile_expression
from fx_ica._mesh.cells import shape_functions
from fx_ica._mesh.facet_set import twins
from fx_ica._physics.model import Model
from fx_ica._problem.transfer import Transfer
from fx_ica.forms.energy import SimpBody
from fx_ica.forms.material import Expr
from fx_ica.forms.variational import Gauge


class StressPoints:
    """Each corner node has the mean of its cells' stresses there, as other programs plot it. Each
    facet of the boundary has the stress in its middle. A node between materials is a point of each.
    Arrays on these points are whole.

    Args:
        gauge: What is read, in place of the von Mises stress.

    Attributes:
        places: (point, axis), as the mesh was made.
        materials: The number of each point's material.
    """

    def __init__(self, model: Model, gauge: Gauge = SimpBody.relaxed_von_mises) -> None:
        self._model, self._gauge, domain = model, gauge, model.domain
        self._kind = kind = domain.mesh.basix_cell()
        corners = np.asarray(basix.geometry(kind))
        self._reference = np.vstack([corners, corners[basix.topology(kind)[-2]].mean(axis=1)])
        materials = model.conditions.material_numbers()[:, None]
        keys = domain.all_cells + domain.node_count * materials
        nodes, numbers, counts = np.unique(keys, False, True, True)
        is_outer = twins(domain.all_cells, domain.dim) < 0
        middles = np.where(is_outer, len(nodes) + np.cumsum(is_outer).reshape(is_outer.shape), 0)
        # (cell, place in it): the point that it counts in, or −1.
        self._points = np.hstack([numbers.reshape(is_outer.shape), middles - 1])
        rows, counts = self._points.ravel(), np.append(counts, np.ones(is_outer.sum()))
        used = np.flatnonzero(rows >= 0)
        self._means = csr_array(
            (1 / counts[rows[used]], (rows[used], used)), (len(counts), rows.size)
        )
        self.materials = np.zeros(len(counts), dtype=int)
        self.materials[rows[used]] = materials[used // len(self._reference), 0]
        hats = shape_functions(kind, self._reference, 2)[0]
        self.places = self._means @ np.concatenate(hats @ domain.all_points[domain.all_cell_nodes])

    def stress(self, state: State) -> np.ndarray:
        return self._means @ state.place().domain.whole_cells(self._stress()).ravel()

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """The highest of each cell's points."""
        return np.append(values, 0)[self._points].max(axis=1)

    def slopes(self, state: State) -> np.ndarray:
        """(owned cell, place in it, i, j): the derivative by the displacement gradient."""
        state.place()
        return self._slopes()

    def derivatives(
        self, state: State, slopes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of Σ weight × stress, by the displacement and by the places of the nodes.

        As the nodes move by θ, the displacement gradient H changes by −H ∇θ.
        """
        model, domain = self._model, self._model.domain
        shares = (weights @ self._means).reshape(self._points.shape)
        shares = shares[domain.cell_numbers[: domain.owned_cells]]
        cells, places = np.nonzero(shares)
        nodes = domain.cell_nodes[cells]
        hats = shape_functions(self._kind, self._reference, 2)[1].swapaxes(0, 1)[places]
        gradients = np.linalg.solve(hats @ domain.points[nodes], hats)
        by_u = shares[cells, places, None, None] * slopes[cells, places] @ gradients
        by_shape = -gradients @ model.nodal(state.now.u)[nodes] @ by_u
        unknowns = (domain.dim * nodes[:, None] + np.arange(domain.dim)[:, None]).ravel()
        first, second = (
            model.summed(np.bincount(unknowns, each.ravel(), domain.points.size))
            for each in (by_u, by_shape)
        )
        return first, second

    @cached_property
    def _stress(self) -> Callable[[], np.ndarray]:
        return self._sampler(self._gauge(self._model.forms.body))

    @cached_property
    def _slopes(self) -> Callable[[], np.ndarray]:
        body = self._model.forms.body
        H = ufl.variable(ufl.grad(body.displacement))
        return self._sampler(ufl.diff(self._gauge(replace(body, gradient=H)), H))

    def _sampler(self, expression: Expr) -> Callable[[], np.ndarray]:
        """It gives (owned cell, place in it, ...), where the model is placed."""
        domain, places = self._model.domain, self._reference
        expression = Transfer(domain.mesh).expression(expression)
        shape = (domain.owned_cells, len(places), *expression.ufl_shape)
        try:
            loop = Integrator(domain, self._model.unknowns, expression, places)
        except Unsupported:  # It has an operator that only FFCx can write.
            compiled, cells = compile_expression(expression, places, domain.comm), range(shape[0])
            return lambda: compiled.eval(domain.mesh, np.array(cells, np.int32)).reshape(shape)

        def sampled() -> np.ndarray:
            loop.add_to(values := np.zeros(shape))
            return values

        return sampled
