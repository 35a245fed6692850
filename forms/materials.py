"""The isotropic materials that have closed forms for small strain or plane stress."""

import copy
from dataclasses import dataclass, field
from typing import ClassVar

import ufl

from fx_ica import _validation as valid
from fx_ica.forms.material import Expr, Material


def _reduced(lam: Expr, mu: Expr) -> Expr:
    """Lamé's first parameter in plane stress."""
    return 2 * lam * mu / (lam + 2 * mu)


def _hooke(strain: Expr, lam: Expr, mu: Expr) -> Expr:
    return lam / 2 * ufl.tr(strain) ** 2 + mu * ufl.inner(strain, strain)


def _green_strain(F: Expr) -> Expr:
    return (F.T * F - ufl.Identity(F.ufl_shape[0])) / 2


class _Isotropic(Material):
    def _lame(self) -> tuple[Expr, Expr]:
        """λ and μ at small strain."""
        raise NotImplementedError

    def _volumetric_modulus(self) -> Expr:
        return self._lame()[0]

    def _known_moduli(self) -> tuple[float, float, float]:
        lam, mu = self._lame()
        return mu, lam + 2 * mu / 3, self._volumetric_modulus()

    def _thickness_guess(self) -> tuple[Expr, int]:
        lam, mu = self._lame()
        return lam / (lam + 2 * mu), 2

    def _small_strain_energy(self, H: Expr, plane_stress: bool) -> Expr:
        lam, mu = self._lame()
        return _hooke(ufl.sym(H), _reduced(lam, mu) if plane_stress else lam, mu)


@dataclass(frozen=True, kw_only=True)
class _YoungPoisson(_Isotropic):
    young: float = field(metadata={"above": 0})
    poisson: float = field(metadata={"above": -1, "below": 0.5})
    density: float | None = None
    strength: float | None = None
    _softened_below: ClassVar[float | None] = None

    def _softened(self, below: float) -> Material:
        twin = copy.copy(self)
        vars(twin)["_softened_below"] = below
        return twin

    def _plane_stress(self, F: Expr) -> Expr:
        F = ufl.variable(F)
        return ufl.diff(self._plane_stress_energy(F), F)

    def _lame(self) -> tuple[Expr, Expr]:
        mu = self.young / (2 * (1 + self.poisson))
        return 2 * mu * self.poisson / (1 - 2 * self.poisson), mu

    def _identity(self) -> list[float]:
        return list(map(float, self._lame()))


class SimoCiarlet(_YoungPoisson, model="simo-ciarlet"):
    """W = μ/2 (I₁ − 3 − 2 ln J) + λ/2 ((J² − 1)/2 − ln J).

    Args:
        young: Young's modulus at small strain.
        poisson: Poisson's ratio at small strain, below 0.5.
        density: The mass of a unit of volume, for the report's mass.
        strength: The von Mises stress that it bears, for the report's safety factor.
    """

    def energy(self, F: Expr) -> Expr:
        (lam, mu), J = self._lame(), ufl.det(F)
        return mu / 2 * (ufl.inner(F, F) - 3) + lam / 4 * (J**2 - 1) - (lam / 2 + mu) * self._log(J)

    def _volumetric_energy(self, F: Expr) -> Expr:
        J = ufl.det(F)
        return self._lame()[0] * ((J**2 - 1) / 4 - self._log(J) / 2)

    def _log(self, J: Expr) -> Expr:
        """ln J. Once softened, it goes on below the threshold as its Taylor parabola."""
        if self._softened_below is None:
            return ufl.ln(J)
        shortfall = J / self._softened_below - 1
        parabola = ufl.ln(self._softened_below) + shortfall - shortfall**2 / 2
        return ufl.conditional(ufl.gt(J, self._softened_below), ufl.ln(J), parabola)

    def _thickness_stretch(self, F: Expr) -> Expr:
        lam, mu = self._lame()
        return ufl.sqrt((lam + 2 * mu) / (lam * ufl.det(F) ** 2 + 2 * mu))

    def _plane_stress_energy(self, F: Expr) -> Expr:
        (lam, mu), J = self._lame(), ufl.det(F)
        log_volume = self._log(J) - ufl.ln((lam * J**2 + 2 * mu) / (lam + 2 * mu)) / 2
        return mu / 2 * (ufl.inner(F, F) - 2) - (lam / 2 + mu) * log_volume


class StVenantKirchhoff(_YoungPoisson, model="st-venant-kirchhoff"):
    """W = λ/2 (tr E)² + μ E:E, with the Green strain E.

    Args:
        young: Young's modulus.
        poisson: Poisson's ratio, below 0.5.
        density: The mass of a unit of volume, for the report's mass.
        strength: The von Mises stress that it bears, for the report's safety factor.
    """

    def energy(self, F: Expr) -> Expr:
        return _hooke(_green_strain(F), *self._lame()) + self._crushing(F)

    def _volumetric_energy(self, F: Expr) -> Expr:
        return self._lame()[0] / 2 * ufl.tr(_green_strain(F)) ** 2

    def _crushing(self, F: Expr) -> Expr:
        """Once softened, μ (1 − J/J₀)³ below the threshold J₀.

        The law's own stress falls to zero as a cell is crushed, so a buckled member folds flat.
        """
        if self._softened_below is None:
            return 0
        return self._lame()[1] * ufl.max_value(1 - ufl.det(F) / self._softened_below, 0) ** 3

    def _thickness_stretch(self, F: Expr) -> Expr:
        lam, mu = self._lame()
        squared = 1 - 2 * lam / (lam + 2 * mu) * ufl.tr(_green_strain(F))
        # The law itself gives no real thickness in strong tension.
        return ufl.sqrt(ufl.max_value(squared, 1e-4))

    def _plane_stress_energy(self, F: Expr) -> Expr:
        lam, mu = self._lame()
        return _hooke(_green_strain(F), _reduced(lam, mu), mu) + self._crushing(F)


@dataclass(frozen=True, kw_only=True)
class MooneyRivlin(_Isotropic, model="mooney-rivlin"):
    """W = c₁₀ (Ī₁ − 3) + c₀₁ (Ī₂ − 3) + κ/2 (J − 1)², with the isochoric invariants Ī.

    Args:
        c10: With `c01`, half the shear modulus.
        c01: The weight of the second invariant.
        bulk: The bulk modulus κ.
        density: The mass of a unit of volume, for the report's mass.
        strength: The von Mises stress that it bears, for the report's safety factor.
    """

    c10: float
    c01: float
    bulk: float = field(metadata={"above": 0})
    density: float | None = None
    strength: float | None = None

    def energy(self, F: Expr) -> Expr:
        J, C = ufl.det(F), F.T * F
        shrink = ufl.exp(-2 / 3 * ufl.ln(J))
        first, second = ufl.tr(C), (ufl.tr(C) ** 2 - ufl.inner(C, C)) / 2
        shear = self.c10 * (shrink * first - 3) + self.c01 * (shrink**2 * second - 3)
        return shear + MooneyRivlin._volumetric_energy(self, F)

    def _volumetric_energy(self, F: Expr) -> Expr:
        return self.bulk / 2 * (ufl.det(F) - 1) ** 2

    def _volumetric_modulus(self) -> Expr:
        return self.bulk

    def check(self) -> None:
        super().check()
        valid.number("material, c01", self.c01, above=-self.c10)

    def _lame(self) -> tuple[Expr, Expr]:
        mu = 2 * (self.c10 + self.c01)
        return self.bulk - 2 * mu / 3, mu

    def _identity(self) -> list[float]:
        return [*map(float, self._lame()), *super()._identity()]
