"""Regions of another material, which are bonded to the rest and stay full."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._problem.domain import Domain
from fx_ica._problem.exact_regions import zone_of
from fx_ica._problem.regions import Region
from fx_ica._problem.selection import cells_in
from fx_ica._problem.term import Deck, Symbol, Term, on_cells
from fx_ica.forms.material import MATERIALS, Material

if TYPE_CHECKING:
    from fx_ica._problem.layout import Conditions, Layout

_COLOURS = ("#e08214", "#8073ac", "#35978f", "#c51b7d")


@dataclass(frozen=True)
class Insert:
    """A region of another material, such as a steel sleeve in rubber. It stays full.

    Args:
        at: The region.
        material: One of a class that has a `model`, such as `SimoCiarlet`.
        expansion: Its thermal expansion for each degree, which a problem with `thermal` needs.
    """

    table = "insert"

    at: Region
    material: Material
    _: KW_ONLY
    expansion: float | None = None

    def _model(self, key: str) -> str:
        """Raises `InputError` if its material is unusable."""
        for model, kind in MATERIALS.items():
            if type(self.material) is kind:
                try:
                    self.material.check()
                except InputError as error:
                    raise InputError(str(error).replace("material", key, 1)) from None
                return model
        raise InputError(
            f"{key}, material: give one that a result can store, such as SimoCiarlet, or a class "
            f"of your own that is declared with a `model`, not {self.material!r}"
        )


@dataclass(frozen=True, kw_only=True)
class InsertCells(Term, key="inserts", table="insert"):
    """An insert on one mesh. Its true shape is among the conditions' `zones`, under its `name`.

    Attributes:
        number: From 1. The problem's own material has 0.
        constants: The fields of its material.
    """

    item = Insert

    cells: np.ndarray = on_cells()
    number: int
    model: str
    constants: dict[str, float]
    expansion: float | None = None

    @classmethod
    def resolve(cls, given: Any, conditions: "Conditions", domain: Domain) -> list[Self]:
        found: list[Self] = []
        for number, insert in enumerate(given, start=1):
            key, expansion = f"insert {number}", insert.expansion
            cells = cells_in(domain, insert.at, f"{key}, at")
            others = {"a void region": conditions.void} | {e.name: e.cells for e in found}
            for name, theirs in others.items():
                if (cells & theirs).any():
                    raise InputError(f"{key}: it shares cells with {name}. Separate the two")
            if expansion is not None:
                expansion = valid.number(f"{key}, expansion", expansion)
            conditions.zones[key] = zone_of(domain, insert.at, cells)
            constants = insert.material._numbers() | insert.material._properties()
            fields = {"model": insert._model(key), "constants": constants, "expansion": expansion}
            found.append(cls(cells=cells, number=number, **fields))
        return found

    @property
    def name(self) -> str:
        return f"insert {self.number}"

    @property
    def material(self) -> Material:
        if self.model not in MATERIALS:
            raise InputError(
                f"{self.name}: its model, {self.model}, is not known here. Use the script that "
                "defines it"
            )
        return MATERIALS[self.model](**self.constants)

    @property
    def density(self) -> float | None:
        return self.constants.get("density")

    def check(self, layout: "Layout", suffix: str) -> None:
        if not self.cells.any():
            raise InputError(f"{self.name}: the cells are too large to hold it. Use smaller ones")

    def potential(self, model: Any) -> None:
        """Its energy is the solid's."""

    def identity(self) -> list[Any]:
        return [
            self.cells,
            list(self.model.encode()),
            *self.constants.values(),
            self.expansion or 0,
        ]

    def symbols(self, layout: "Layout") -> Iterator[Symbol]:
        centres = layout.points[layout.cells[self.cells]].mean(axis=1)
        style = {"marker": "s", "color": _COLOURS[(self.number - 1) % len(_COLOURS)], "zorder": 1.8}
        yield Symbol(
            f"{self.name} at {layout.centre_at(centres.mean(axis=0))}", centres, style=style
        )

    def deck(self, layout: "Layout", unit: float) -> Deck:
        """The deck writes every material and its section itself."""
        return Deck()


def element_sets(layout: "Layout") -> dict[str, np.ndarray]:
    """A mask of each material's cells, in the order of their numbers, by its name in a deck."""
    conditions = layout.conditions
    rest = {"REST" if conditions.inserts else "PART": conditions.material_numbers() == 0}
    return rest | {f"INSERT{each.number}": each.cells for each in conditions.inserts}
