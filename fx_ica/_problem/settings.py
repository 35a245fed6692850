"""The settings that a result was made with, as its summary stores them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

# The SIMP exponent that a run ends with, unless it is given another.
LAST_PENALTY = 3.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `optimize` of the same names.

    A setting that a summary lacks has its default: older versions stored fewer, and a single
    analysis stores only `linear` and `penalty`.

    Attributes:
        filter_radius: The radius in use, also where `min_feature` chose it.
        thresholds: Of the projection: the nominal design's, then the eroded and the dilated one's.
        levels: The number of meshes in use.
        voxels: Whether the last of them is one of voxels, and not the problem's own.
        cells: The number of cells in the finest mesh.
        others: Each response and design map that was given, by its keyword, as JSON holds it: a
            number, a table of its fields without regions, or a list of such tables.
    """

    volume_fraction: float | None = None
    filter_radius: float | None = None
    projection: bool = False
    min_feature: float | None = None
    robust: bool = False
    minimize: str = "objective"
    penalty: float | list[float] | None = None
    sharpness: float | list[float] | None = None
    stage_iterations: int | None = None
    move_limit: float | None = None
    filter_kernel: str = "gaussian"
    thresholds: tuple[float, ...] = ()
    strategy: str = "auto"
    iterations: int | None = None
    levels: int = 1
    voxels: bool = False
    linear: bool = False
    energy_interpolation: bool | None = None
    tolerance: float | None = None
    continuation: bool = True
    solver: str = "auto"
    cells: int | None = None
    others: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Settings":
        stored = summary.get("settings", {})
        given = {name: value for name, value in stored.items() if value not in (None, [])}
        own = {each.name: given.pop(each.name) for each in fields(cls) if each.name in given}
        # Before that keyword, `min_feature` always meant three designs.
        own.setdefault("robust", len(own.get("thresholds", ())) > 1)
        return cls(thresholds=tuple(own.pop("thresholds", ())), others=given, **own)

    @property
    def last_penalty(self) -> float:
        return self.penalty[-1] if isinstance(self.penalty, list) else self.penalty or LAST_PENALTY

    def table(self, keyword: str, first_field: str) -> dict[str, Any] | None:
        """The fields of a response or design map, or None if the run had none.

        Given as a bare value, as in `extrude=(0, 0, 1)`, it is that of `first_field`.
        """
        value = self.others.get(keyword)
        if isinstance(value, Mapping):
            return {name: entry for name, entry in value.items() if name != "kind"}
        return None if value is None else {first_field: value}
