"""A part as a STEP solid.

A flat part, or one with one section all along, is a prism with lines, circles and splines for its
walls. An extruded body in any other domain repeats the part's Booleans in OpenCASCADE. A free 3D
part needs none: its faces are read from its shape, as planes, cylinders, cones and spline patches.
"""

import json
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fx_ica._child import ChildFailure, run_child, work_folder
from fx_ica._errors import SolveError
from fx_ica._export import operands
from fx_ica._export.brep import step_text
from fx_ica._export.operands import Operand
from fx_ica._export.patches import patchwork
from fx_ica._export.sections import Prism, flat_prism, nested, prism_along
from fx_ica._export.splines import cross, curves_of
from fx_ica._export.subject import Subject
from fx_ica._export.surfaces import exact_surfaces
from fx_ica._export.threemf import IN_MILLIMETRES
from fx_ica._mesh import geometry
from fx_ica._part.shape import Shape

_WRITER = Path(__file__).with_name("step_writer.py")
# Of a cell: how far a spline may stray. The next is tried if walls cross or the volume is off.
_WALL_TOLERANCES = (0.04, 0.005, 0)
# The same for the cage of a free surface's patches.
_CAGE_TOLERANCES = (0.14, 0.11, 0.08, 0.05)
_VOLUME_TOLERANCE = 0.01
_SECONDS = 300


def step(subject: Subject) -> tuple[bytes, str]:
    shape, cause = subject.shape, "its outline crosses itself"
    wanted, count = shape.measures().sum(), int((shape.shell_measures() > 0).sum())
    wanted *= subject.thickness
    for describe, note, spare in _attempts(subject):
        try:
            with work_folder() as work:
                request = {"request": json.dumps(describe())}
                volumes = run_child(_WRITER, work, request, seconds=_SECONDS)["volumes"]
                text = (work / "part.step").read_text("latin-1")
        except ChildFailure as failure:
            cause = f"its solid could not be built ({failure})"
            continue
        share = volumes[:count].sum() / wanted
        if (len(volumes) == count or spare) and abs(share - 1) < _VOLUME_TOLERANCE:
            remark = f"{note}The solid has {100 * share:.1f} % of that shape's volume."
            return _titled(text, subject.name).encode("latin-1"), f"{remark} {IN_MILLIMETRES}"
        cause = f"it gave {len(volumes)} solids with {100 * share:.1f} % of its volume"
    raise SolveError(
        f"the part cannot be written as STEP, since {cause}. Export it as .3mf or .stl"
    )


def _attempts(subject: Subject) -> Iterator[tuple[Callable[[], Operand], str, bool]]:
    """From the best to the safest: a request, a note on it, and whether it has further solids."""
    part, shape = subject.part, subject.shape
    if prism := _prism(subject):
        size, faces = max(float(np.median(shape.sizes)), part.field.cell), nested(prism.loops)
        for tolerance in _WALL_TOLERANCES:
            curves = [[curves_of(loop, size, tolerance * size) for loop in face] for face in faces]
            if not cross([loop for face in curves for loop in face]):
                specs = [[[curve.spec for curve in loop] for loop in face] for face in curves]
                turn = Rotation.from_matrix(prism.frame.T).as_rotvec().tolist()
                yield partial(dict, faces=specs, ends=prism.ends, rotation=turn), "", False
    if shape.dim == 2:
        return
    planes = [
        [*np.eye(3)[geometry.AXES.index(axis)], -position]
        for axis, position in part.layout.conditions.symmetry.items()
    ]

    def extruded() -> Operand:
        domain, solid, void = operands.bounds(part)
        within = {"common": [{"union": [operands.body(part), solid]}, domain]}
        pieces = _pieces(part.without_islands())
        return {"less": [within, void], "pieces": pieces, "mirrors": planes}

    def patched(numbers: np.ndarray, tolerance: float) -> Operand:
        work = patchwork(shape, numbers, surfaces, tolerance * part.field.cell)
        return {"step": step_text(work, surfaces)}

    def with_interfaces(tolerance: float) -> Operand:
        domain, solid, void = operands.bounds(part)
        interfaces = {"less": [{"common": [solid, domain]}, void], "mirrors": planes}
        return {"beside": [patched(none, tolerance), interfaces]}

    if part.rules.extrusion is not None:
        yield extruded, "", False
    numbers, surfaces = exact_surfaces(part, shape)
    for tolerance in _CAGE_TOLERANCES:
        yield partial(patched, numbers, tolerance), "", False
    none = np.full(len(numbers), -1)
    note = "The exact faces could not be joined to it, so all its faces are splines"
    for tolerance in _CAGE_TOLERANCES[1::2]:
        if part.layout.conditions.solid.any():
            more = ", and the exact solid regions are separate solids that overlap it. "
            yield partial(with_interfaces, tolerance), note + more, True
        yield partial(patched, none, tolerance), f"{note}. ", False


def _prism(subject: Subject) -> Prism | None:
    shape, along = subject.shape, subject.part.rules.extrusion
    if shape.dim == 2:
        return flat_prism(shape, subject.thickness)
    found = (prism_along(shape, each) for each in (np.eye(3) if along is None else [along]))
    return next(filter(None, found), None)


def _pieces(shape: Shape) -> list[list[float]]:
    """The centre and the cube root of the volume of each outer shell."""
    shells = geometry.components(shape.facets, len(shape.vertices))[shape.facets[:, 0]]
    measures = shape.measures()
    centres = (shape.vertices[shape.facets].sum(axis=1) + shape.vertices[0]) / 4
    volumes = np.bincount(shells, measures)
    moments = np.column_stack([np.bincount(shells, measures * each) for each in centres.T])
    return np.column_stack([moments / volumes[:, None], np.cbrt(volumes)])[volumes > 0].tolist()


def _titled(text: str, name: str) -> str:
    """Name the part, and write the header's three entities in the order of ISO 10303-21."""
    plain = re.sub(r"[^\w .-]", "_", name, flags=re.ASCII)
    data = text.partition("ENDSEC;")[2]
    data = re.sub(r"'Open CASCADE STEP translator [\d.]+ \d+", f"'{plain}", data)
    now = datetime.now().isoformat(timespec="seconds")
    header = [
        "FILE_DESCRIPTION(('An optimised part'),'2;1');",
        f"FILE_NAME('{plain}','{now}',(''),(''),'Open CASCADE','fx-ica','');",
        "FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'));",
    ]
    return "\n".join(["ISO-10303-21;", "HEADER;", *header, "ENDSEC;"]) + data
