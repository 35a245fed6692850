"""The ways to write a material in a problem file."""

import re
from pathlib import Path
from typing import Any

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._files.cad_text import FORMATS
from fx_ica._problem.named_materials import UNITS, typical_constants
from fx_ica.forms.material import MATERIALS, Material


def material_keys() -> list[str]:
    constants = (name for kind in MATERIALS.values() for name in valid.required_fields(kind))
    return ["name", "unit", "model", *dict.fromkeys(constants)]


class MaterialReader:
    """Reads the materials of one file, whose named ones must share a unit of length.

    Args:
        geometry: The path of its CAD file, if it has one.
    """

    def __init__(self, geometry: Any) -> None:
        self._unit: str | None = None
        self._origin = "the geometry, which is read in millimetres"
        if FORMATS.get(Path(str(geometry).strip()).suffix.lower()) in ("step", "iges"):
            self._unit = "mm"

    def read(self, key: str, value: Any) -> Material:
        entries = valid.table(key, value, material_keys())
        model, typical = _model(key, entries.pop("model", "simo-ciarlet")), {}
        names = valid.required_fields(MATERIALS[model])
        if "unit" in entries and "name" not in entries:
            raise InputError(f"{key}, unit: it goes with `name`. Add that, or leave it out")
        if "name" in entries:
            unit = self._checked_unit(key, entries.pop("unit", None))
            typical = typical_constants(key, entries.pop("name"), unit)
        for name in entries:
            if name not in names:
                raise InputError(
                    f"{key}, {name}: the model {model} takes {', '.join(names)}. "
                    f"Give those, or set model to another of {', '.join(MATERIALS)}"
                )
        typical = {name: each for name, each in typical.items() if name in names}
        return valid.instance(key, MATERIALS[model], typical | entries)

    def insert(self, key: str, value: Any) -> dict[str, Any]:
        """An [[insert]] table, with the keys of its material read into one."""
        entries = valid.table(key, value, ["at", *material_keys(), "expansion"], ["at"])
        own = {name: entries.pop(name) for name in ("at", "expansion") if name in entries}
        return own | {"material": self.read(key, entries)}

    def _checked_unit(self, key: str, given: Any) -> str:
        if given is not None:
            unit = valid.choice(f"{key}, unit", given, UNITS)
            if self._unit is None:
                self._unit, self._origin = unit, f"{key}, which has {unit!r}"
            elif unit != self._unit:
                raise InputError(f"{key}, unit: {unit!r} contradicts {self._origin}. Leave it out")
        if self._unit is None:
            raise InputError(
                f"{key}, unit: a named material needs the problem's unit of length. Add "
                'unit = "mm" for N and MPa, "m" for N and Pa, or "in" for lbf and psi'
            )
        return self._unit


def _model(key: str, spelling: Any) -> str:
    # Python's spelling, "MooneyRivlin", and that of prose, "Mooney–Rivlin", are both natural.
    by_letters = {name.replace("-", ""): name for name in MATERIALS}
    letters = re.sub(r"[\W_]", "", str(spelling).lower())
    return by_letters.get(letters) or valid.choice(f"{key}, model", spelling, MATERIALS)
