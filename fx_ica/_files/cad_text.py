"""What the text of a CAD file says before OpenCASCADE reads it: its format, unit and names."""

import re
from dataclasses import dataclass, field

import numpy as np

from fx_ica._errors import InputError
from fx_ica._files.text import decode

FORMATS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges"}
FORMATS |= {".brep": "brep", ".brp": "brep", ".geo": "geo"}

_STRING = r"'(?:[^']|'')*+'"
_STATEMENT = re.compile(rf"#(\d+)\s*=\s*((?:[^';]++|{_STRING})*+);")
_IGES_UNITS = {1: "inch", 2: "millimetre", 4: "foot", 5: "mile", 6: "metre", 7: "kilometre"}
_IGES_UNITS |= {8: "mil", 9: "micrometre", 10: "centimetre", 11: "microinch"}
_FACES, _BODIES = ("ADVANCED_FACE", "FACE_SURFACE"), ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS")
_NO_NAME = re.compile(r"(?i)none|unnamed|#?\d*|open cascade.*|solid|compound|shapes|=>.*")
# Shades of red and of green, far enough apart to survive rounding to 8 bits, with or without
# the gamma correction that OpenCASCADE applies. Blue is constant, and shows which it was.
_SHADES = np.linspace(0.4, 1, 48)


@dataclass(frozen=True)
class CadText:
    """Gmsh drops the names of faces and bodies, and keeps colours. So `data` has each face painted
    by its position in `names`, which holds pairs of the face's name and its body's.
    """

    data: bytes
    unit: str | None = None
    names: list[tuple[str, str]] = field(default_factory=list)

    def names_of(self, colour: list[int]) -> tuple[str, str]:
        red, green, blue, _ = (np.array(colour) + 0.25) / 255
        shades = _SHADES if blue > 0.4 else ((_SHADES + 0.055) / 1.055) ** 2.4
        index = sum(
            len(shades) ** power * int(np.abs(shades - value).argmin())
            for power, value in enumerate((red, green))
        )
        return self.names[index] if 0.1 < blue < 0.6 and index < len(self.names) else ("", "")


def is_name(name: str) -> bool:
    """Not what a CAD program writes when the user gave none."""
    return not _NO_NAME.fullmatch(name.strip())


def checked(kind: str, data: bytes) -> CadText:
    text = decode(data)
    if not text.strip():
        raise InputError("it is empty. Export the part again")
    if kind == "step":
        return _step(data.decode("latin-1") if "\ufffd" in text and b"\0" not in data else text)
    if kind == "iges":
        return _iges(data.decode("latin-1") if b"\0" not in data else text)
    if kind == "geo":
        return CadText(text.encode())
    if "CASCADE Topology" not in text[:1000]:
        raise InputError("it is not a BREP file in OpenCASCADE's text format. Export it as STEP")
    return CadText("\n".join(line.rstrip() for line in text.split("\n")).encode())


def _step(text: str) -> CadText:
    start = text.upper().find("ISO-10303-21", 0, 10_000)
    if start < 0:
        raise InputError("it is not a STEP file, which starts with ISO-10303-21. Export it again")
    # Line breaks mean nothing, even within a name.
    text = re.sub(rf"(?s)({_STRING})|/\*.*?\*/", r"\1", re.sub("[\r\n]", "", text[start:]))
    if "END-ISO-10303-21" not in text[12:].upper():
        raise InputError("it is cut short: END-ISO-10303-21 is missing. Copy or export it again")
    entities = dict(_STATEMENT.findall(text))
    links = {
        key: re.findall(r"#(\d+)", re.sub(_STRING, "", each)) for key, each in entities.items()
    }
    for key, targets in links.items():
        if lost := [each for each in targets if each not in entities and int(each)]:
            raise InputError(
                f"it is damaged: #{key} refers to #{lost[0]}, which is missing. Export it again"
            )
    kinds = {key: each.partition("(")[0].strip().upper() for key, each in entities.items()}
    names = {key: (_name(entities[key]), "") for key, kind in kinds.items() if kind in _FACES}
    for body in (key for key, kind in kinds.items() if kind in _BODIES):
        for face in (face for shell in links[body] for face in links[shell] if face in names):
            names[face] = names[face][0], _name(entities[body])
    listed = list(dict.fromkeys([("", ""), *names.values()]))[: len(_SHADES) ** 2]
    contexts = [k for k, each in entities.items() if "GEOMETRIC_REPRESENTATION_CONTEXT" in each]
    if len(listed) > 1 and contexts:
        for key, each in entities.items():
            if "STYLED_ITEM" in re.sub(_STRING, "", each):
                entities[key] = "CARTESIAN_POINT('',(0.,0.,0.))"
        numbers = {pair: number for number, pair in enumerate(listed)}
        _paint(entities, {face: numbers.get(pair, 0) for face, pair in names.items()}, contexts[0])
    head = text[: match.start()] if (match := _STATEMENT.search(text)) else text
    lines = "".join(f"#{key}={each};\n" for key, each in entities.items())
    content = f"{head}\n{lines}ENDSEC;\nEND-ISO-10303-21;\n"
    return CadText(content.encode(), _step_unit(entities, links), listed if len(listed) > 1 else [])


