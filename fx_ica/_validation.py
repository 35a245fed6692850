"""Checks of single values, with messages that name the key and what it takes."""

import dataclasses
import difflib
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from fx_ica._errors import InputError


def number(
    key: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> float:
    """A finite number within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{key}: give a finite number, not {value!r}")
    value = float(value)
    rules = [
        ("above", above, above is None or value > above),
        ("at least", least, least is None or value >= least),
        ("below", below, below is None or value < below),
        ("at most", most, most is None or value <= most),
    ]
    if not all(holds for _, _, holds in rules):
        wanted = " and ".join(f"{word} {bound:g}" for word, bound, _ in rules if bound is not None)
        raise InputError(f"{key}: give a number {wanted}, not {value:g}")
    return value


def count(key: str, value: Any, *, least: int = 1) -> int:
    """A whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{key}: give a whole number of at least {least}, not {value!r}")
    return int(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key}: give true or false, not {value!r}")
    return bool(value)


def sequence(key: str, value: Any) -> Sequence[Any]:
    if not isinstance(value, list | tuple) and not (isinstance(value, np.ndarray) and value.ndim):
        raise InputError(f"{key}: give a list, not {value!r}")
    return list(value)


def vector(key: str, value: Any, length: int, **bounds: float) -> np.ndarray:
    """A list of `length` finite numbers."""
    if len(sequence(key, value)) != length:
        raise InputError(f"{key}: give {length} numbers, not {len(value)}")
    return np.array([number(key, entry, **bounds) for entry in value])


def direction(key: str, value: Any, length: int) -> np.ndarray:
    """The unit vector along `value`."""
    components = vector(key, value, length)
    if not components.any():
        raise InputError(f"{key}: give a direction that is not zero")
    return components / np.linalg.norm(components)


def about_axis(key: str, value: Any, dim: int) -> np.ndarray:
    """A moment or an angle: a vector in 3D, and in 2D a number, which is returned as one entry."""
    if dim == 2 and isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{key}: in 2D give one number, positive anticlockwise, not {value!r}")
    if dim == 3 and isinstance(value, Real):
        raise InputError(f"{key}: in 3D give a vector along its axis, such as [0, 0, {value}]")
    return vector(key, value, 3) if dim == 3 else np.array([number(key, value)])


def choice(key: str, value: Any, options: Iterable[str]) -> str:
    """The option that `value` spells, in any letter case."""
    spellings = {option.lower(): option for option in options}
    if isinstance(value, str) and value.strip().lower() in spellings:
        return spellings[value.strip().lower()]
    raise InputError(f"{key}: {value!r} is not known. {suggestion(value, spellings.values())}")


def suggestion(word: Any, options: Iterable[str]) -> str:
    """A sentence that offers the nearest of the options, and lists them all."""
    spellings = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(word).lower(), spellings, n=1)
    guess = f"Did you mean {spellings[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(spellings.values())}"


def fields_of(item: Any) -> tuple[dataclasses.Field, ...]:
    """The fields of a dataclass or its instance. A user's plain class has none."""
    return dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()


def required_fields(kind: Any) -> dict[str, bool]:
    """Whether each field of a dataclass must be given."""
    return {
        field.name: field.default is field.default_factory is dataclasses.MISSING
        for field in fields_of(kind)
    }


def instance(key: str, kind: Any, value: Any) -> Any:
    """A dataclass, from a table of its fields."""
    fields = required_fields(kind)
    return kind(**table(key, value, fields, [name for name in fields if fields[name]]))


def table(
    key: str, value: Any, known: Collection[str], required: Collection[str] = ()
) -> dict[str, Any]:
    """The table under its proper keys. `key` names it in messages, and is empty at the top."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: give one table with keys from {', '.join(known)}, not {value!r}")
    entries: dict[str, Any] = {}
    for spelling, entry in value.items():
        name = re.sub(r"[\s-]+", "_", str(spelling).strip().lower())
        if name not in known:
            raise InputError(f"{within(key, spelling)}: unknown key. {suggestion(name, known)}")
        if name not in entries:
            entries[name] = entry
        elif not key and isinstance(entry, list) and isinstance(entries[name], list):
            entries[name] = entries[name] + entry  # As with [[load]] and then [[Load]].
        else:
            raise InputError(f"{within(key, name)}: it is given twice. Remove one")
    for name in required:
        if name not in entries:
            cure = f"Add `{name} = ...`" if key else f"Add a [{name}] table"
            raise InputError(f"{within(key, name)}: it is missing. {cure}")
    return entries


def within(key: str, name: str) -> str:
    return f"{key}, {name}" if key else name
