"""The mesh that `verify` solves, as an input deck that both Abaqus and CalculiX read."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from fx_ica._errors import InputError
from fx_ica._export.abaqus_constraints import ConstraintCards, Entry
from fx_ica._export.abaqus_contact import meeting_deck
from fx_ica._export.abaqus_materials import _moduli, force_unit, material_card, material_name
from fx_ica._export.subject import Subject
from fx_ica._mesh.geometry import AXES
from fx_ica._part.carrying import part_layout
from fx_ica._part.integrity import integrity
from fx_ica._part.shape import Shape, unit
from fx_ica._physics.mass import deck_densities
from fx_ica._physics.spread_load import SpreadLoad
from fx_ica._problem.inserts import element_sets
from fx_ica._problem.layout import Layout
from fx_ica._problem.snapshot import Snapshot
from fx_ica._problem.term import Cards, Deck
from fx_ica._words import counted

# From Basix's order of a quadratic simplex's nodes.
_NODE_ORDER = {2: [0, 1, 2, 5, 3, 4], 3: [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]}
_NONLINEAR_STEP = "*STEP, NLGEOM, INC=1000", "*STATIC", "0.25, 1., 1.e-5, 0.25"
# CalculiX matches a contact's faces once in an increment, at its start. A twentieth leaves a force
# 3 % too high, so these leave a last, tiny increment.
_CONTACT_STEP = *_NONLINEAR_STEP[:2], "0.0499, 1., 1.e-5, 0.0499"


def deck(subject: Subject) -> tuple[bytes, str]:
    part, snapshot = subject.part, subject.snapshot
    linear = snapshot.settings.linear
    force = force_unit(snapshot, linear=linear)
    numbers = range(len(snapshot.layout.conditions.materials()))
    laws = [material_card(snapshot, linear=linear, unit=force, number=each) for each in numbers]
    remark = " ".join(filter(None, (each for _, each in laws)))
    found = integrity(part)
    if found.failures:
        raise InputError(
            f"the part cannot be analysed, as {'; '.join(found.failures)}. Its shape can still be "
            "exported as .stl"
        )
    layout = fitted = part_layout(part, found)
    layout, turned = _with_nodal_loads(layout, snapshot)
    share = _slice_share(subject.shape, layout)
    if share < 1:
        layout = _sliced(layout, share)
        sliced = (
            f"The thickness, loads and springs are {share:g} times the part's, because CalculiX "
            "gives plane stress only in a thin slice. Displacements and stresses are unchanged."
        )
        remark = f"{remark} {sliced}".strip()
    notes = ([sliced] if share < 1 else []) + turned
    remark = " ".join([remark, *turned]).strip()
    notes += [f"{n[0].upper()}{n[1:]}." for n in found.shortcomings + found.findings["notes"]]
    if dropped := found.findings["dropped"]:
        notes.append(f"Left out as loose: {counted(len(dropped), 'piece')}.")
    notes += [
        f"Only the modelled side of the symmetry plane {axis} = {position:g} is meshed."
        for axis, position in layout.conditions.symmetry.items()
    ]
    lines = [
        "*HEADING",
        f"{_plain(subject.name)}, from fx-ica",
        "** The units are the problem's own.",
    ]
    if force != 1:
        lines[-1] = f"** Lengths are in the problem's unit, and forces in {force:g} times its unit."
    lines += [f"** {_plain(note, 250)}" for note in notes]
    decks = [(term.case, term.deck(layout, force)) for term in layout.conditions.terms]
    if layout.conditions.has_self_contact:
        decks.append((None, meeting_deck(fitted, force)))
    shared = {k: rows for _, each in decks for k, rows in each.material.items()}
    if vibrates := "min_frequency" in snapshot.settings.others:
        shared["*DENSITY"] = []
    lines += [*_mesh(layout), *_sets(layout)]
    lines += _sections(layout, [law for law, _ in laws], shared, force)
    lines += [line for _, each in decks for line in _cards(each.model)]
    # Springs to the ground have at most one element for each unknown.
    elements, stiffness = len(layout.cells) + layout.points.size, 3 * _moduli(snapshot)[0] / force
    constraints = ConstraintCards(layout, stiffness, elements, linear=linear)
    lines += _cards(constraints.cards)
    for case in layout.conditions.by_supports() if vibrates else ():
        own = [entry for _, each in decks for entry in each.held]
        lines += _frequency_step(layout, case or 0, [*constraints.held[case or 0], *own])
    for index, held in enumerate(constraints.held):
        has_history = layout.conditions.supports_vary or layout.conditions.has_contact
        if index and has_history and not linear:
            lines += _unloading(layout, index - 1, decks, constraints.held[index - 1])
        lines += _step(layout, index, decks, held, force, linear=linear)
    summary = f"The deck has {len(layout.cells):,} quadratic cells. {remark}"
    return "\n".join([*lines, ""]).encode("ascii"), summary.strip()


def _with_nodal_loads(layout: Layout, run: Snapshot) -> tuple[Layout, list[str]]:
    """With moments, remote and bearing loads as nodal forces, and a sentence if these are turned.

    CalculiX's distributing coupling does not turn with its nodes, so it would lose the moment.
    """
    conditions, is_turned = layout.conditions, False
    forces = [case.force.copy() for case in conditions.cases]
    for term, former in zip(conditions.terms, run.layout.conditions.terms, strict=True):
        if not (isinstance(term, SpreadLoad) and isinstance(former, SpreadLoad)):
            continue
        for case in range(len(forces)) if term.case is None else [term.case]:
            u = run.displacements[case]
            rotation = None if run.settings.linear else former.rotation(run.layout, u)
            forces[case] += term.nodal_forces(layout, rotation)
            is_turned |= rotation is not None
    conditions = replace(
        conditions,
        terms=tuple(term for term in conditions.terms if not isinstance(term, SpreadLoad)),
        cases=tuple(replace(c, force=f) for c, f in zip(conditions.cases, forces, strict=True)),
    )
    note = (
        "Moments, remote forces and bearing loads are nodal forces, for their regions' rotation "
        "in the run. So they are right at full load only."
    )
    return replace(layout, conditions=conditions), [note] * is_turned


def _slice_share(shape: Shape, layout: Layout) -> float:
    """1, or a power of ten if the part is thicker than one of its members is wide.

    CalculiX solves a plane as a slab, in which such a member is from 2 % to a quarter stiffer.
    """
    if not layout.conditions.plane_stress:
        return 1.0
    normals, tree = unit(shape.on_vertices(shape.areas())), cKDTree(shape.vertices)
    share, width = 1.0, layout.conditions.thickness
    while width > shape.sizes.min() / 2:
        # Past the middle of a member, the nearest vertex is on its other side.
        nearest = tree.query(shape.vertices - width / 2 * normals)[1]
        if (np.einsum("va,va->v", normals, normals[nearest]) < -0.9).any():
            share = 10 ** min(np.floor(np.log10(width / layout.conditions.thickness)), -1)
        width /= 2
    return float(share)


def _sliced(layout: Layout, share: float) -> Layout:
    conditions = layout.conditions
    thinner = replace(
        conditions,
        thickness=share * conditions.thickness,
        terms=tuple(term.carried(nodes=lambda each: share * each) for term in conditions.terms),
        cases=tuple(replace(case, force=share * case.force) for case in conditions.cases),
    )
    return replace(layout, conditions=thinner)


def _mesh(layout: Layout) -> Iterator[str]:
    yield "*NODE, NSET=NALL"
    yield from (_row(number, *point) for number, point in enumerate(layout.points.tolist(), 1))
    kind = "C3D10" if layout.dim == 3 else "CPS6" if layout.conditions.plane_stress else "CPE6"
    yield f"*ELEMENT, TYPE={kind}, ELSET=PART"
    cells = layout.cell_nodes[:, _NODE_ORDER[layout.dim]] + 1
    yield from (_row(number, *nodes) for number, nodes in enumerate(cells.tolist(), 1))


def _sets(layout: Layout) -> Iterator[str]:
    conditions = layout.conditions
    masks = {n: held for case in conditions.by_supports() for n, _, held in _supports(layout, case)}
    for number, case in enumerate(conditions.cases, 1):
        masks[f"LOAD{number}"] = case.force.any(axis=1)
        masks[f"OUTPUT{number}"] = case.output.any(axis=1)
    for name, mask in masks.items():
        if mask.any():
            yield from (f"*NSET, NSET={name}", *_members(mask))
    for name, cells in element_sets(layout).items() if conditions.inserts else ():
        if cells.any():
            yield from (f"*ELSET, ELSET={name}", *_members(cells))


def _members(mask: np.ndarray) -> Iterator[str]:
    numbers = (np.flatnonzero(mask) + 1).tolist()
    return (_row(*numbers[start : start + 10]) for start in range(0, len(numbers), 10))


def _supports(layout: Layout, case: int | None) -> Iterator[tuple[str, int, np.ndarray]]:
    """The name, the axis and the nodes of each set that is held in a load case."""
    conditions = layout.of_case(case).conditions
    numbers = conditions.support_numbers * conditions.locked
    ending = f"{(case or 0) + 1}" * layout.conditions.supports_vary
    for number in np.unique(numbers[numbers > 0]):
        for axis in np.flatnonzero((numbers == number).any(axis=0)):
            name = f"SUPPORT{number}{AXES[axis].upper()}{ending}"
            yield name, int(axis), numbers[:, axis] == number


def _sections(layout: Layout, laws: list[list[str]], shared: Cards, force: float) -> Iterator[str]:
    """Each material with the terms' `shared` cards, and the section of its cells."""
    conditions = layout.conditions
    for number, (name, cells) in enumerate(element_sets(layout).items()):
        if not cells.any():
            continue
        own = dict(shared)
        if "*DENSITY" in own:
            own["*DENSITY"] = [(deck_densities(conditions, force)[number],)]
        if number and "*EXPANSION" in own:
            own["*EXPANSION"] = [(conditions.inserts[number - 1].expansion,)]
        yield from (*laws[number], *_cards(own))
        yield f"*SOLID SECTION, ELSET={name}, MATERIAL={material_name(number)}"
        if layout.dim == 2:
            yield _row(float(conditions.thickness))