def _paint(entities: dict[str, str], faces: dict[str, int], context: str) -> None:
    last = max(map(int, entities))

    def add(entity: str) -> str:
        nonlocal last
        last += 1
        entities[str(last)] = entity
        return f"#{last}"

    styles = {}
    for number in set(faces.values()):
        green, red = _SHADES[list(divmod(number, len(_SHADES)))]
        link = add(f"COLOUR_RGB('',{red:.6f},{green:.6f},0.5)")
        for wrapper in (
            *("FILL_AREA_STYLE_COLOUR('',{})", "FILL_AREA_STYLE('',({}))"),
            *("SURFACE_STYLE_FILL_AREA({})", "SURFACE_SIDE_STYLE('',({}))"),
            *("SURFACE_STYLE_USAGE(.BOTH.,{})", "PRESENTATION_STYLE_ASSIGNMENT(({}))"),
        ):
            link = add(wrapper.format(link))
        styles[number] = link
    items = ",".join(add(f"STYLED_ITEM('',({styles[n]}),#{face})") for face, n in faces.items())
    add(f"MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',({items}),#{context})")


def _name(entity: str) -> str:
    """The first string, with STEP's escapes undone."""

    def unescape(match: re.Match[str]) -> str:
        wide, byte, shifted = match.groups()
        if wide:
            return bytes.fromhex(wide).decode("utf-16-be", errors="replace")
        return chr(int(byte, 16)) if byte else chr(ord(shifted) + 128) if shifted else "\\"

    found = re.search(_STRING, entity)
    name = found[0][1:-1].replace("''", "'") if found else ""
    escapes = r"\\X2\\((?:[\dA-F]{4})+)\\X0\\|\\X\\([\dA-F]{2})|\\S\\([ -~])|\\\\"
    return re.sub(escapes, unescape, name).strip() if is_name(name) else ""


def _step_unit(entities: dict[str, str], links: dict[str, list[str]]) -> str | None:
    """Parts of an assembly may each have their own."""
    contexts = [key for key, each in entities.items() if "GLOBAL_UNIT_ASSIGNED_CONTEXT" in each]
    units: dict[str, None] = {}
    for entity in (entities.get(key, "") for context in contexts for key in links[context]):
        if "LENGTH_UNIT" in entity:
            prefix = re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.)?", entity)
            units[f"{prefix[1] or ''}metre".lower() if prefix else _name(entity).lower()] = None
    return " and ".join(units) or None


def _iges(text: str) -> CadText:
    lines = [line for line in re.split("[\r\n]+", text.removeprefix("ï»¿")) if line.strip()]
    # Writers count the columns of UTF-8 in bytes, or in letters.
    lines = [
        line.encode("latin-1", "replace").decode(errors="replace") if line[80:].strip() else line
        for line in lines
    ]
    sections = {line[72:73] for line in lines}
    if "G" not in sections:
        raise InputError("it is not an IGES file with lines of 80 columns. Export it as STEP")
    if "T" not in sections:
        raise InputError("it is cut short: its last line is missing. Copy or export it again")
    if odd := [line for line in lines if len(line.rstrip()) != 80 and line.strip("\x1a")]:
        raise InputError(f"it is damaged: {odd[0][:40]!r} is not 80 columns long. Export it again")
    rest = "".join(line[:72] for line in lines if line[72:73] == "G")
    separator, values = rest[2] if rest.startswith("1H") else ",", []
    for _ in range(15):
        # A string is its length, an H, and that many characters.
        string = re.match(r"\s*(\d+)H", rest)
        start, skipped = (string.end(), int(string[1])) if string else (0, 0)
        end = rest.find(separator, start + skipped)
        values.append(rest[start:end].strip())
        rest = rest[end + 1 :]
    unit = _IGES_UNITS.get(int(values[13]) if values[13].isdecimal() else 1, values[14].lower())
    return CadText("\n".join([*lines, ""]).encode("latin-1", errors="replace"), unit)
