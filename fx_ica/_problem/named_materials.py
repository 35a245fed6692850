"""A few common materials by name. docs/materials.md gives the source of each value."""

import re
from typing import Any

from fx_ica import _validation as valid
from fx_ica.forms.materials import SimoCiarlet

# Young's modulus and the strength are in pascals, and the density is in kg/m³.
NAMED = {
    "steel": {"young": 210e9, "poisson": 0.3, "density": 7800, "strength": 235e6},
    "aluminium": {"young": 68.9e9, "poisson": 0.33, "density": 2700, "strength": 276e6},
    "Ti-6Al-4V": {"young": 114e9, "poisson": 0.33, "density": 4430, "strength": 910e6},
    "PLA": {"young": 3.64e9, "poisson": 0.36, "density": 1240, "strength": 26.4e6},
    "nylon": {"young": 2.93e9, "poisson": 0.39, "density": 1150, "strength": 70.5e6},
    "TPU": {"young": 60e6, "poisson": 0.45, "density": 1220, "strength": 5e6},
}
# By the unit of length: its metres, and the newtons in the unit of force. Time is in seconds.
UNITS = {"mm": (1e-3, 1.0), "m": (1.0, 1.0), "in": (0.0254, 4.4482216152605)}


def named_material(name: str, *, unit: str, **constants: float) -> SimoCiarlet:
    """A common material with typical values, which are not those of a certificate.

    Args:
        name: "steel", "aluminium", "Ti-6Al-4V", "PLA", "nylon" or "TPU".
        unit: The problem's unit of length: "mm" with newtons, megapascals and tonnes, "m" with
            SI units, or "in" with pounds-force and psi.
        **constants: Any of `young`, `poisson`, `density` and `strength`, in place of its own.
    """
    given = valid.table("material", constants, NAMED["steel"])
    return SimoCiarlet(**typical_constants("material", name, unit) | given)


def typical_constants(key: str, name: Any, unit: Any) -> dict[str, float]:
    """In the units that go with this unit of length. `key` names the table in messages."""
    by_letters = {_letters(each): each for each in NAMED} | {"aluminum": "aluminium"}
    own = NAMED[by_letters.get(_letters(name)) or valid.choice(f"{key}, name", name, NAMED)]
    metres, newtons = UNITS[valid.choice(f"{key}, unit", unit, UNITS)]
    stress = newtons / metres**2
    sizes = {"young": stress, "poisson": 1, "density": stress / metres**2, "strength": stress}
    return {constant: float(f"{own[constant] / size:.10g}") for constant, size in sizes.items()}


def _letters(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())
