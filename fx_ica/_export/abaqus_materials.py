"""A run's material as the nearest that an Abaqus or CalculiX deck can name."""

from fx_ica._errors import InputError
from fx_ica._problem.moduli import isotropic_moduli
from fx_ica._problem.snapshot import Snapshot
from fx_ica.forms.material import Material
from fx_ica.forms.materials import MooneyRivlin, SimoCiarlet, StVenantKirchhoff
from fx_ica.forms.yeoh import Yeoh

# Yeoh's card has two more volumetric terms, each divided by a constant. This switches them off.
_NO_TERM = 1e30
# CalculiX takes a D₁ = 2/κ below 1e-10 for zero, and replaces it with that of ν = 0.475.
_LARGEST_BULK = 1.99e10


def force_unit(snapshot: Snapshot, *, linear: bool) -> float:
    """What the deck's forces, stresses and moduli must be divided by, for CalculiX to keep D₁.

    It is 1 unless the bulk modulus is huge, as a metal's is in pascals, and then a power of 10⁶.
    """
    unit = 1.0
    for law in snapshot.layout.conditions.materials().values():
        if not linear and not _has_energy_of(StVenantKirchhoff, law):
            bulk = _moduli(snapshot, law)[1]
            while bulk / unit > _LARGEST_BULK:
                unit *= 1e6
    return unit


def material_card(
    snapshot: Snapshot, *, linear: bool, unit: float = 1.0, number: int = 0
) -> tuple[list[str], str]:
    """The lines, and sentences that say how they differ from the run's law and units, if they do.

    `unit` is the deck's unit of force, from `force_unit`. A `number` above 0 is an insert's.
    """
    law, remarks = list(snapshot.layout.conditions.materials().values())[number], []
    shear, bulk = (modulus / unit for modulus in _moduli(snapshot, law))
    if linear or _has_energy_of(StVenantKirchhoff, law):
        young = 9 * bulk * shear / (3 * bulk + shear)
        keyword, numbers = "*ELASTIC", [young, young / (2 * shear) - 1]
        if not linear:
            remarks.append(
                "In CalculiX this is St Venant-Kirchhoff's law. In Abaqus it is the nearest to it, "
                "and differs at large strain."
            )
    elif isinstance(law, MooneyRivlin) and _has_energy_of(MooneyRivlin, law):
        keyword = "*HYPERELASTIC, MOONEY-RIVLIN"
        numbers = [law.c10 / unit, law.c01 / unit, 2 / bulk]
    elif isinstance(law, Yeoh) and _has_energy_of(Yeoh, law):
        keyword = "*HYPERELASTIC, YEOH"
        numbers = [law.c10 / unit, law.c20 / unit, law.c30 / unit, 2 / bulk, _NO_TERM, _NO_TERM]
    else:
        keyword, numbers = "*HYPERELASTIC, NEO HOOKE", [shear / 2, 2 / bulk]
        name = "Simo-Ciarlet's" if _has_energy_of(SimoCiarlet, law) else "the run's own"
        remarks.append(
            f"The format lacks {name} energy, so the deck has the nearest: a neo-Hookean law with "
            "the same shear and bulk moduli."
        )
    if number:
        remarks = [f"Insert {number}: {each}" for each in remarks]
    elif unit != 1:
        remarks.append(
            f"The deck's forces, stresses and moduli are the problem's divided by {unit:g}, "
            "because CalculiX replaces a bulk modulus above 2e10. Displacements are unchanged."
        )
    lines = [
        *(f"** {remark}" for remark in remarks),
        f"*MATERIAL, NAME={material_name(number)}",
        keyword,
    ]
    return [*lines, ", ".join(f"{number:.12e}" for number in numbers)], " ".join(remarks)


def material_name(number: int) -> str:
    return f"INSERT{number}" if number else "SOLID"


def _has_energy_of(kind: type[Material], law: Material) -> bool:
    return type(law).energy is kind.energy


def _moduli(snapshot: Snapshot, law: Material | None = None) -> tuple[float, float]:
    """Shear and bulk, at small strain: by default of the problem's own material."""
    law = law or snapshot.layout.conditions.material
    if isinstance(law, Yeoh) and _has_energy_of(Yeoh, law):
        return 2 * law.c10, law.bulk
    if getattr(law.energy, "__func__", None) is not Material.energy:
        moduli = isotropic_moduli(law)
    elif "moduli" in snapshot.summary:
        moduli = snapshot.summary["moduli"]
    else:
        raise InputError(
            "the run's material is a Python function or class, and this result does not hold its "
            "moduli. Resume the run, or run it again, to store them"
        )
    if moduli is None:
        raise InputError(
            "the run's material is anisotropic, is stressed at rest, or holds DOLFINx functions or "
            "constants, so no card of a deck is near it. Export the shape in another format"
        )
    return moduli["shear"], moduli["bulk"]
