"""A material as the JSON table that a result stores, and back."""

from dataclasses import dataclass, field
from typing import Any

from fx_ica._validation import required_fields
from fx_ica.forms.material import MATERIALS, Material


@dataclass(frozen=True)
class UnstoredMaterial(Material):
    """Stands for a user's function, or for a class that this process has not defined.

    It keeps the stored table, so that writing the result again loses nothing.
    """

    record: dict[str, Any] = field(default_factory=lambda: {"name": "Hyperelastic"})

    def _properties(self) -> dict[str, float]:
        return self.record.get("properties", {})


def record_of(material: Material) -> dict[str, Any]:
    """Only a class with a `model` of its own is stored: its subclass may have another energy."""
    if isinstance(material, UnstoredMaterial):
        return material.record
    properties = {"properties": given} if (given := material._properties()) else {}
    for model, kind in MATERIALS.items():
        if type(material) is kind:
            return {"model": model, "fields": material._numbers(), **properties}
    return UnstoredMaterial().record | properties


def material_of(record: dict[str, Any]) -> Material:
    if "name" in record:  # Before version 3, the class's name stood beside its fields.
        numbers = {key: value for key, value in record.items() if key != "name"}
        kind = next((each for each in MATERIALS.values() if each.__name__ == record["name"]), None)
    else:
        kind, numbers = MATERIALS.get(record["model"]), record["fields"]
    if kind is None:
        return UnstoredMaterial(record)
    given, needed = numbers | record.get("properties", {}), {f.name for f in kind._parameters()}
    if not needed <= given.keys() <= required_fields(kind).keys():
        return UnstoredMaterial(record)
    return kind(**given)
