"""A term that is written as one UFL form. UFL takes its derivatives, and FFCx compiles them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from fx_ica._assembly.assembler import Recipe
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential
from fx_ica._physics.solid import by_material
from fx_ica._problem.term import Term
from fx_ica.forms.material import Expr
from fx_ica.forms.shape import form_by_shape


@dataclass(frozen=True)
class Fields:
    """What an energy may be written in.

    Attributes:
        position: The undeformed place, with as many components as the mesh has axes.
        mass: The share of the solid's mass that a cell has. Weigh a body load by this and not by
            the density, or light cells will sag without bound.
        dx: The measure of the undeformed cells, with the solid's quadrature rule.
        constant: Makes a UFL constant of a number or a list, so that one kernel serves all values.
        mass_density: Makes a field of a mass per unit volume, in which inserts have their own.
    """

    displacement: Expr
    density: Expr
    position: Expr
    mass: Expr
    dx: ufl.Measure
    constant: Callable[[Any], Expr]
    mass_density: Callable[[float], Expr]


class UflTerm(Term):
    """A subclass defines `energy`, and needs no `potential`."""

    def energy(self, fields: Fields) -> ufl.Form:
        """Π at full load, for a 2D part of unit thickness. It may hold second gradients.

        Thickness and load factor are applied for it. Under `linear`, a load keeps only its linear
        part in the displacement, but for buckling; any other term keeps its quadratic part too.
        """
        raise NotImplementedError

    def potential(self, model: Model) -> Potential:
        return UflPotential(model, self)


class UflPotential(Potential):
    def __init__(self, model: Model, term: UflTerm) -> None:
        super().__init__(model)
        self.is_load = term.is_load
        u, v, density = model.unknowns.displacement, model.forms.direction, model.unknowns.density
        energy, curved = _energies(model, term)

        def derived(*steps: tuple[Expr, ...], of: ufl.Form = energy) -> Recipe:
            """A recipe for repeated derivatives. A step is a field, and perhaps a direction."""

            def recipe(_: object) -> ufl.Form:
                form = of
                for step in steps:
                    form = form if form.empty() else expand_derivatives(ufl.derivative(form, *step))
                return form

            return recipe

        self._energy, self._by_density = derived(), derived((density,))
        self._force, self._sensitivity = derived((u,)), derived((u, v), (density,))
        self._tangent, self._times = derived((u,), (u,)), derived((u, v), (u,))
        self._softening = derived((u,), (u,), of=-curved)
        self._mode_by_u = derived((u, v), (u, v), (u,), of=curved)
        self._mode_by_density = derived((u, v), (u, v), (density,), of=curved)

        def by_shape(recipe: Recipe) -> Recipe:
            return lambda forms: form_by_shape(recipe(forms), ufl.TestFunction(model.domain.space))

        self._by_shape, self._work_by_shape = by_shape(self._energy), by_shape(derived((u, v)))
        self._mode_by_shape = by_shape(derived((u, v), (u, v), of=curved))

    def energy(self, start: np.ndarray) -> float:
        return self.model.scalar(self._energy)

    def force(self) -> np.ndarray:
        return self.model.nodal_vector(self._force)

    def add_tangent(self, values: np.ndarray) -> None:
        self.model.add_matrix(self._tangent, values)

    def tangent_times(self, direction: np.ndarray) -> np.ndarray:
        return self.model.nodal_vector(self._times, direction)

    def sensitivity(self, adjoint: np.ndarray) -> np.ndarray:
        return self.model.cell_vector(self._sensitivity, adjoint)

    def energy_by_density(self) -> np.ndarray:
        return self.model.cell_vector(self._by_density)

    def add_softening(self, values: np.ndarray) -> None:
        if self.is_load:
            self.model.add_matrix(self._softening, values)

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> np.ndarray:
        return (factor if self.is_load else 1) * self.model.nodal_vector(self._mode_by_u, mode)

    def mode_energy_by_density(self, mode: np.ndarray, factor: float) -> np.ndarray:
        return (factor if self.is_load else 1) * self.model.cell_vector(self._mode_by_density, mode)

    def sensitivity_by_shape(self, adjoint: np.ndarray) -> np.ndarray:
        return self.model.nodal_vector(self._work_by_shape, adjoint)

    def energy_by_shape(self) -> np.ndarray:
        return self.model.nodal_vector(self._by_shape)

    def mode_energy_by_shape(self, mode: np.ndarray, factor: float) -> np.ndarray:
        return (factor if self.is_load else 1) * self.model.nodal_vector(self._mode_by_shape, mode)


def _energies(model: Model, term: UflTerm) -> tuple[ufl.Form, ufl.Form]:
    """Π less its value at rest: as equilibrium sees it, and as buckling does."""
    body, rest = model.forms.body, fem.Function(model.domain.space)
    position, u = ufl.SpatialCoordinate(model.domain.mesh), body.displacement

    def mass_density(own: float) -> Expr:
        return by_material(model, [own, *(each.density for each in model.conditions.inserts)])

    dx = model.forms.dx()
    fields = Fields(rest, body.density, position, body.mass(), dx, model.constant, mass_density)
    at_rest = term.energy(fields)
    scale = model.forms.thickness * (model.load_constant if term.is_load else 1)
    if not model.linear:
        energy = scale * (ufl.replace(at_rest, {rest: u}) - at_rest)
        return energy, energy
    first = scale * ufl.derivative(at_rest, rest, u)
    both = first + 0.5 * ufl.derivative(first, rest, u)
    return first if term.is_load else both, both