def _cards(cards: Cards) -> Iterator[str]:
    for keyword, rows in cards.items():
        yield keyword
        yield from (_row(*row) for row in rows)


def _step(
    layout: Layout,
    index: int,
    decks: list[tuple[int | None, Deck]],
    anchors: list[Entry],
    force: float,
    *,
    linear: bool,
) -> Iterator[str]:
    conditions = layout.conditions.of_case(index)
    case = conditions.cases[index]
    yield f"** Load case {_plain(case.name)}"
    nonlinear = _CONTACT_STEP if conditions.has_contact else _NONLINEAR_STEP
    yield from ("*STEP", "*STATIC") if linear else nonlinear
    if layout.conditions.supports_vary:
        yield "*BOUNDARY, OP=NEW"
    elif conditions.locked.any() or anchors or any(each.held for _, each in decks):
        yield "*BOUNDARY"
    for name, axis, held in _supports(layout, index):
        yield _row(name, axis + 1, axis + 1, conditions.prescribed[held, axis][0])
    yield from (_row(node, axis, axis, value) for node, axis, value in anchors)
    for own_case, each in decks:
        share = float(own_case in (None, index))
        yield from (_row(name, axis, axis, share * value) for name, axis, value in each.held)
    yield from _pair_changes(decks, index)
    forces = [
        (n + 1, axis + 1, case.force[n, axis] / force)
        for n, axis in np.argwhere(case.force).tolist()
    ]
    # One card of each kind, in every step, so that it clears what the step before applied.
    loads: Cards = {"*CLOAD, OP=NEW": forces}
    for own_case, each in decks:
        for keyword, rows in each.step.items():
            loads.setdefault(f"{keyword}, OP=NEW", []).extend(rows * (own_case in (None, index)))
    yield from _cards(loads)
    last = "FREQUENCY=1000"
    yield from ("*NODE FILE", "U, RF", "*EL FILE", "S", f"*NODE PRINT, NSET=NALL, {last}", "U")
    yield "*END STEP"


