"""All of a round that needs no analysis: the part, its mesh, and how both move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from fx_ica._errors import SolveError
from fx_ica._finish.mesh_motion import MeshMotion
from fx_ica._finish.skin import Skin
from fx_ica._finish.tuning import FINISH
from fx_ica._finish.warp import Warp
from fx_ica._part.field import Field
from fx_ica._part.fitting import fitted_mesh, integrity_of
from fx_ica._part.gauges import Gauges, hollow_gauges, wall_gauges
from fx_ica._part.part import Part
from fx_ica._responses.demand import Demand


@dataclass(frozen=True)
class GaugeRows:
    """excess + slopes @ variables ≤ 0."""

    excess: np.ndarray
    slopes: csr_array
    is_demand: np.ndarray

    def at(self, variables: np.ndarray) -> np.ndarray:
        return np.asarray(self.excess + self.slopes @ variables)


class Geometry:
    """Only rank 0 has one. It raises `SolveError` if the part falls apart."""

    def __init__(self, part: Part, demands: Sequence[tuple[str, Demand]], fineness: float) -> None:
        self.part, self._fineness, found = part, fineness, integrity_of(part)
        if found.failures:
            raise SolveError("; ".join(found.failures))
        self._shape = found.held(part.shape)
        self.volume = float(self._shape.measures().sum())
        self._gauges = [(key, each) for key, one in demands for each in one._gauges(part, found)]

    def gauge_excesses(self) -> dict[str, float]:
        """The worst row of each demand."""
        found: dict[str, float] = {}
        for key, each in self._gauges:
            if each.is_demand and len(each.excess):
                found[key] = max(found.get(key, -1.0), float(each.excess.max()))
        return found

    @cached_property
    def warp(self) -> Warp:
        part, shape = self.part, self.part.shape
        planes = {**part.rules.mirror, **part.layout.conditions.symmetry}
        centres = shape.vertices[shape.facets[shape.faces < 0]].mean(axis=1)
        return Warp(part.design, planes, centres[_one_a_box(centres, part.field.cell / 2)])

    @cached_property
    def motion(self) -> MeshMotion:
        return MeshMotion(self.skin, self.warp)

    @cached_property
    def skin(self) -> Skin:
        return Skin(self.part, fitted_mesh(self.part, self._fineness)[0])

    @cached_property
    def gauges(self) -> GaugeRows:
        field = self.part.field
        hollows = hollow_gauges(self._shape, field, FINISH.least_radius * field.cell)
        rules = [*(each for _, each in self._gauges), hollows, wall_gauges(self._shape)]
        rules = [_thinned(each, field.cell) for each in rules]
        slopes = [
            sum(map(self.warp.along, each.ends.swapaxes(0, 1), each.pulls.swapaxes(0, 1)))
            for each in rules
        ]
        return GaugeRows(
            excess=np.concatenate([each.excess for each in rules]),
            slopes=vstack(slopes, "csr"),
            is_demand=np.concatenate([np.full(len(e.excess), e.is_demand) for e in rules]),
        )


def without_islands(part: Part) -> Field:
    """The part's design, with the material gone that the export would leave out."""
    design, shape, kept = part.design, part.shape, part.without_islands()
    if len(kept.facets) == len(shape.facets):
        return design
    is_kept = KDTree(kept.vertices).query(shape.vertices)[0] == 0
    tree = KDTree(part.rules.folded(shape.vertices) @ design.frame.T)
    values = design.values.ravel().copy()
    near = np.flatnonzero(values > -0.3 * design.cell)
    places = part.rules.folded(design.grid.points()[near] @ design.frame) @ design.frame.T
    values[near[~is_kept[tree.query(places)[1]]]] = -0.3 * design.cell
    return design.with_values(values.reshape(design.grid.shape))


def without_hinges(part: Part, design: Field) -> Part:
    """The part of a design, with a ball on each neck of next to no width.

    An idle fin may thin to that, and no stress or stiffness then asks for it back.
    """
    made = part.with_design(design)
    if not (hinges := integrity_of(made).findings["hinges"]):
        return made
    centres = part.rules.folded(np.array(hinges)) @ design.frame.T
    places = part.rules.folded(design.grid.points() @ design.frame) @ design.frame.T
    depths = FINISH.ball * design.cell - KDTree(centres).query(places)[0]
    # Further out the field stays as it is, so that no other surface moves.
    depths[depths < -design.cell / 2] = -np.inf
    values = np.maximum(design.values, depths.reshape(design.grid.shape))
    return part.with_design(design.with_values(values))


def _thinned(gauges: Gauges, cell: float) -> Gauges:
    """The worst row in each small box. A motion that is smooth over cells moves the rest alike."""
    kept, edge = np.argsort(-gauges.excess, kind="stable"), 0.75 * cell
    while len(kept := kept[_one_a_box(gauges.ends[kept].mean(axis=1), edge)]) > FINISH.most_gauges:
        edge *= 1.2
    return replace(
        gauges, excess=gauges.excess[kept], ends=gauges.ends[kept], pulls=gauges.pulls[kept]
    )


def _one_a_box(places: np.ndarray, edge: float) -> np.ndarray:
    """The position of the first place in each box of a lattice."""
    return np.sort(np.unique(np.floor(places / edge), axis=0, return_index=True)[1])
