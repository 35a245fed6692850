"""What a material is: a strain energy, from which plane stress and small strain are derived."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, Self

import ufl
from ufl.algorithms import extract_type

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._registry import register

Expr = Any

# The materials that a problem file can name and a result can store, by their `model`.
MATERIALS: dict[str, type["Material"]] = {}
# Optional fields that describe a material, and are no parameters of its energy.
PROPERTIES = ("density", "strength")
# What a class may give in closed form. Each holds only for that class's own energy.
_CLOSED_FORMS = (
    *("_softened", "_volumetric_energy", "_volumetric_modulus", "_known_moduli"),
    *("_thickness_guess", "_thickness_stretch", "_plane_stress_energy", "_small_strain_energy"),
    "_plane_stress",
)


def embed(F: Expr, stretch: Expr = 1.0) -> Expr:
    """The 3×3 tensor with an in-plane part F and the given last diagonal entry."""
    return ufl.as_matrix([[F[0, 0], F[0, 1], 0], [F[1, 0], F[1, 1], 0], [0, 0, stretch]])


class Material:
    """The base of all materials. Subclass it as a dataclass of numbers, and define `energy`.

    The fields are the keys of a problem file's `[material]`, and are stored with a result. A
    field's metadata may bound it, with `above`, `least`, `below` and `most`. To give the class a
    name in problem files, declare it as `class Gent(Material, model="gent")`. For a mass and
    a safety factor in the report, give it the fields `density` and `strength`, each with the
    default None. With any other default, or none, they are parameters like the rest.

    A subclass of a built-in material may replace its `energy`. Everything else is then derived
    from the new energy, as for a class that is written from scratch.
    """

    def __init_subclass__(cls, model: str | None = None) -> None:
        if model is not None:
            register(MATERIALS, model, cls, keyword="model")
        laws = [base for base in cls.__mro__ if "energy" in vars(base) and base is not Material]
        for replaced in laws[1:]:
            for name in _CLOSED_FORMS:
                if getattr(cls, name) is getattr(replaced, name, None):
                    setattr(cls, name, getattr(Material, name))
            # The same fields no longer mean the same law, so a checkpoint must compare energies.
            if cls._identity is getattr(replaced, "_identity", None):
                cls._identity = lambda self: []  # type: ignore[method-assign]

    def energy(self, F: Expr) -> Expr:
        """The energy for each unit of undeformed volume, as a UFL scalar.

        The fields are UFL constants here, so that one compiled kernel serves all their values.

        Args:
            F: The 3×3 deformation gradient.
        """
        raise NotImplementedError("define energy(self, F)")

    def check(self) -> None:
        """Raise `InputError` if the fields are unusable. Extend it for rules that span fields."""
        for field in self._parameters():
            valid.number(f"material, {field.name}", getattr(self, field.name), **field.metadata)
        self._properties()
        _check_energy(self)

    @classmethod
    def _parameters(cls) -> list[dataclasses.Field]:
        """The fields that the energy depends on."""
        return [field for field in valid.fields_of(cls) if not _is_property(field)]

    def _numbers(self) -> dict[str, float]:
        return {field.name: float(getattr(self, field.name)) for field in self._parameters()}

    def _properties(self) -> dict[str, float]:
        """Those of `PROPERTIES` that were given. Raises `InputError` if one is unusable."""
        return {
            field.name: valid.number(f"material, {field.name}", value, above=0)
            for field in valid.fields_of(self)
            if _is_property(field) and (value := getattr(self, field.name)) is not None
        }

    def _identity(self) -> list[float]:
        """The numbers that a checkpoint compares on resuming. With none, it compares energies."""
        return list(self._numbers().values())

    def _with(self, constant: Callable[[float], Expr]) -> Self:
        """A copy whose fields are `constant(value)`."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self) | {k: constant(v) for k, v in self._numbers().items()})
        return twin

    def _softened(self, below: float) -> "Material | None":
        """A law that is this one for J > `below` and finite for all J, or None if none is known."""
        return None

    def _volumetric_energy(self, F: Expr) -> Expr:
        """The part of the energy that depends on the volume alone: by default, W(J^⅓ I)."""
        return self.energy(ufl.det(F) ** (1 / 3) * ufl.Identity(3))

    def _volumetric_modulus(self) -> Expr:
        """The bulk modulus of the volumetric energy U, which is d²U(t I)/dt² / 9 at t = 1."""
        t = ufl.variable(ufl.as_ufl(1.0))
        return ufl.diff(ufl.diff(self._volumetric_energy(t * ufl.Identity(3)), t), t) / 9

    def _known_moduli(self) -> tuple[float, float, float] | None:
        """The shear, bulk and volumetric moduli, where they have a closed form."""
        return None

    def _thickness_guess(self) -> tuple[Expr, int]:
        """The exponent n of the first guess λ₃ = (det F)⁻ⁿ, and how many Newton steps follow."""
        return 1.0, 3

    def _thickness_stretch(self, F: Expr) -> Expr:
        """λ₃ with ∂W/∂λ₃ = 0 for a 2×2 F, by a fixed number of Newton steps on ln λ₃."""
        thinning, steps = self._thickness_guess()
        log_stretch = -thinning * ufl.ln(ufl.det(F))
        for _ in range(steps):
            t = ufl.variable(log_stretch)
            slope = ufl.diff(self.energy(embed(F, ufl.exp(t))), t)
            log_stretch = t - slope / ufl.diff(slope, t)
        return ufl.exp(log_stretch)

    def _plane_stress_energy(self, F: Expr) -> Expr:
        return self.energy(embed(F, self._thickness_stretch(F)))

    def _plane_stress(self, F: Expr) -> Expr:
        """The first Piola–Kirchhoff stress. As ∂W/∂λ₃ = 0, it is ∂W/∂F at a fixed thickness."""
        whole = ufl.variable(embed(F, self._thickness_stretch(F)))
        stress = ufl.diff(self.energy(whole), whole)
        return ufl.as_matrix([[stress[i, j] for j in range(2)] for i in range(2)])

    def _small_strain_energy(self, H: Expr, plane_stress: bool) -> Expr:
        """½ d²W(I + t H)/dt² at t = 0. In plane stress, it is minimised over H₃₃."""

        def quadratic(gradient: Expr) -> Expr:
            t = ufl.variable(ufl.as_ufl(0.0))
            return ufl.diff(ufl.diff(self.energy(ufl.Identity(3) + t * gradient), t), t) / 2

        if not plane_stress:
            return quadratic(H)
        in_plane, thickening = quadratic(embed(H, 0)), quadratic(embed(0 * H, 1))
        coupling = quadratic(embed(H, 1)) - in_plane - thickening
        return in_plane - coupling**2 / (4 * thickening)


