"""A design as a file for CAD, a cutter or a printer."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fx_ica._atomic import replace_bytes
from fx_ica._errors import InputError, SolveError
from fx_ica._export import abaqus, formats
from fx_ica._export.step import step
from fx_ica._export.subject import Subject
from fx_ica._export.threemf import three_mf
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape
from fx_ica._problem.snapshot import Snapshot
from fx_ica._words import counted


@dataclass(frozen=True)
class Writer:
    """`encode` gives the file, and a sentence for the user or nothing."""

    encode: Callable[[Subject], tuple[bytes, str]]
    dims: tuple[int, ...] = (2, 3)


def export_shape(
    snapshot: Snapshot, path: Path | str, announce: Callable[[str], None] = lambda stage: None
) -> str:
    """Write the shape in the format that the suffix names, and return a line that describes it.

    `announce` is told of each stage as it begins.
    """
    path, layout = Path(path), snapshot.layout
    writer = WRITERS.get(path.suffix.lower())
    if writer is None or layout.dim not in writer.dims:
        *most, last = [suffix for suffix, each in WRITERS.items() if layout.dim in each.dims]
        cause = "a 3D part has no outline" if writer else "the format is not known"
        choices = f"{', '.join(most)} or {last}" if most else last
        raise InputError(f"{path}: {cause}. End the name in {choices}")
    try:
        announce("Cutting the shape")
        part = Part.of(snapshot)
        if not len((kept := part.without_islands()).facets):
            raise InputError("the design has no material. Export another run")
        announce(f"Writing {path.name}")
        shape = kept.mirrored(layout.conditions.symmetry)
        content, remark = writer.encode(Subject(part, shape, snapshot, path.stem))
    except (InputError, SolveError) as error:
        raise type(error)(f"{path}: {error}") from None
    replace_bytes(path, content)
    if islands := _piece_count(part.shape) - _piece_count(kept):
        share = 1 - kept.measures().sum() / part.shape.measures().sum()
        left_out = f"{counted(islands, 'island')} with {100 * share:.2g} % of the material"
        remark = f"Left out as loose: {left_out}. {remark}"
    if layout.conditions.inserts and writer.encode is not abaqus.deck:
        remark = f"The inserts are pieces of this one body. {remark}"
    return f"Wrote {path}: {_description(shape, snapshot)}. {remark}".strip()


def _piece_count(shape: Shape) -> int:
    return int((shape.shell_measures() > 0).sum())


def _description(shape: Shape, snapshot: Snapshot) -> str:
    layout = snapshot.layout
    present = snapshot.density * ~layout.conditions.void
    grey_measure = present @ layout.volumes * 2 ** len(layout.conditions.symmetry)
    shells = shape.shell_measures()
    size = " × ".join(f"{value:.4g}" for value in np.ptp(shape.vertices, axis=0))
    hole = "hole" if shape.vertices.shape[1] == 2 else "closed void"
    origin = (
        "finished"
        if snapshot.finished
        else f"cut at density {np.clip(shape.level, 0, 1):.3f} with "
        f"{100 * shells.sum() / grey_measure:.1f} % of the design's volume"
    )
    return (
        f"{counted(_piece_count(shape), 'piece')} with {counted(int((shells < 0).sum()), hole)}"
        f", {size} across, {origin}"
    )


WRITERS = {
    ".stl": Writer(formats.stl),
    ".inp": Writer(abaqus.deck),
    ".3mf": Writer(three_mf),
    ".step": Writer(step),
    ".stp": Writer(step),
    ".svg": Writer(formats.svg, dims=(2,)),
    ".dxf": Writer(formats.dxf, dims=(2,)),
}
