"""Hyperelastic materials, each a strain energy per unit of reference volume.

The numbers of a material reach its energy as arguments, so that one compiled kernel serves every
value of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ufl

Expr = Any


def embed(F: Expr, stretch: Expr = 1.0) -> Expr:
    """The 3×3 tensor with an in-plane part F and the given last diagonal entry."""
    return ufl.as_matrix([[F[0, 0], F[0, 1], 0], [F[1, 0], F[1, 1], 0], [0, 0, stretch]])


class Material:
    """A subclass defines `_energy`. Plane stress and small strain are derived from it."""

    def _parameters(self) -> tuple[float, ...]:
        return ()

    def _softened(self, below: Expr) -> "Material | None":
        """The same law while J exceeds `below`, with a finite energy for every other J."""
        return None

    def _energy(self, F: Expr, parameters: Expr) -> Expr:
        raise NotImplementedError

    def _thickness_guess(self, parameters: Expr) -> tuple[Expr, int]:
        """How the thickness falls with the area, and the steps that make up for that guess."""
        return 1.0, 3

    def _thickness_stretch(self, F: Expr, parameters: Expr) -> Expr:
        """The stretch that frees the faces of stress, by a fixed number of Newton steps."""
        thinning, steps = self._thickness_guess(parameters)
        log_stretch = -thinning * ufl.ln(ufl.det(F))
        for _ in range(steps):
            t = ufl.variable(log_stretch)
            slope = ufl.diff(self._energy(embed(F, ufl.exp(t)), parameters), t)
            log_stretch = t - slope / ufl.diff(slope, t)
        return ufl.exp(log_stretch)

    def _plane_stress_energy(self, F: Expr, parameters: Expr) -> Expr:
        return self._energy(embed(F, self._thickness_stretch(F, parameters)), parameters)

    def _small_strain_energy(self, H: Expr, parameters: Expr, plane_stress: bool) -> Expr:
        """The quadratic term of the energy in the displacement gradient H."""

        def quadratic(gradient: Expr) -> Expr:
            t = ufl.variable(ufl.as_ufl(0.0))
            energy = self._energy(ufl.Identity(3) + t * gradient, parameters)
            return ufl.diff(ufl.diff(energy, t), t) / 2

        if not plane_stress:
            return quadratic(H)
        in_plane, thickening = quadratic(embed(H, 0)), quadratic(embed(0 * H, 1))
        coupling = quadratic(embed(H, 1)) - in_plane - thickening
        return in_plane - coupling**2 / (4 * thickening)


def _reduced(lam: Expr, mu: Expr) -> Expr:
    """Lamé's first parameter in plane stress."""
    return 2 * lam * mu / (lam + 2 * mu)


def _hooke(strain: Expr, lam: Expr, mu: Expr) -> Expr:
    return lam / 2 * ufl.tr(strain) ** 2 + mu * ufl.inner(strain, strain)


def _green_strain(F: Expr) -> Expr:
    return (F.T * F - ufl.Identity(F.ufl_shape[0])) / 2


class _Isotropic(Material):
    """A material whose first two parameters are the Lamé constants at small strain."""

    def _thickness_guess(self, parameters: Expr) -> tuple[Expr, int]:
        lam, mu = parameters[:2]
        return lam / (lam + 2 * mu), 2

    def _small_strain_energy(self, H: Expr, parameters: Expr, plane_stress: bool) -> Expr:
        lam, mu = parameters[:2]
        return _hooke(ufl.sym(H), _reduced(lam, mu) if plane_stress else lam, mu)


@dataclass(frozen=True, kw_only=True)
class _YoungPoisson(_Isotropic):
    young: float
    poisson: float

    def _parameters(self) -> tuple[float, ...]:
        mu = self.young / (2 * (1 + self.poisson))
        return 2 * mu * self.poisson / (1 - 2 * self.poisson), mu


