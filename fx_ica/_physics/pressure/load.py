"""One load case's pressures on the moving facets: Π = −λ Σ p × the volume that a facet sweeps."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fx_ica._mesh.facet_set import PERMUTATIONS, SWEEP, FacetSet, transposed, twins
from fx_ica._parallel import largest, total
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential, Vector
from fx_ica._physics.pressure.faces import Faces
from fx_ica._physics.pressure.seepage import Seepage
from fx_ica._reanalysis.operator import irregular


class PressureLoad(Potential):
    """A follower pressure. Its load stiffness is symmetric unless a face has a free rim.

    Under `linear` it is a dead load on the undeformed faces, which only buckling sees turn.
    """

    is_load = True

    def __init__(self, model: Model, pressures: Faces) -> None:
        super().__init__(model)
        self._domain = domain = model.domain
        self.seepage = None
        given = names = np.flatnonzero(pressures.faces)
        self._given, rims = pressures.faces.ravel()[given], pressures.faces
        if pressures.inlets.any():
            self.seepage = Seepage(model.setup.layout(), pressures, domain.cell_size)
            names = np.append(given, self.seepage.names)
            rims = rims + pressures.inlets * (twins(domain.all_cells, domain.dim) < 0)
        self._count = len(names)
        self._own, self._facets = self._owned(names, rims.shape[1])
        self._valued_at: np.ndarray | None = None
        self.is_symmetric = model.linear or not self._has_free_rim(rims, model.conditions.locked)

    def _owned(self, names: np.ndarray, sides: int) -> tuple[np.ndarray, FacetSet]:
        domain = self._domain
        local = np.full(domain.cell_count, -1)
        local[domain.cell_numbers[: domain.owned_cells]] = np.arange(domain.owned_cells)
        own = np.flatnonzero(local[names // sides] >= 0)
        renamed = local[names[own] // sides] * sides + names[own] % sides
        return own, FacetSet(domain.points, domain.cell_nodes, renamed)

    def _has_free_rim(self, pressures: np.ndarray, fixed: np.ndarray) -> bool:
        domain, names = self._domain, np.flatnonzero(pressures)
        own, facets = self._owned(names, pressures.shape[1])
        noise = irregular(np.add.outer(domain.dim * domain.node_numbers, np.arange(domain.dim)))
        # On a bent face, since a flat one hides some terms.
        slopes = facets.slopes(domain.points + 0.1 * domain.cell_size * noise * ~fixed)
        slopes = slopes * pressures.ravel()[names[own], None, None, None]
        motion, free = np.sin(50 * noise) * ~fixed, ~fixed[: domain.owned_nodes].ravel()
        skew = self._summed(facets.change(slopes - transposed(slopes), motion), facets) * free
        return bool(largest(domain.comm, skew) > 1e-6 * largest(domain.comm, slopes))

    def objection(self, density: np.ndarray) -> str | None:
        is_open = self.seepage and self.seepage.flow(density).is_open
        return "the chamber leaks, as void leads from its inlet to the outside" if is_open else None

    def energy(self, start: np.ndarray) -> float:
        return float(total(self._domain.comm, self._pressures() @ self._swept(start)))

    def force(self, share: float = 1.0) -> np.ndarray:
        """r = λ ∫ p N n da on the faces as a `share` of the displacement has moved them."""
        return self._summed(self._pressures()[:, None, None] * self._areas(share))

    def add_tangent(self, values: np.ndarray) -> None:
        if not self.model.linear:
            self._add_symmetric_part(self._stiffness(), values)

    def add_softening(self, values: np.ndarray) -> None:
        self._add_symmetric_part(-self._stiffness(), values)

    def skew_part(self) -> Callable[[np.ndarray], np.ndarray]:
        slopes = self._stiffness()
        return partial(self._times, (slopes - transposed(slopes)) / 2)

    def tangent_times(self, direction: np.ndarray) -> Vector:
        return 0.0 if self.model.linear else self._times(transposed(self._stiffness()), direction)

    def sensitivity(self, adjoint: np.ndarray) -> Vector:
        return self._by_density(self._along(self._areas(), adjoint)) if self.seepage else 0.0

    def energy_by_displacement(self) -> Vector:
        """The derivative of the energy on the straight way from rest, by Gauss's rule along it."""
        if self.model.linear:
            return self.force()
        return sum(
            weight * (self.force(t) + t * self._times(transposed(self._stiffness(t)), self.model.u))
            for t, weight in SWEEP[self._domain.dim]
        )

    def energy_by_density(self) -> Vector:
        return self._by_density(self._swept(0 * self.model.u)) if self.seepage else 0.0

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> Vector:
        return 0.0 if self.model.linear else self.mode_energy_by_shape(mode, factor)

    def sensitivity_by_shape(self, adjoint: np.ndarray) -> Vector:
        """The force depends on the nodes' places X + u alone, so this is Kᵀλ."""
        return self._times(transposed(self._stiffness()), adjoint)

    def energy_by_shape(self) -> Vector:
        return sum(
            weight * self._times(transposed(self._stiffness(t)), self.model.u)
            for t, weight in SWEEP[self._domain.dim]
        )

    def mode_energy_by_shape(self, mode: np.ndarray, factor: float) -> Vector:
        """The load stiffness is constant in 2D, and linear in the nodes' places in 3D."""
        if self._domain.dim == 2:
            return 0.0
        slopes = self._facets.slopes(self.model.nodal(mode))
        return factor * self._times(
            transposed(self._pressures()[:, None, None, None] * slopes), mode
        )

    def mode_energy_by_density(self, mode: np.ndarray, factor: float) -> Vector:
        if self.seepage is None:
            return 0.0
        slopes = self._facets.slopes(self._domain.points + self._moved())
        change = self._facets.change(slopes, self.model.nodal(mode))
        return factor * self._by_density(self._along(change, mode))

    def close(self) -> None:
        if self.seepage:
            self.seepage.close()

    def _pressures(self) -> np.ndarray:
        """For each of this rank's facets, the pressure times the thickness and the load factor."""
        model = self.model
        if self._valued_at is not model.density:
            found = self.seepage.pressures(model.density) if self.seepage else np.zeros(0)
            self._at_full_load = (
                model.conditions.thickness * np.append(self._given, found)[self._own]
            )
            self._valued_at = model.density
        return model.load_factor * self._at_full_load

    def _moved(self, share: float = 1.0) -> np.ndarray:
        return self.model.nodal((0 if self.model.linear else share) * self.model.u)

    def _areas(self, share: float = 1.0) -> np.ndarray:
        return self._facets.areas(self._moved(share))

    def _stiffness(self, share: float = 1.0) -> np.ndarray:
        """The force's derivative, in `FacetSet`'s form."""
        slopes = self._facets.slopes(self._domain.points + self._moved(share))
        return self._pressures()[:, None, None, None] * slopes

    def _summed(self, values: np.ndarray, facets: FacetSet | None = None) -> np.ndarray:
        unknowns = (facets or self._facets).unknowns
        return self.model.summed(np.bincount(unknowns, values.ravel(), self._domain.points.size))

    def _times(self, slopes: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self._summed(self._facets.change(slopes, self.model.nodal(direction)))

    def _add_symmetric_part(self, slopes: np.ndarray, values: np.ndarray) -> None:
        symbol, halves = PERMUTATIONS[self._domain.dim], (slopes + transposed(slopes)) / 2
        entries = self.model.sparsity.entries_among(self._facets.nodes)
        for i, j, k in np.argwhere(symbol):
            np.add.at(values, entries[..., i, j].ravel(), symbol[i, j, k] * halves[..., k].ravel())

    def _swept(self, start: np.ndarray) -> np.ndarray:
        model = self.model
        if model.linear:
            return self._along(self._facets.areas(), model.u - start)
        return self._facets.swept(model.nodal(start), model.nodal(model.u))

    def _along(self, values: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return np.einsum("fna,fna->f", values, self.model.nodal(direction)[self._facets.nodes])

    def _by_density(self, by_pressure: np.ndarray) -> np.ndarray:
        assert self.seepage is not None
        model, whole = self.model, np.zeros(self._count)
        whole[self._own] = model.load_factor * model.conditions.thickness * by_pressure
        return self.seepage.pull_back(model.density, total(model.comm, whole)[len(self._given) :])
