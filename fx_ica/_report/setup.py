"""The problem that a run solved, as a table and a picture."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fx_ica._child import work_folder
from fx_ica._mesh.geometry import AXES
from fx_ica._pictures.setup import draw_setup
from fx_ica._problem.layout import Layout
from fx_ica._problem.settings import Settings
from fx_ica._report.evidence import Evidence
from fx_ica._report.numbers import shown
from fx_ica._run.reactions import resultant, supports_of
from fx_ica._storage.material_record import record_of
from fx_ica._words import place


def setup_table(found: Evidence) -> dict[str, list[str]]:
    """Lines of text, by their heading."""
    layout = found.run.layout
    table = {
        "Goal": [_goal(found)],
        "Domain": list(_domain(layout)),
        "Material": list(_materials(found)),
        "Supports": [*_supports(found), *_terms(layout, holding=True)],
        "Loads": [*_loads(layout), *_terms(layout, holding=False)],
        "Analysis": list(_analysis(found)),
    }
    return {heading: lines for heading, lines in table.items() if lines}


def setup_picture(layout: Layout, settings: Settings) -> bytes:
    """A stored result has only nodal forces, so each loaded patch gets one arrow."""
    cases = tuple(
        replace(case, resultants=[each[1:] for each in layout.resultants(case.force)])
        for case in layout.conditions.cases
    )
    with work_folder() as work:
        conditions = replace(layout.conditions, cases=cases)
        draw_setup(replace(layout, conditions=conditions), work / "setup.png", settings)
        return (work / "setup.png").read_bytes()


def _goal(found: Evidence) -> str:
    settings = found.run.settings
    if not found.run.history:
        return "none: this is a single analysis"
    if settings.minimize == "volume":
        return "the least volume within the limits"
    if "objective" in settings.others:
        return "the least value of an objective that a script defined"
    if settings.others.get("maximize_contact"):
        return "the largest force on an obstacle"
    if "targets" in found.run.summary:
        return "to follow the targets"
    if any(case.output.any() for case in found.conditions.cases):
        return "the largest displacement of the output"
    return "the least compliance"


def _domain(layout: Layout) -> Iterator[str]:
    conditions, size = layout.conditions, " × ".join(map(shown, np.ptp(layout.points, axis=0)))
    plane = "stress" if conditions.plane_stress else "strain"
    yield size + f", {shown(conditions.thickness)} thick, in plane {plane}" * (layout.dim == 2)
    for axis, position in conditions.symmetry.items():
        yield f"mirrored in the plane {axis} = {position:g}"


def _materials(found: Evidence) -> Iterator[str]:
    for key, material in found.conditions.materials().items():
        record = record_of(material)
        numbers = record.get("fields", {}) | material._properties()
        keys = [f"{name} {shown(value, 6)}" for name, value in numbers.items()]
        law = record.get("model", "an energy that a script defined")
        yield f"{key}: " * (key != "material") + ", ".join([law, *keys])


def _supports(found: Evidence) -> Iterator[str]:
    layout = found.run.layout
    sets = layout.conditions.by_supports()
    for name, _ in supports_of(layout):
        # Pivots, slides and turns have no held components of their own, and are terms.
        number = int(name.split()[1]) if name.startswith("support") else -1
        if not (cases := [case for case, each in sets.items() if number in each.support_numbers]):
            continue
        conditions = sets[cases[0]]
        held = conditions.support_numbers == number
        points = layout.points[held.any(axis=1)]
        low, high = (layout.place(corner) for corner in (points.min(axis=0), points.max(axis=0)))
        line = f"{name} holds {', '.join(AXES[axis] for axis in np.flatnonzero(held.any(axis=0)))}"
        line += f" at {low}" if low == high else f" from {low} to {high}"
        if (motion := np.where(held, conditions.prescribed, 0)[held.any(axis=1)]).any():
            line += f", and is moved by {place(motion[np.abs(motion).sum(axis=1).argmax()])}"
        line += conditions.case_suffix(cases[0] if len(cases) == 1 else None)
        fitted = found.conditions.of_case(cases[0] or 0).support_numbers
        yield line + "; the part does not touch it" * (number not in fitted)


def _terms(layout: Layout, *, holding: bool) -> Iterator[str]:
    """Those that hold the part, as springs do, or else the others."""
    for term in layout.conditions.terms:
        holds = np.any(term.holds()) or term.table in ("support", "rigid")
        for symbol in term.symbols(layout) if holds == holding and term.table != "insert" else ():
            kind = f"{term.table}: " * (term.table not in symbol.label)
            yield kind + symbol.label + layout.conditions.case_suffix(term.case)


def _loads(layout: Layout) -> Iterator[str]:
    conditions = layout.conditions
    for index, case in enumerate(conditions.cases):
        for line in _forces(layout, case.force):
            yield line + conditions.case_suffix(index)


def _forces(layout: Layout, forces: np.ndarray) -> Iterator[str]:
    """Each loaded patch's force, and its moment if that is more than an uneven spread gives."""
    for nodes, centre, _ in layout.resultants(forces):
        on_corners = layout.on_corners(forces)[nodes]
        size = np.abs(on_corners).sum()
        force, moment = resultant(layout.points[nodes] - centre, on_corners)
        line = f"force {place(force * (np.abs(force) > 1e-9 * size))} at {layout.place(centre)}"
        moment = np.atleast_1d(moment)
        moment[np.abs(moment) < 1e-3 * size * np.ptp(layout.points[nodes], axis=0).max()] = 0
        if len(nodes) > 1 and moment.any():
            line += f", with a moment of {place(moment) if layout.dim == 3 else shown(moment[0])}"
        yield line


def _analysis(found: Evidence) -> Iterator[str]:
    run = found.run
    yield "small displacements" if run.settings.linear else "large deformation"
    if run.history:
        iterations = run.summary.get("iterations", len(run.history))
        yield f"optimised in {iterations:,} iterations on {len(run.layout.cells):,} cells"
    if cells := found.findings.get("cells"):
        yield f"verified on {cells:,} quadratic cells that fit the shape"
