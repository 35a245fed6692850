"""The text of an Abaqus or CalculiX deck, as cards: a keyword, its parameters and its data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fx_ica._errors import InputError
from fx_ica._files.text import decode, read_bytes

# Files that include each other many times over would otherwise never end.
_MOST_INCLUDES, _DEEPEST = 10_000, 50
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_MORE_PARAMETERS = re.compile(r"(?i)[a-z][\w ]*=|(generate|internal|unsorted)\s*(,|$)")


@dataclass
class Card:
    """`keyword` and the parameters' names are in upper case with no spaces."""

    keyword: str
    title: str
    parameters: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)

    def error(self, cause: str) -> InputError:
        return InputError(f"*{self.title} at {self.place}: {cause}")

    def need(self, name: str) -> str:
        if not self.parameters.get(name):
            raise self.error(f"{name}= is missing. Add it")
        return self.parameters[name]

    def rows(self) -> Iterator[list[str]]:
        return map(fields, self.lines)

    def numbers(self, line: str) -> list[float]:
        """An empty field is zero, and an exponent may be Fortran's."""
        words = line.rstrip(", \t").split(",") if "," in line else line.split()
        try:
            return [float(word.lower().replace("d", "e").strip() or 0) for word in words]
        except ValueError:
            raise self.error(f"{line[:60]!r} is not a row of numbers. Correct it") from None


def fields(line: str) -> list[str]:
    words = _FIELD.findall(line) if '"' in line else line.split(",")
    return [word.strip().strip('"') for word in words if word.strip()]


def read_cards(path: Path) -> list[Card]:
    """With every included file in its place."""
    cards: list[Card] = []
    _read(path, cards, [], [])
    return cards


def _read(path: Path, cards: list[Card], open_files: list[Path], seen: list[Path]) -> None:
    lines = decode(read_bytes(path)).split("\n")
    open_files = [*open_files, path]
    continued = -1
    for number, raw in enumerate(lines):
        line = raw.strip().lstrip("\ufeff")
        if number <= continued or not line or line.startswith("**"):
            continue
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(line)
            continue
        for further in range(number + 1, len(lines)):
            more = lines[further].strip()
            if not line.endswith(",") or more and not _MORE_PARAMETERS.match(more):
                break
            line, continued = line + more, further
        card = _card(line, f"line {number + 1}" + f" of {path.name}" * (len(open_files) > 1))
        if card.keyword != "INCLUDE":
            cards.append(card)
        if card.keyword == "INCLUDE" or (
            card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.parameters
        ):
            seen.append(_included(card, open_files))
            if len(seen) > _MOST_INCLUDES or len(open_files) > _DEEPEST:
                raise card.error("too many files are included. Save the mesh as one file")
            _read(seen[-1], cards, open_files, seen)


def _card(line: str, place: str) -> Card:
    title, *rest = _FIELD.findall(line[1:]) or [""]
    pairs = (word.partition("=") for word in rest)
    parameters = {_squeezed(name): value.strip().strip("\"'") for name, _, value in pairs}
    return Card(_squeezed(title), " ".join(title.upper().split()), parameters, place)


def _squeezed(word: str) -> str:
    return "".join(word.upper().split())


def _included(card: Card, open_files: list[Path]) -> Path:
    """Beside the file that names it or the main one, in any letter case as on Windows."""
    name = card.need("INPUT").replace("\\", "/")
    folders = (open_files[-1].parent, open_files[0].parent)
    # A deck from another computer may have that one's whole paths.
    paths = [folder / each for each in (name, name.rpartition("/")[2]) for folder in folders]
    try:
        found = next((path for path in map(_in_any_case, paths) if path.is_file()), None)
    except (OSError, ValueError):
        found = None
    if found is None:
        raise card.error(f"there is no file {name!r}. Put it beside the deck")
    if any(found.samefile(path) for path in open_files):
        cycle = " → ".join(path.name for path in [*open_files, found])
        raise card.error(f"the files include each other in a cycle ({cycle}). Remove one *INCLUDE")
    return found


def _in_any_case(path: Path) -> Path:
    if path.exists() or path.parent == path:
        return path
    folder = _in_any_case(path.parent)
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return next((each for each in entries if each.name.lower() == path.name.lower()), path)
