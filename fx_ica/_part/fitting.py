"""A part's integrity and its fitted mesh, each made once, however many stages ask for it."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from fx_ica._part.carrying import part_layout
from fx_ica._part.integrity import Integrity, integrity
from fx_ica._part.part import Part
from fx_ica._part.singular import Singularities
from fx_ica._problem.layout import Layout


@dataclass
class _Made:
    found: Integrity
    meshes: dict[float, tuple[Layout, Singularities]] = field(default_factory=dict)


_MADE: WeakKeyDictionary[Part, _Made] = WeakKeyDictionary()


def integrity_of(part: Part) -> Integrity:
    if part not in _MADE:
        _MADE[part] = _Made(integrity(part))
    return _MADE[part].found


def fitted_mesh(part: Part, fineness: float) -> tuple[Layout, Singularities]:
    """At this multiple of the part's own fineness. Raises `SolveError` if it cannot be made."""
    found, meshes = integrity_of(part), _MADE[part].meshes
    if fineness not in meshes:
        layout = part_layout(part, found, fineness=fineness)
        meshes.clear()
        meshes[fineness] = layout, Singularities.of(part, layout)
    return meshes[fineness]
