"""Whether a part holds together, and still reaches its supports, loads and ports."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fx_ica._mesh import geometry, pieces
from fx_ica._part.hinges import hinges
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.term import Remarks
from fx_ica._words import place

# In cell sizes. The cut often takes the corner that is under a point load.
_REACH = 2.0
# A loose share of the material that is more than a speck, and so was meant to do something.
MOST_LOOSE = 0.1
_MOST_PLACES = 3


@dataclass(frozen=True, kw_only=True)
class Integrity:
    """What holds, and what does not.

    Attributes:
        piece_of: For each node of the run's mesh, the held piece that it lies in, or −1.
        conditions: The run's, with whatever lost all its material moved to the nearest. The facet
            arrays of its terms are on the shape's facets.
        facet_values: (facet of the shape, column): all those arrays, in order.
        failures: Why the part cannot work, as clauses.
        shortcomings: Why it is not the part that was designed, though the rest can be analysed.
        findings: Its pieces, hinges, dropped pieces and notes, for the user.
    """

    piece_of: np.ndarray
    conditions: Conditions
    facet_values: np.ndarray
    failures: list[str]
    shortcomings: list[str]
    findings: dict[str, Any]

    def held(self, shape: Shape) -> Shape:
        """The part's shape without its loose pieces."""
        return shape.only(self.piece_of[shape.nodes[shape.facets[:, 0]]] >= 0)


def places(points: list[Any], extent: float) -> str:
    more = f" and {len(points) - _MOST_PLACES} more" if len(points) > _MOST_PLACES else ""
    return ", ".join(place(point, extent) for point in points[:_MOST_PLACES]) + more


def integrity(part: Part) -> Integrity:
    layout, every_piece = part.layout, part.pieces()
    conditions, piece_of = layout.conditions, every_piece.copy()
    # Springs follow the material and also hold it, so dropping a piece can loosen another.
    while True:
        mover = _Mover(layout, piece_of >= 0, part.sizes)
        terms = [
            term.carried(nodes=partial(mover.moved, term.table, needed=term.is_load))
            for term in conditions.terms
        ]
        loose = _loose(layout.points, piece_of, replace(conditions, terms=tuple(terms)).held)
        if not loose.any():
            break
        piece_of[loose] = -1
    shape, cases = part.shape, []
    for index, case in enumerate(conditions.cases):
        suffix = conditions.case_suffix(index)
        force = mover.moved(f"load{suffix}", case.force)
        cases.append(replace(case, force=force, output=mover.moved(f"output{suffix}", case.output)))
    remarks = Remarks(mover.failures, mover.notes)
    terms = [
        t.on_shape(part, piece_of >= 0, conditions.case_suffix(t.case), remarks) for t in terms
    ]
    mover.check_supports()
    probes = {key: mover.moved(key, each, needed=False) for key, each in conditions.probes.items()}
    conditions = replace(conditions, terms=tuple(terms), cases=tuple(cases), probes=probes)

    facet_pieces = piece_of[shape.nodes[shape.facets[:, 0]]]
    kept = facet_pieces >= 0
    driven = [_driven(conditions, case, piece_of, facet_pieces) for case in range(len(cases))]
    dropped = _dropped(shape, every_piece, kept)
    failures = mover.failures + _stranded_outputs(
        replace(layout, conditions=conditions), piece_of, driven
    )
    shortcomings = _unjoined_solids(layout, every_piece, part.sizes)
    if not kept.any():
        failures, shortcomings = ["the supports hold no piece of it"], []
    elif (share := sum(each["share"] for each in dropped)) > MOST_LOOSE:
        shortcomings.insert(0, f"{100 * share:.0f} % of its material is loose")
    elif not failures and (share := _idle_share(part, piece_of, driven)) > MOST_LOOSE:
        failures.append(f"{100 * share:.0f} % of its material is cut off from the load")
    findings = {
        "pieces": int(every_piece.max()) + 1,
        "hinges": hinges(shape.only(kept), conditions.symmetry) if kept.any() else [],
        "dropped": dropped,
        "notes": mover.notes,
    }
    columns = [each for term in terms for each in term.arrays("facets").values()]
    return Integrity(
        piece_of=piece_of,
        conditions=conditions,
        facet_values=np.column_stack([np.zeros((len(kept), 0)), *columns]),
        failures=failures,
        shortcomings=shortcomings,
        findings=findings,
    )


