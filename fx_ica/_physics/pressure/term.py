"""Pressure as the user states it, and as a term."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.facet_set import FacetSet, twins
from fx_ica._mesh.geometry import AXES, components, facets
from fx_ica._part.part import Part
from fx_ica._physics.model import Model
from fx_ica._physics.pressure.faces import Faces, facet_shares, forces_at_rest, vents
from fx_ica._physics.pressure.load import PressureLoad
from fx_ica._physics.pressure.wetting import wetted
from fx_ica._problem.conditions import numbered
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.regions import Region
from fx_ica._problem.term import Deck, Remarks, Symbol, Term
from fx_ica._words import place

# A deck's name for the facet that is opposite each corner of a simplex.
_FACE_NAMES = {2: ("P2", "P3", "P1"), 3: ("P3", "P4", "P2", "P1")}
_MOST_ARROWS = 6
# A share of the displacement, at which the swept volume is linear in it.
_SMALL = 1e-8


@dataclass(frozen=True)
class Pressure:
    """A pressure that stays at right angles to a surface as it turns and stretches.

    Args:
        at: The faces that it acts on: those of the domain, or the walls of a void region. With
            `outside` it is the inlet, which may also be a void region.
        pressure: A positive one pushes on the face.
        gradient: For a liquid, its weight on a unit of volume. The pressure rises by that much with
            each unit of depth along it.
        surface: A point in the liquid's surface. Above that there is only the `pressure`.
        outside: Where there is no pressure. If it is given, the fluid enters at the inlet and acts
            on whatever walls the design has. Every face that no support holds is outside too.
        case: The name of its load case. With none it acts in every case.
    """

    table = "pressure"

    at: Region
    _: KW_ONLY
    pressure: float | None = None
    gradient: Sequence[float] | None = None
    surface: Sequence[float] | None = None
    outside: Region | None = None
    case: str | None = None

    def _add_to(
        self, cases: list[Faces], conditions: Conditions, domain: Domain, key: str
    ) -> np.ndarray:
        """Add its even part. Returns the share of each facet that it acts on."""
        if self.pressure is None and self.gradient is None:
            raise InputError(f"{key}, pressure: it is missing. Add `pressure = ...`")
        value = 0.0 if self.pressure is None else valid.number(f"{key}, pressure", self.pressure)
        void = conditions.void[:, None]
        others = twins(domain.all_cells, domain.dim)
        by_void = (others >= 0) & conditions.void[others // others.shape[1]]
        faces = ~void & (by_void | (others < 0)) if self.outside is None else void | (others < 0)
        shares = facet_shares(domain, self.at, f"{key}, at", faces)
        for index in conditions.cases_of(key, self.case or None):
            pressures = cases[index]
            if self.outside is None:
                pressures.faces[:] += value * shares
                continue
            inlet = shares >= min(shares.max(), 0.5)
            if (pressures.inlets[inlet] != 0).any():
                raise InputError(f"{key}, at: it overlaps another inlet. Separate the two")
            pressures.inlets[inlet] = value
            pressures.outside[:] |= facet_shares(domain, self.outside, f"{key}, outside", faces) > 0
        return shares

    def _liquid(self, key: str, shares: np.ndarray, domain: Domain) -> dict[str, Any] | None:
        """The fields of the term for the part that rises with depth, if it has one."""
        if self.gradient is None and self.surface is None:
            return None
        if self.gradient is None or self.surface is None:
            raise InputError(f"{key}: a liquid needs both `gradient` and `surface`. Give the other")
        if self.outside is not None:
            raise InputError(
                f"{key}: a `gradient` needs given faces, so it cannot go with `outside`. Leave out "
                "one of the two"
            )
        gradient = valid.vector(f"{key}, gradient", self.gradient, domain.dim)
        surface = valid.vector(f"{key}, surface", self.surface, domain.dim)
        heads = (domain.all_points - surface) @ gradient
        wet = shares * (heads[facets(domain.all_cells, domain.dim)].max(axis=2) > 0)
        if not wet.any():
            raise InputError(
                f"{key}: all of its faces lie above the `surface`. The `gradient` must point down "
                "into the liquid"
            )
        return {"faces": wet, "gradient": gradient.tolist(), "surface": surface.tolist()}


@dataclass(frozen=True)
class Pressures(Faces, Term, key="pressures", table="pressure"):
    """Those of one load case, or else one liquid. Its `faces` are shares of the pressure at their
    depth, which each mesh reads for itself.
    """

    gradient: list[float] | None = None
    surface: list[float] | None = None

    item = Pressure
    is_load = True
    gauge = "pressure", "volume", "volume swept"

    @classmethod
    def resolve(cls, given: Any, conditions: Conditions, domain: Domain) -> list[Self]:
        items = list(numbered(cls.table, given, Pressure))
        if not items:
            return []
        shape = twins(domain.all_cells, domain.dim).shape
        found: list[Any] = [
            cls(np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool), case=index)
            for index in range(len(conditions.cases))
        ]
        liquids, none = [], {"inlets": np.zeros(shape), "outside": np.zeros(shape, dtype=bool)}
        for key, item in items:
            if own := item._liquid(key, item._add_to(found, conditions, domain, key), domain):
                cases = conditions.cases_of(key, item.case or None)
                liquids += [cls(**own | none, case=index) for index in cases]
        return [each for each in found if each.faces.any() or each.inlets.any()] + liquids

    def identity(self) -> list[Any]:
        return [each for each in super().identity() if each is not None]

    def _values(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The pressure on each facet: for a liquid, the mean of that at its undeformed corners."""
        if self.gradient is None:
            return self.faces
        heads = ((points - self.surface) @ self.gradient).clip(0)
        return self.faces * heads[facets(cells, points.shape[1])].mean(axis=2)

    @property
    def needs_void(self) -> bool:
        return bool(self.inlets.any())

    def check(self, layout: Layout, suffix: str) -> None:
        for axis in layout.conditions.symmetry:
            if self.gradient and self.gradient[AXES.index(axis)]:
                raise InputError(
                    f"pressure{suffix}: its `gradient` has a part along {axis}, which the symmetry "
                    "plane would turn round in the other half. Model the whole part"
                )
        forces = np.abs(forces_at_rest(layout, self.faces))
        if forces.any() and (forces * ~layout.conditions.fixed).max() < 1e-9 * forces.max():
            raise InputError(
                f"pressure{suffix}: it acts only on faces that a support holds. Move it, or give "
                "it an `outside`, so that it passes through them to the design's own walls"
            )
        if not self.inlets.any():
            return
        void, others = layout.conditions.void, twins(layout.cells, layout.dim)
        cells, neighbours = np.nonzero(others >= 0)[0], others[others >= 0] // others.shape[1]
        links = np.column_stack([cells, neighbours])[void[cells] & void[neighbours]]
        labels, open_ = components(links, len(void)), vents(layout, self)
        if not open_.any():
            raise InputError(f"pressure{suffix}: all of its outside is inlet. Separate the two")
        for level in np.unique(self.inlets[self.inlets != 0]):
            fed = np.isin(labels, labels[(self.inlets == level).any(axis=1)]) & void
            leaking = fed & (open_ | ~np.isin(self.inlets, (0, level))).any(axis=1)
            if leaking.any():
                raise InputError(
                    f"pressure{suffix}: a void region leads from its inlet to the outside or to "
                    f"another inlet, at {layout.place_of(layout.cells[leaking.argmax()])}. Leave "
                    "room for a wall"
                )

    def warnings(self, layout: Layout, *, is_stiffened: bool) -> Iterator[str]:
        pressed = layout.facet_corners(self.faces)
        if not is_stiffened and pressed.any() and layout.solid_nodes()[pressed].mean() < 0.5:
            yield (
                "pressure: the material of its face is free to vanish. Keep it with a [[solid]], "
                "or give the pressure an `outside`, so that it finds the design's own walls"
            )

    def potential(self, model: Model) -> PressureLoad:
        values = self._values(model.domain.all_points, model.domain.all_cells)
        return PressureLoad(model, Faces(values, self.inlets, self.outside))

    def acting_nodes(self, layout: Layout) -> np.ndarray:
        return layout.facet_corners(self.faces) | layout.facet_corners(self.inlets)

    @property
    def follows_design(self) -> bool:
        return bool(self.inlets.any())

    @property
    def implied_demands(self) -> set[str]:
        return {"wall"} if self.inlets.any() else set()

    def on_shape(self, part: Part, kept: np.ndarray, suffix: str, remarks: Remarks) -> Self:
        """The fluid has found its walls there, so it has no inlets left."""
        faces = wetted(part, kept, self, f"pressure{suffix}", remarks)
        return replace(self, faces=faces, inlets=0 * faces, outside=np.zeros(len(faces), bool))

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        forces = forces_at_rest(layout, self._values(layout.points, layout.cells))
        nodes = np.flatnonzero(forces.any(axis=1) & layout.facet_corners(self.faces))
        arrows = [(layout.points[n], forces[n]) for n in nodes[:: len(nodes) // _MOST_ARROWS + 1]]
        for kind, values, marker in (("pressure", self.faces, "s"), ("inlet", self.inlets, "D")):
            if values.any():
                # A box's end takes a share of a pressure, on a few facets.
                levels, counts = np.unique(values[values != 0], return_counts=True)
                main = ", ".join(f"{each:.4g}" for each in levels[counts > counts.max() / 5])
                if self.gradient and self.surface:
                    main = f"{place(self.gradient)} × the depth below {place(self.surface)}"
                points, style = layout.points[layout.facet_corners(values)], {"marker": marker}
                yield Symbol(f"{kind} of {main}", points, arrows * (kind == "pressure"), style)
        if self.inlets.any():
            outside = layout.points[layout.facet_corners(vents(layout, self))]
            yield Symbol("outside", outside, style={"marker": ".", "color": "#4fc3f7", "ms": 2.5})

    def deck(self, layout: Layout, unit: float) -> Deck:
        names, values = _FACE_NAMES[layout.dim], self._values(layout.points, layout.cells) / unit
        rows = [
            (c + 1, names[facet], values[c, facet]) for c, facet in np.argwhere(values).tolist()
        ]
        return Deck(step={"*DLOAD": rows})

    def reading(self, layout: Layout, u: np.ndarray, *, linear: bool) -> tuple[float, float]:
        """The highest pressure, and the volume by which that would do the work of all."""
        values = self._values(layout.points, layout.cells)
        names, reach = np.flatnonzero(values), _SMALL if linear else 1.0
        swept = FacetSet(layout.points, layout.cell_nodes, names).swept(0 * u, reach * u) / reach
        highest, work = np.abs(values).max(), -values.flat[names] @ swept
        return float(highest), float(layout.conditions.thickness * work / (highest or 1))
