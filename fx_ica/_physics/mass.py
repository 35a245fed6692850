"""The materials' mass: whether it is known, and how a deck holds the loads that act on it."""

from collections.abc import Iterable, Sequence

from fx_ica._errors import InputError
from fx_ica._problem.inserts import element_sets
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.term import Deck


def require_densities(key: str, conditions: Conditions) -> list[float]:
    """That of each material, for a `key` that cannot do without."""
    found = []
    for name, density in conditions.properties("density").items():
        if density is None:
            raise InputError(f"{key}: {name} has no `density`. Give it one, or a `name`")
        found.append(density)
    return found


def deck_densities(conditions: Conditions, unit: float) -> list[float]:
    """Each material's `*DENSITY`, for the deck's unit of force. It is 1 where none is known."""
    return [each / unit if each else 1.0 for each in conditions.properties("density").values()]


def body_rows(
    layout: Layout, unit: float, label: str, sizes: Sequence[float], place: Iterable[float]
) -> Deck:
    """A `*DLOAD` that has these sizes on a unit of each material's volume."""
    sets, densities = element_sets(layout).items(), deck_densities(layout.conditions, unit)
    rows: list[tuple] = [
        (name, label, size / unit / density, *place)
        for (name, cells), size, density in zip(sets, sizes, densities, strict=True)
        if cells.any()
    ]
    return Deck(material={"*DENSITY": []}, step={"*DLOAD": rows})
