"""The ways to write `at` in a problem file."""

from collections.abc import Callable
from typing import Any

from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._problem.regions import Region, at, cylinder, near, sphere
from fx_ica._validation import table

SHAPES: dict[str, tuple[Callable[..., Region], tuple[str, ...]]] = {
    "cylinder": (cylinder, ("start", "end", "radius")),
    "sphere": (sphere, ("centre", "radius")),
}
_NEAR = ("near", "distance")
# From a key and the names of groups to their region.
Named = Callable[..., Any]


def region_of(key: str, value: Any, named: Named) -> Region:
    names = value if isinstance(value, list) else [value]
    if not names:
        raise InputError(
            f"{key}: the list is empty. Fill in the names or numbers of faces, which "
            "`fx-ica check` lists"
        )
    if all(type(name) in (str, int) for name in names):
        return named(key, *names)
    if not isinstance(value, dict):
        raise InputError(
            f"{key}: give a box, such as {{ x = 0, y = [0, 5] }}, or the name of a physical group, "
            f"or a list of names or face numbers, not {value!r}"
        )
    entries = table(key, value, (*AXES, *SHAPES, *_NEAR))
    if entries.keys() & _NEAR:
        entries = table(key, value, _NEAR, _NEAR)
        source = region_of(f"{key}, near", entries.pop("near"), named)
        return _built(key, near, region=source, **entries)
    for name, (build, fields) in SHAPES.items():
        if name in entries:
            if len(entries) > 1:
                raise InputError(f"{key}: give the {name} alone, without other keys beside it")
            given = entries[name]
            if isinstance(given, dict):
                given = {k.lower().replace("center", "centre"): v for k, v in given.items()}
            return _built(f"{key}, {name}", build, **table(f"{key}, {name}", given, fields, fields))
    return _built(key, at, **entries)


def _built(key: str, build: Callable[..., Region], **entries: Any) -> Region:
    try:
        return build(**entries)
    except InputError as error:
        raise InputError(f"{key}, {error}") from None
