"""All that is integrated: one potential energy, one stress, and their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import ufl

from fx_ica.forms.energy import SimpBody
from fx_ica.forms.material import Expr

# What is integrated over the cells, each part with the degree of its quadrature rule.
Integrands = list[tuple[Expr, int]]
Energies = Callable[["Forms", Expr], Integrands]
# A scalar whose peak is limited, such as the von Mises stress.
Gauge = Callable[[SimpBody], Expr]
# Of the mean over a cell's sides. With one side of four at the peak, the mean is 4 % below that.
SIDE_POWER = 32


@dataclass(frozen=True)
class Forms:
    """The solid's energy and its derivatives. `direction` is a field such as an adjoint.

    The stored energy depends on the displacement through its gradient H alone, so its derivatives
    are given point by point: the residual is ∫ stress : ∇v, and the tangent ∫ ∇v : moduli : ∇w.
    """

    body: SimpBody
    thickness: Expr
    direction: Expr
    cell_weights: Expr
    # What `stress`, `side_stress` and their derivatives read.
    gauge: Gauge = SimpBody.relaxed_von_mises

    def energies(self, gradient: Expr) -> Integrands:
        terms = [self.thickness * energy for energy in self.body.energies(gradient)]
        return list(zip(terms, self._degrees(), strict=False))

    def stored_energy(self) -> Integrands:
        return self._derivatives(0)

    def stresses(self) -> Integrands:
        return self._derivatives(1)

    def moduli(self, energies: Energies | None = None) -> Integrands:
        return self._derivatives(2, energies)

    def stress_changes(self) -> Integrands:
        """The change of the stress along `direction`: moduli : ∇v."""
        i, k, j, m = ufl.indices(4)
        change = ufl.grad(self.direction)
        return [(ufl.as_tensor(A[i, k, j, m] * change[j, m], (i, k)), n) for A, n in self.moduli()]

    def sensitivities(self) -> Integrands:
        """∂(P : ∇v)/∂ρ, with v in `direction`."""
        density = ufl.variable(self.body.density)
        stresses = replace(self, body=replace(self.body, density=density)).stresses()
        change = ufl.grad(self.direction)
        return [(ufl.diff(ufl.inner(P, change), density), degree) for P, degree in stresses]

    def inversions(self) -> Integrands:
        inverted = ufl.conditional(self.body.is_inverted(), 1.0, 0.0)
        return [(inverted, degree) for _, degree in self.stored_energy()]

    def _derivatives(self, order: int, energies: Energies | None = None) -> Integrands:
        H = ufl.variable(self.body.displacement_gradient())
        terms = (energies or Forms.energies)(self, H)
        for _ in range(order):
            terms = [(ufl.diff(term, H), degree) for term, degree in terms]
        return terms

    def midpoint_volume(self) -> ufl.Form:
        return ufl.derivative(self.cell_weights * self.dx(midpoint=True), self.cell_weights)

    def stress(self) -> ufl.Form:
        return ufl.derivative(self._weighted_stress(), self.cell_weights)

    def stress_by_displacement(self) -> ufl.Form:
        return ufl.derivative(self._weighted_stress(), self.body.displacement)

    def stress_by_density(self) -> ufl.Form:
        return ufl.derivative(self._weighted_stress(), self.body.density)

    def side_stress(self) -> ufl.Form:
        return ufl.derivative(self._side_powers(), self.cell_weights)

    def side_stress_by_displacement(self) -> ufl.Form:
        return ufl.derivative(self._side_powers(), self.body.displacement)

    def side_stress_by_density(self) -> ufl.Form:
        return ufl.derivative(self._side_powers(), self.body.density)

    def _side_powers(self) -> ufl.Form:
        """The mean of (weight × stress)ᴾ / P over the middles of a quadrilateral's or a brick's
        sides. A cell's centre has no stress of bending, and its corners have a false shear.
        """
        mesh = ufl.domain.extract_unique_domain(self.body.displacement)
        axes = np.eye(mesh.geometric_dimension)
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": (1 + np.vstack([axes, -axes])) / 2,
            "quadrature_weights": np.full(2 * len(axes), 0.5 / len(axes)),
        }
        power = (self.cell_weights * self.gauge(self.body)) ** SIDE_POWER / SIDE_POWER
        return power / abs(ufl.JacobianDeterminant(mesh)) * ufl.dx(mesh, metadata=rule)

    def integral(self, integrand: Callable[[Expr, Expr], Expr]) -> ufl.Form:
        """A user's integral, by a rule that is exact for the square of the displacement."""
        u = self.body.displacement
        degree = 2 * u.ufl_element().embedded_superdegree + 1
        return integrand(u, self.body.density) * self.dx()(degree=degree)

    def integral_by_displacement(self, integrand: Callable[[Expr, Expr], Expr]) -> ufl.Form:
        return self._integral_by(self.body.displacement, integrand)

    def integral_by_density(self, integrand: Callable[[Expr, Expr], Expr]) -> ufl.Form:
        return self._integral_by(self.body.density, integrand)

    def _integral_by(self, field: Expr, integrand: Callable[[Expr, Expr], Expr]) -> ufl.Form:
        """A zero that UFL cannot see keeps a vanishing derivative from being empty.

        It must share the integral's rule: beside a rule of one point, the other comes out wrong on
        curved cells.
        """
        zero = ufl.conditional(ufl.lt(self.thickness, 0), 1.0, 0.0) * ufl.inner(field, field)
        return ufl.derivative(self.integral(lambda u, rho: integrand(u, rho) + zero), field)

    def _weighted_stress(self) -> ufl.Form:
        return self.cell_weights * self.gauge(self.body) * self.dx(midpoint=True)

    def dx(self, midpoint: bool = False) -> ufl.Measure:
        mesh = ufl.domain.extract_unique_domain(self.body.displacement)
        return ufl.dx(mesh, degree=1 if midpoint else self._degrees()[0])

    def _degrees(self) -> tuple[int, int]:
        """The degrees of the full rule, which is exact at small strain, and of the reduced one.

        That has one point, or on quadratic quadrilaterals and hexahedra two an axis: the fewest
        that integrate a uniform pressure's work exactly.
        """
        element = self.body.displacement.ufl_element()
        order = element.embedded_subdegree
        return (order, 1) if element.cell.is_simplex else (2 * order, order)
