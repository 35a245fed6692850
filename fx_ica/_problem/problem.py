"""The description of a part, as the user gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dolfinx.mesh import Mesh

from fx_ica._problem.conditions import Condition, Load, Output, Support
from fx_ica._problem.inserts import Insert
from fx_ica._problem.regions import Region
from fx_ica._problem.term import TERMS
from fx_ica.forms.material import Material

CONDITIONS: dict[str, type[Condition]] = {"supports": Support, "loads": Load, "outputs": Output}


@dataclass(frozen=True, kw_only=True)
class Statement:
    """What every problem has. The public `Problem` adds a field for each key of `TERMS`."""

    mesh: Mesh
    material: Material
    supports: Sequence[Support] = ()
    loads: Sequence[Load] = ()
    outputs: Sequence[Output] = ()
    solid: Sequence[Region] = ()
    void: Sequence[Region] = ()
    inserts: Sequence[Insert] = ()
    cases: Mapping[str, float] = field(default_factory=dict)
    symmetry: Mapping[str, float] = field(default_factory=dict)
    thickness: float = 1.0
    plane: str = "stress"
    order: int | None = None


def listed_kinds() -> dict[str, Any]:
    """The class of the entries of each keyword that takes a list, which a file has as tables."""
    taken = (None, *CONDITIONS.values())  # A term may stand for some of another keyword's entries.
    return CONDITIONS | {key: kind.item for key, kind in TERMS.items() if kind.item not in taken}
