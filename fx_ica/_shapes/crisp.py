"""The black-and-white design as a problem of its own, with the void removed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fx_ica._mesh import geometry, pieces
from fx_ica._problem.layout import Layout
from fx_ica._words import printable

# In cell sizes. A threshold often takes the one cell that is under a point load.
_REACH = 2.0


@dataclass(frozen=True, kw_only=True)
class CrispDesign:
    """What is left of a design after thresholding.

    Attributes:
        layout: The cells that are full and held, or None if there is nothing to analyse.
        failure: Why there is nothing to analyse.
        findings: The level, volume, pieces, hinges and notes, for the user.
    """

    layout: Layout | None
    failure: str | None
    findings: dict[str, Any]


def crisp_design(layout: Layout, density: np.ndarray) -> CrispDesign:
    conditions, volumes = layout.conditions, layout.volumes
    free = ~(conditions.solid | conditions.void)
    level = geometry.volume_keeping_level(density[free], volumes[free]) if free.any() else 0.5
    full = conditions.solid | (free & (density > level))
    sizes = np.zeros(len(layout.points))
    diameters = np.ptp(layout.points[layout.cells], axis=1).max(axis=1, keepdims=True)
    np.maximum.at(sizes, layout.cells, diameters)

    # Springs follow the material and also hold it, so dropping a piece can loosen another.
    kept = full.copy()
    while True:
        mover = _Mover(layout, kept, sizes)
        springs = mover.moved("spring", conditions.springs, needed=False)
        if not kept.any():
            break
        held = conditions.fixed | (springs > 0)
        loose = pieces.loose_cells(layout.points, layout.cells[kept], held)
        if not loose.any():
            break
        kept[np.flatnonzero(kept)[loose]] = False

    cases = []
    for case in conditions.cases:
        suffix = f" of case '{printable(case.name)}'" if len(conditions.cases) > 1 else ""
        force = mover.moved(f"load{suffix}", case.force)
        cases.append(replace(case, force=force, output=mover.moved(f"output{suffix}", case.output)))
    mover.check_supports()
    findings = {
        "level": level,
        "volume_fraction": volumes[full].sum() / volumes.sum(),
        "grey_volume_fraction": density @ volumes / volumes.sum(),
        **_connections(layout, volumes, full, kept),
        "notes": mover.notes,
    }
    if mover.failures or not kept.any():
        causes = mover.failures if kept.any() else ["the supports hold no piece of it"]
        return CrispDesign(layout=None, failure="; ".join(causes), findings=findings)
    nodes, cells = np.unique(layout.cells[kept], return_inverse=True)
    conditions = replace(
        conditions,
        springs=springs,
        cases=tuple(cases),
        solid=conditions.solid[kept],
        void=conditions.void[kept],
    )
    part = Layout(
        points=layout.points[nodes],
        cells=cells.reshape(-1, layout.cells.shape[1]),
        conditions=conditions.on_nodes(lambda whole: whole[nodes]),
    )
    findings["notes"] += _stranded_outputs(part)
    return CrispDesign(layout=part, failure=None, findings=findings)


def _stranded_outputs(part: Layout) -> list[str]:
    conditions = part.conditions
    if conditions.body_force.any():
        return []
    piece_of = geometry.components(part.cells, len(part.points))
    places = []
    for case in conditions.cases:
        driven = piece_of[case.force.any(axis=1) | conditions.prescribed.any(axis=1)]
        stranded = case.output.any(axis=1) & ~np.isin(piece_of, driven)
        for nodes in geometry.patches(part.cells, stranded):
            places.append(part.place(part.points[nodes].mean(axis=0)))
    return [f"the output at {where} is cut off from the load" for where in dict.fromkeys(places)]


def _connections(
    layout: Layout, volumes: np.ndarray, full: np.ndarray, kept: np.ndarray
) -> dict[str, Any]:
    if not full.any():
        return {"pieces": 0, "hinges": [], "dropped": []}
    dropped = layout.cells[full & ~kept]
    labels, weights = pieces.pieces(dropped), volumes[full & ~kept]
    totals = np.bincount(labels, weights)
    centres = np.zeros((len(totals), layout.dim))
    np.add.at(centres, labels, layout.points[dropped].mean(axis=1) * weights[:, None])
    return {
        "pieces": int(pieces.pieces(layout.cells[full]).max()) + 1,
        "hinges": layout.points[pieces.hinge_nodes(layout.cells[full], layout.dim)],
        "dropped": [
            {"at": centres[piece] / totals[piece], "share": totals[piece] / volumes[full].sum()}
            for piece in np.argsort(-totals, kind="stable")
        ],
    }


class _Mover:
    """Puts what acted on removed nodes onto the material that is left, and records what it did."""

    def __init__(self, layout: Layout, kept: np.ndarray, sizes: np.ndarray) -> None:
        self._layout, self._sizes = layout, sizes
        self._present = np.zeros(len(layout.points), dtype=bool)
        self._present[layout.cells[kept]] = True
        self.notes: list[str] = []
        self.failures: list[str] = []

    def moved(self, name: str, values: np.ndarray, *, needed: bool = True) -> np.ndarray:
        """Each patch keeps its total along each direction, on its own nodes if any are left."""
        points, result = self._layout.points, np.zeros_like(values)
        for axis, sign in np.ndindex(self._layout.dim, 2):
            column = values[:, axis]
            for nodes in geometry.patches(self._layout.cells, column > 0 if sign else column < 0):
                left, whole = nodes[self._present[nodes]], column[nodes].sum()
                centre = np.average(points[nodes], axis=0, weights=column[nodes])
                subject = f"the {name} at {self._layout.place(centre)}"
                if len(left):
                    share = column[left].sum() / whole
                    result[left, axis] += column[left] / share
                    if len(left) < len(nodes):
                        self._say(
                            f"{subject} has lost {100 * (1 - share):.3g} % of its material, and "
                            "the rest takes its total"
                        )
                elif (nearest := self._nearest(centre, nodes)) is not None:
                    result[nearest, axis] += whole
                    self._say(
                        f"{subject} has lost all its material, and was moved to "
                        f"{self._layout.place(points[nearest])}"
                    )
                else:
                    self._say(f"{subject} has lost all its material", fatal=needed)
        return result

    def check_supports(self) -> None:
        conditions = self._layout.conditions
        for number in np.unique(conditions.support_numbers[conditions.fixed]):
            held = conditions.support_numbers == number
            if not held[self._present].any():
                centre = self._layout.points[held.any(axis=1)].mean(axis=0)
                self._say(
                    f"the support at {self._layout.place(centre)} has lost all its material",
                    fatal=bool(conditions.prescribed[held].any()),
                )

    def _nearest(self, centre: np.ndarray, nodes: np.ndarray) -> int | None:
        distances = np.linalg.norm(self._layout.points - centre, axis=1)
        distances[~self._present] = np.inf
        nearest = int(distances.argmin())
        return nearest if distances[nearest] <= _REACH * self._sizes[nodes].max() else None

    def _say(self, message: str, *, fatal: bool = False) -> None:
        messages = self.failures if fatal else self.notes
        if message not in messages:
            messages.append(message)