def _pair_changes(decks: list[tuple[int | None, Deck]], index: int) -> Iterator[str]:
    """Every contact pair acts until it is removed."""
    for case, each in decks:
        acts, acted = case in (None, index), not index or case in (None, index - 1)
        if each.pairs and acts != acted:
            change = f"*MODEL CHANGE, TYPE=CONTACT PAIR, {'ADD' if acts else 'REMOVE'}"
            yield from _cards({change: list(each.pairs)})


def _unloading(
    layout: Layout, index: int, decks: list[tuple[int | None, Deck]], anchors: list[Entry]
) -> Iterator[str]:
    """A step back to rest, with no output. In 2D, CalculiX lets go of a support all at once."""
    yield from (
        "** Back to rest, before the supports or contacts change",
        *_NONLINEAR_STEP,
        "*BOUNDARY",
    )
    yield from (_row(name, axis + 1, axis + 1, 0.0) for name, axis, _ in _supports(layout, index))
    held = [*anchors, *(entry for _, each in decks for entry in each.held)]
    yield from (_row(node, axis, axis, 0.0) for node, axis, _ in held)
    loads = dict.fromkeys(["*CLOAD", *(keyword for _, each in decks for keyword in each.step)])
    yield from (f"{keyword}, OP=NEW" for keyword in loads)
    yield from ("*NODE PRINT, NSET=NALL, FREQUENCY=0", "U", "*END STEP")


def _frequency_step(layout: Layout, index: int, anchors: list[tuple]) -> Iterator[str]:
    """With a load case's supports, before any load."""
    yield from (
        "** The lowest natural frequencies",
        "*STEP",
        "*FREQUENCY",
        "6",
        "*BOUNDARY, OP=NEW",
    )
    yield from (_row(name, axis + 1, axis + 1, 0.0) for name, axis, _ in _supports(layout, index))
    yield from (_row(node, axis, axis, 0.0) for node, axis, _ in anchors)
    yield "*END STEP"


def _row(*fields: object) -> str:
    """CalculiX reads 20 characters of a number, and takes one with no point for an integer."""
    return ", ".join(f"{each:.12e}" if isinstance(each, float) else str(each) for each in fields)


def _plain(text: str, most: int = 60) -> str:
    return "".join(c if " " <= c <= "~" and c != "*" else "?" for c in text)[:most]