def regions(layout: Layout, values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The axis and the nodes of each patch in which a node array has one sign."""
    for axis, sign in np.ndindex(layout.dim, 2):
        marked = values[:, axis] > 0 if sign else values[:, axis] < 0
        if marked.any():
            yield from ((axis, nodes) for nodes in geometry.patches(layout.cells, marked))


def _loose(points: np.ndarray, piece_of: np.ndarray, held: np.ndarray) -> np.ndarray:
    firm = [
        piece
        for piece in np.unique(piece_of[held.any(axis=1) & (piece_of >= 0)])
        if (nodes := piece_of == piece).sum() > 1
        and not pieces.free_rigid_motion(points[nodes], held[nodes])
    ]
    return (piece_of >= 0) & ~np.isin(piece_of, firm)


def _driven(
    conditions: Conditions, case: int, piece_of: np.ndarray, facet_pieces: np.ndarray
) -> np.ndarray:
    """The pieces that something loads or moves in a load case."""
    if conditions.is_loaded_everywhere or conditions.has_contact:
        return np.unique(piece_of[piece_of >= 0])
    loads = [term for term in conditions.terms_of(case) if term.is_load]
    amounts = [conditions.of_case(case).prescribed, conditions.cases[case].force]
    amounts += [each for term in loads for each in term.arrays("nodes").values()]
    found = [facet_pieces[each != 0] for term in loads for each in term.arrays("facets").values()]
    driven = np.setdiff1d(np.concatenate([piece_of[np.any(amounts, axis=(0, 2))], *found]), -1)
    # A rigid body passes the load on, perhaps to another one.
    bodies = [term for term in conditions.constraints if term.ties]
    for body in bodies * len(bodies):
        own = np.setdiff1d(piece_of[body.mask], -1)
        if np.isin(own, driven).any() or body.driven_nodes(conditions.of_case(case)).any():
            driven = np.union1d(driven, own)
    return driven


def _stranded_outputs(layout: Layout, piece_of: np.ndarray, driven: list[np.ndarray]) -> list[str]:
    found = [
        layout.place_of(nodes)
        for case, own in zip(layout.conditions.cases, driven, strict=True)
        for _, nodes in regions(layout, case.output)
        if not np.isin(piece_of[nodes], own).any()
    ]
    return [f"the output at {where} is cut off from the load" for where in dict.fromkeys(found)]


def _unjoined_solids(layout: Layout, piece_of: np.ndarray, sizes: np.ndarray) -> list[str]:
    """A support may hold a solid region, such as a screw's ring, that nothing else reaches."""
    inside = piece_of >= 0
    main = np.bincount(piece_of[inside], sizes[inside] ** layout.dim, 1).argmax()
    apart = layout.solid_nodes() & inside & (piece_of != main)
    centres = [layout.points[apart & (piece_of == p)].mean(0) for p in np.unique(piece_of[apart])]
    where = places(centres, layout.extent)
    return [f"the solid region at {where} is not joined to the rest"] * bool(centres)


def _idle_share(part: Part, piece_of: np.ndarray, driven: list[np.ndarray]) -> float:
    """Of the material that the design placed, in pieces that are held but take no load."""
    idle = (piece_of >= 0) & ~part.layout.solid_nodes() & ~np.isin(piece_of, np.concatenate(driven))
    volumes = part.sizes**part.layout.dim
    return float(volumes[idle].sum() / volumes[piece_of >= 0].sum())


def _dropped(shape: Shape, piece_of: np.ndarray, kept: np.ndarray) -> list[dict[str, Any]]:
    measures = shape.measures()
    labels = np.unique(piece_of[shape.nodes[shape.facets[~kept, 0]]], return_inverse=True)[1]
    # The centre of the cone that a facet spans with the first vertex.
    cones = (shape.vertices[shape.facets[~kept]].sum(axis=1) + shape.vertices[:1]) / (shape.dim + 1)
    totals = np.bincount(labels, measures[~kept])
    moments = np.column_stack([np.bincount(labels, each * measures[~kept]) for each in cones.T])
    return [
        {"at": moments[piece] / totals[piece], "share": totals[piece] / measures.sum()}
        for piece in np.argsort(-totals, kind="stable")
        if totals[piece] > 0
    ]


class _Mover:
    """Finds what acts where no material is left, moves it if it can, and records what it did."""

    def __init__(self, layout: Layout, present: np.ndarray, sizes: np.ndarray) -> None:
        self._layout, self._present, self._sizes = layout, present, sizes
        self.notes: list[str] = []
        self.failures: list[str] = []

    def moved(self, name: str, values: np.ndarray, *, needed: bool = True) -> np.ndarray:
        points, result = self._layout.points, values.copy()
        for axis, nodes in regions(self._layout, values):
            column = values[nodes, axis]
            centre = np.average(points[nodes], axis=0, weights=column)
            subject = f"the {name} at {self._layout.place(centre)}"
            lost = column[~self._present[nodes]].sum() / column.sum()
            if self._present[nodes].any():
                if lost > 0:
                    self._say(
                        f"{subject} has lost {100 * lost:.2g} % of its material, and the rest "
                        "takes its total"
                    )
                continue
            result[nodes, axis] -= column
            if (nearest := self._nearest(centre, nodes)) is None:
                self._say(f"{subject} has lost all its material", fatal=needed)
            else:
                result[nearest, axis] += column.sum()
                where = self._layout.place(points[nearest])
                self._say(f"{subject} has lost all its material, and was moved to {where}")
        return result

    def check_supports(self) -> None:
        conditions = self._layout.conditions
        for number in np.unique(conditions.support_numbers[conditions.fixed]):
            held = conditions.support_numbers == number
            if not held[self._present].any() and not self._is_met_plane(held):
                centre = self._layout.points[held.any(axis=1)].mean(axis=0)
                self._say(
                    f"the support at {self._layout.place(centre)} has lost all its material",
                    fatal=bool(conditions.prescribed[held].any()),
                )

    def _is_met_plane(self, held: np.ndarray) -> bool:
        """A symmetry plane has only the nodes that no support holds, so the part may miss those."""
        layout = self._layout
        for name, position in layout.conditions.symmetry.items():
            axis = geometry.AXES.index(name)
            on_plane = np.abs(layout.points[:, axis] - position) < 1e-6 * layout.extent
            if (
                held[on_plane, axis].sum() == held.sum()
                and not layout.conditions.prescribed[held].any()
            ):
                return bool(on_plane[self._present].any())
        return False

    def _nearest(self, centre: np.ndarray, nodes: np.ndarray) -> int | None:
        distances = np.linalg.norm(self._layout.points - centre, axis=1)
        distances[~self._present] = np.inf
        nearest = int(distances.argmin())
        return nearest if distances[nearest] <= _REACH * self._sizes[nodes].max() else None

    def _say(self, message: str, *, fatal: bool = False) -> None:
        messages = self.failures if fatal else self.notes
        if message not in messages:
            messages.append(message)
