"""What viewer.js needs to draw a part, and the library that it draws with."""

import base64
import gzip
from collections.abc import Iterator
from importlib.metadata import distribution
from typing import Any

import numpy as np

from fx_ica._report.evidence import Evidence
from fx_ica._report.numbers import shown
from fx_ica._report.surface import Surface
from fx_ica._run.reactions import supports_of

_MOST_LABELS = 3


def scene(found: Evidence, surface: Surface) -> dict[str, Any]:
    """Plain JSON. It holds none of a user's words, since Plotly would read those as markup."""
    origin = surface.vertices.min(axis=0)
    return {
        "flat": found.run.layout.dim == 2,
        "origin": origin.tolist(),
        "vertices": _packed((surface.vertices - origin).T, "<f4"),
        "triangles": _packed(surface.triangles.T, "<u4"),
        "peak": found.peak_stress,
        "magnification": _magnification(surface),
        "worstCase": int(surface.stresses.max(axis=1).argmax()) if found.part else None,
        "cases": [
            {
                "motions": _packed(motions.T, "<f4"),
                "stresses": _packed(stresses, "<f4"),
                "labels": [_label(surface, *each) for each in _places(found, index)],
            }
            for index, (motions, stresses) in enumerate(
                zip(surface.motions, surface.stresses, strict=True)
            )
        ],
    }


def plotly() -> tuple[str, str]:
    """The packed source of plotly.js, and its licence, which must go wherever that goes."""
    from plotly.offline import get_plotlyjs  # It is slow to load.

    source, package = get_plotlyjs(), distribution("plotly")
    licences = [file for file in package.files or () if file.name == "LICENSE.txt"]
    notice = source[: source.index("*/")].replace("/**", "").replace("* ", "").strip()
    texts = [file.read_text("utf-8") for file in licences if ".dist-info" in file.parts[0]]
    return _compressed(source.encode()), "\n\n".join([notice, *texts])


def _magnification(surface: Surface) -> float:
    """The most of 1, 2, 5, 10, ... with which the part moves by at most a tenth of its size."""
    motion = np.linalg.norm(surface.motions, axis=2).max(initial=0)
    factors = np.outer(10.0 ** np.arange(12), [1, 2, 5]).ravel()
    fits = (factors * motion <= 0.1 * np.ptp(surface.vertices, axis=0).max()) & (motion > 0)
    return float(factors[fits].max(initial=1))


def _places(found: Evidence, case: int) -> Iterator[tuple[str, np.ndarray]]:
    """The undeformed places that get a label in a load case."""
    assert found.part is not None
    layout, stresses = found.part.layout, found.part.von_mises[case]
    if not found.left_out:
        centre = layout.points[layout.cells[stresses.argmax()]].mean(axis=0)
        yield f"peak {shown(stresses.max())}", centre
    for peak in found.left_out[:_MOST_LABELS]:
        yield "does not count", np.array(peak["at"])
    for name, held in supports_of(layout):
        if name.startswith("support"):
            points = layout.points[held.any(axis=1)]
            yield name, points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]


def _label(surface: Surface, text: str, place: np.ndarray) -> dict[str, Any]:
    """It moves with the nearest vertex, which in 2D is one of the top face."""
    point = place if len(place) == 3 else [*place, surface.vertices[:, 2].max()]
    return {"text": text, "vertex": int(np.linalg.norm(surface.vertices - point, axis=1).argmin())}


def _packed(values: np.ndarray, kind: str) -> str:
    return _compressed(np.ascontiguousarray(values, dtype=kind).tobytes())


def _compressed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()
