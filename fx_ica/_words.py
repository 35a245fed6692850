"""Names, places and counts, as messages give them."""

from typing import Any


def printable(name: str) -> str:
    """The name without the control characters that XML cannot hold."""
    return "".join(letter if letter.isprintable() else " " for letter in name)


def place(point: Any) -> str:
    # Adding zero removes the sign of −0.
    return f"({', '.join(f'{value + 0.0:.4g}' for value in point)})"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