class SimoCiarlet(_YoungPoisson):
    """W = μ/2 (I₁ − 3 − 2 ln J) + λ/2 ((J² − 1)/2 − ln J)."""

    def _log(self, J: Expr) -> Expr:
        return ufl.ln(J)

    def _softened(self, below: Expr) -> Material:
        return _SoftSimoCiarlet(young=self.young, poisson=self.poisson, below=below)

    def _energy(self, F: Expr, parameters: Expr) -> Expr:
        lam, mu = parameters
        J = ufl.det(F)
        return mu / 2 * (ufl.inner(F, F) - 3) + lam / 4 * (J**2 - 1) - (lam / 2 + mu) * self._log(J)

    def _thickness_stretch(self, F: Expr, parameters: Expr) -> Expr:
        lam, mu = parameters
        return ufl.sqrt((lam + 2 * mu) / (lam * ufl.det(F) ** 2 + 2 * mu))

    def _plane_stress_energy(self, F: Expr, parameters: Expr) -> Expr:
        lam, mu = parameters
        J = ufl.det(F)
        log_volume = self._log(J) - ufl.ln((lam * J**2 + 2 * mu) / (lam + 2 * mu)) / 2
        return mu / 2 * (ufl.inner(F, F) - 2) - (lam / 2 + mu) * log_volume


@dataclass(frozen=True, kw_only=True)
class _SoftSimoCiarlet(SimoCiarlet):
    below: Expr

    def _log(self, J: Expr) -> Expr:
        """The logarithm, continued by its Taylor parabola."""
        shortfall = J / self.below - 1
        parabola = ufl.ln(self.below) + shortfall - shortfall**2 / 2
        return ufl.conditional(ufl.gt(J, self.below), ufl.ln(J), parabola)


class StVenantKirchhoff(_YoungPoisson):
    """W = λ/2 (tr E)² + μ E:E, with the Green strain E."""

    def _softened(self, below: Expr) -> Material:
        return self

    def _energy(self, F: Expr, parameters: Expr) -> Expr:
        return _hooke(_green_strain(F), *parameters)

    def _thickness_stretch(self, F: Expr, parameters: Expr) -> Expr:
        lam, mu = parameters
        squared = 1 - 2 * lam / (lam + 2 * mu) * ufl.tr(_green_strain(F))
        # The law itself gives no real thickness in strong tension.
        return ufl.sqrt(ufl.max_value(squared, 1e-4))

    def _plane_stress_energy(self, F: Expr, parameters: Expr) -> Expr:
        lam, mu = parameters
        return _hooke(_green_strain(F), _reduced(lam, mu), mu)


@dataclass(frozen=True, kw_only=True)
class MooneyRivlin(_Isotropic):
    """W = c₁₀ (Ī₁ − 3) + c₀₁ (Ī₂ − 3) + κ/2 (J − 1)², with the isochoric invariants Ī."""

    c10: float
    c01: float
    bulk: float

    def _parameters(self) -> tuple[float, ...]:
        mu = 2 * (self.c10 + self.c01)
        return self.bulk - 2 * mu / 3, mu, self.c10, self.c01, self.bulk

    def _energy(self, F: Expr, parameters: Expr) -> Expr:
        c10, c01, bulk = parameters[2:]
        J, C = ufl.det(F), F.T * F
        shrink = ufl.exp(-2 / 3 * ufl.ln(J))
        first, second = ufl.tr(C), (ufl.tr(C) ** 2 - ufl.inner(C, C)) / 2
        return c10 * (shrink * first - 3) + c01 * (shrink**2 * second - 3) + bulk / 2 * (J - 1) ** 2


@dataclass(frozen=True)
class Hyperelastic(Material):
    """Any material: `energy` takes the 3×3 deformation gradient and returns a UFL scalar."""

    energy: Callable[[Expr], Expr]

    def _energy(self, F: Expr, parameters: Expr) -> Expr:
        return self.energy(F)