@dataclasses.dataclass(frozen=True)
class Hyperelastic(Material):
    """Any material, from one function. A result cannot store it.

    Args:
        energy: Takes the 3×3 deformation gradient, and returns a UFL scalar. It may hold DOLFINx
            functions and constants on the problem's mesh.
        density: The mass of a unit of volume, for the report's mass.
        strength: The von Mises stress that it bears, for the report's safety factor.
    """

    energy: Callable[[Expr], Expr] = dataclasses.field()  # type: ignore[assignment]
    _: dataclasses.KW_ONLY
    density: float | None = None
    strength: float | None = None

    def check(self) -> None:
        """Raise `InputError` if the function gives no UFL scalar."""
        for kind in type(self).__mro__[: type(self).__mro__.index(Hyperelastic)]:
            if "energy" in vars(kind) and "energy" not in inspect.get_annotations(kind):
                raise InputError(
                    f"material: {kind.__name__}.energy would be ignored, since a Hyperelastic "
                    "takes its energy as an argument. Subclass Material instead"
                )
        self._properties()
        _check_energy(self)

    def _numbers(self) -> dict[str, float]:
        return {}


def _is_property(field: dataclasses.Field) -> bool:
    return field.name in PROPERTIES and field.default is None


def _check_energy(material: Material) -> None:
    cure = "Give a function that takes a 3×3 UFL tensor and returns a UFL scalar"
    try:
        energy = material.energy(ufl.variable(ufl.Identity(3)))
    except Exception as error:
        raise InputError(f"material: its energy raised {error!r}. {cure}") from error
    if getattr(energy, "ufl_shape", None) != ():
        raise InputError(f"material: its energy is not a UFL scalar. {cure}")
    for symbol in extract_type(energy, (ufl.Argument, ufl.Coefficient, ufl.Constant)):
        if not (hasattr(symbol, "x") or hasattr(symbol, "value")):
            raise InputError(
                f"material: its energy holds a UFL {type(symbol).__name__}, which has no value. "
                "Use a number, or a DOLFINx Function or Constant"
            )
