"""The penalty that keeps material out of a rigid obstacle: Π = Σ k(ρ) d² / 2.

The sum is over points on the facets of every cell, since in a density any of them may be on the
surface. d is a point's depth in the obstacle.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp

from fx_ica._errors import InputError
from fx_ica._mesh.geometry import resultant
from fx_ica._parallel import largest, total
from fx_ica._physics.contact.penalty import (
    CONTACT,
    Trace,
    closing_share,
    divisions_of,
    point_stiffness,
    presence,
    rim_shares,
)
from fx_ica._physics.contact.shapes import RoundedBox
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential

# In cell sizes. The tangent holds a point that is so near, as in a part that rests there.
_TOUCHING = 1e-10


@dataclass(frozen=True)
class Touch:
    """This rank's points that are in an obstacle. Each array has a row for each.

    Attributes:
        shares: The shape functions of the point's cell there.
        places: In the frame of the obstacle, as that is at rest.
        hessians: Of the signed distance, whose gradients are the `normals`.
    """

    cells: np.ndarray
    shares: np.ndarray
    places: np.ndarray
    stiffness: np.ndarray
    depths: np.ndarray
    normals: np.ndarray
    hessians: np.ndarray

    @property
    def pushes(self) -> np.ndarray:
        return self.stiffness * self.depths

    def material_part(self) -> np.ndarray:
        return self.stiffness[:, None, None] * self.normals[:, None] * self.normals[:, :, None]

    def softening(self) -> np.ndarray:
        """A point that is pressed on a convex surface tends to slide off it."""
        return self.pushes[:, None, None] * self.hessians

    def times(self, motions: np.ndarray) -> np.ndarray:
        """Each point's tangent times its motion."""
        return ((self.material_part() - self.softening()) @ motions[..., None])[..., 0]


class Pressing(Potential):
    """An obstacle that moves by `motion` at full load. One that moves is a load."""

    is_abrupt, is_quadratic = True, False

    def __init__(self, model: Model, name: str, shape: RoundedBox, motion: np.ndarray) -> None:
        super().__init__(model)
        if model.linear:
            raise InputError(f"linear: contact with {name} is not linear. Leave `linear` out")
        self.name, self._shape, self._motion = name, shape, motion
        self.is_load = self.is_moved = bool(motion.any())
        self._domain = domain = model.domain
        self._nodes = nodes = domain.cell_nodes[: domain.owned_cells]
        self._numbers = domain.cell_numbers[: domain.owned_cells]
        self._divisions = divisions_of(domain.dim, domain.order)
        self._shares = rim_shares(domain.dim, nodes.shape[1], self._divisions)
        self._stiffness = model.shared(point_stiffness)[self._numbers]
        self._rest = domain.points.copy()
        # No point of a cell is further from a node, unless the cell has stretched twofold.
        self._reach = np.linalg.norm(np.ptp(self._rest[nodes], axis=1), axis=1) / domain.order
        self._deepest = min(shape.inradius / 2, domain.cell_size / 2)
        self._last: tuple[np.ndarray, np.ndarray, float, Touch] | None = None

    # The energy and its derivatives.

    def energy(self, start: np.ndarray) -> float:
        touch = self.touch()
        return float(total(self.model.comm, touch.pushes @ touch.depths / 2))

    def force(self) -> np.ndarray:
        touch = self.touch()
        return self.on_nodes(touch, -touch.pushes[:, None] * touch.normals)

    def force_by_load_factor(self) -> np.ndarray:
        touch = self.touch()
        return self.on_nodes(touch, touch.times(-self._motion))

    def add_tangent(self, values: np.ndarray) -> None:
        touch = self.touch()
        self._add(touch, touch.material_part() - touch.softening(), values)

    def add_softening(self, values: np.ndarray) -> None:
        self._add(touch := self.touch(), touch.softening(), values)

    def tangent_times(self, direction: np.ndarray) -> np.ndarray:
        touch = self.touch()
        return self.on_nodes(touch, touch.times(self._at(touch, direction)))

    def sensitivity(self, adjoint: np.ndarray) -> np.ndarray:
        touch = self.touch()
        along = (self._at(touch, adjoint) * touch.normals).sum(axis=1)
        return self.by_density(touch, -touch.pushes * along)

    def sensitivity_by_shape(self, adjoint: np.ndarray) -> np.ndarray:
        """The force depends on the nodes' places X + u alone, so this is K λ."""
        return self.tangent_times(adjoint)

    def work(self) -> float:
        """As for a moved support, it is minus the force times the travel: a stiff part has less."""
        touch = self.touch()
        return -float(total(self.model.comm, touch.pushes @ touch.normals @ self._travel()))

    def energy_by_displacement(self) -> np.ndarray:
        return self.model.load_factor * self.force_by_load_factor()

    def energy_by_density(self) -> np.ndarray:
        touch = self.touch()
        return self.by_density(touch, touch.pushes * (touch.normals @ self._travel()))

    def energy_by_shape(self) -> np.ndarray:
        return self.energy_by_displacement()

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> np.ndarray:
        """It needs the distance's third derivative, which is a central difference of the second."""
        touch, nudge = self.touch(), 1e-5 * self._deepest
        own = self._at(touch, mode)

        def bending(places: np.ndarray) -> np.ndarray:
            return (self._shape.slopes(places)[1] @ own[..., None])[..., 0]

        bent, size = bending(touch.places), np.linalg.norm(own, axis=1, keepdims=True)
        step = nudge * own / np.where(size > 0, size, 1)
        third = (bending(touch.places + step) - bending(touch.places - step)) * size / (2 * nudge)
        across, curved = ((own * each).sum(1, keepdims=True) for each in (touch.normals, bent))
        slopes = 2 * across * bent + factor * (
            curved * touch.normals - touch.depths[:, None] * third
        )
        return self.on_nodes(touch, touch.stiffness[:, None] * slopes)

    def mode_energy_by_density(self, mode: np.ndarray, factor: float) -> np.ndarray:
        touch = self.touch()
        own, parts = self._at(touch, mode), touch.material_part() - factor * touch.softening()
        return self.by_density(touch, np.einsum("pi,pij,pj->p", own, parts, own))

    def mode_energy_by_shape(self, mode: np.ndarray, factor: float) -> np.ndarray:
        return self.mode_energy_by_displacement(mode, factor)

    # Steps.

    def memory(self) -> Trace:
        force = float(total(self.model.comm, self.touch().pushes.sum()))
        return Trace.after(self.model.memories.get(self), self.model.load_factor, force)

    def has_settled(self, memory: Trace) -> bool:
        return memory.has_settled

    def is_blocked(self) -> bool:
        """Whether firm material has gone deep into it, or through it, since the last state.

        The penalty would push that on to the far side.
        """
        start = self._domain.points
        if last := self.model.memories.get(self):
            start = start + self.model.nodal(self.model.last_u) - last.load_factor * self._motion
        return self._clear_share(start, self._places() - start, self._deepest) < 1

    def _clear_share(self, start: np.ndarray, motion: np.ndarray, depth: float) -> float:
        """The share of the nodes' motion that takes no firm point about so much deeper."""
        lengths = np.linalg.norm(motion, axis=1)
        if largest(self.model.comm, lengths) < depth:
            return 1.0
        cells = self._near(self._shape.distances(start) - lengths, CONTACT.firm)
        start, motion = self._points(cells, start), self._points(cells, motion)
        limits = np.minimum(self._shape.distances(start), 0) - depth
        speeds, shares, least = np.linalg.norm(motion, axis=1) + 1e-100, 0 * limits, 1.0
        # A distance changes no faster than its point moves, so each can skip ahead by its room.
        while len(shares):
            room = self._shape.distances(start + shares[:, None] * motion) - limits
            least = shares[room < depth / 4].min(initial=least)
            shares = shares + room / speeds
            is_left = (shares < least) & (room >= depth / 4)
            start, motion, limits, speeds, shares = (
                each[is_left] for each in (start, motion, limits, speeds, shares)
            )
        return float(min(self.model.comm.allgather(least)))

    def step_share(self, step: np.ndarray, descent: float) -> float:
        places, motion = self._places(), self.model.nodal(step)
        most = self._clear_share(places, motion, self._deepest / 2)
        cells = self._near(self._shape.distances(places) - most * np.linalg.norm(motion, axis=1))
        start, motion = self._points(cells, places), self._points(cells, motion)
        gaps = self._shape.distances(start)
        stiffness = self._cell_stiffness(cells).repeat(len(self._shares))
        may_close = (gaps > 0) & (self._shape.distances(start + most * motion) < 0)
        start, motion, stiffness = start[may_close], motion[may_close], stiffness[may_close]

        def closing(share: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            places = start + share * motion
            rates = -(self._shape.slopes(places)[0] * motion).sum(axis=1)
            return stiffness, -self._shape.distances(places), rates

        return closing_share(self.model, closing, descent, most)

    def longest_load_step(self) -> float:
        """Until it touches, nothing moves out of its way. Then the part follows by the tangent."""
        model = self.model
        speed = np.linalg.norm(self._motion) + largest(model.comm, model.prescribed)
        gap = self._least_gap(self._shares, model.density.max() / 2)
        if not speed or gap <= 0:
            return np.inf
        return max((gap + self._deepest / 2) / speed, CONTACT.least_load_step)

    # What is read off it.

    def touch(self) -> Touch:
        """Where the model is placed."""
        model, places, last = self.model, self._places(), self._last
        is_same = last and last[1] is model.density and last[2] == model.penalty
        if last and is_same and np.array_equal(last[0], places):
            return last[3]
        cells = self._near(self._shape.distances(places))
        points = self._points(cells, places)
        depths = -self._shape.distances(points)
        (inside,) = np.nonzero(depths > -_TOUCHING * self._domain.cell_size)
        cells, shares = cells[inside // len(self._shares)], self._shares[inside % len(self._shares)]
        # A facet that stands for a curved face may begin a little inside, and must feel no force.
        at_rest = np.einsum("pn,pna->pa", shares, self._rest[self._nodes[cells]])
        depths = depths[inside] + np.minimum(self._shape.distances(at_rest), 0)
        kept = depths > -_TOUCHING * self._domain.cell_size
        cells, points = cells[kept], points[inside[kept]]
        stiffness, slopes = self._cell_stiffness(cells), self._shape.slopes(points)
        touch = Touch(cells, shares[kept], points, stiffness, depths[kept].clip(0), *slopes)
        self._last = places, model.density, model.penalty, touch
        return touch

    def soft_gap(self) -> tuple[float, np.ndarray, np.ndarray]:
        """h ln(1 + 1 / Σ presence × exp(−gap / h)) over the cells' centres, for a cell size h.

        It is a smooth distance to the nearest material, given with its derivatives by u and by ρ.
        """
        domain, size = self._domain, self._domain.cell_size
        centres = self._places()[self._nodes].mean(axis=1)
        shares, rates = presence(self.model.density, self.model.penalty)
        exponents = -domain.whole_cells(self._shape.distances(centres)) / size
        exponents += np.log(np.maximum(shares, 1e-300))
        level = logsumexp(exponents)
        weights = np.exp(exponents - level) * expit(-level)
        pulls = weights[self._numbers, None] * self._shape.slopes(centres)[0] / len(self._nodes.T)
        by_u = self._summed(self._nodes, pulls[:, None].repeat(len(self._nodes.T), axis=1))
        return float(size * np.logaddexp(0, -level)), by_u, -size * weights * rates * (shares > 0)

    def contact(self) -> dict[str, Any]:
        touch, comm, domain = self.touch(), self.model.comm, self._domain
        places, forces = touch.places + self._travel(), touch.pushes[:, None] * touch.normals
        pressed = float(total(comm, touch.pushes.sum()))
        about = total(comm, touch.pushes @ places) / (pressed or 1)
        force, moment = (total(comm, each) for each in resultant(places - about, forces))
        # Between the points of contact, a facet can be deeper than at them.
        finer = rim_shares(domain.dim, len(self._nodes.T), 3 * self._divisions)
        gap = self._least_gap(finer, self.model.density.max() / 2)
        return {
            "name": self.name,
            "normal_force": pressed,
            "force": force.tolist(),
            "moment": moment.tolist(),
            "about": about.tolist(),
            "gap": max(gap, 0.0),
            "penetration": max(-gap, 0.0),
        }

    def on_nodes(self, touch: Touch, vectors: np.ndarray) -> np.ndarray:
        """The flat array of nodal forces that stands for one at each point."""
        return self._summed(self._nodes[touch.cells], touch.shares[:, :, None] * vectors[:, None])

    def by_density(self, touch: Touch, amounts: np.ndarray) -> np.ndarray:
        """The derivative of a sum over the points, whose terms each go as the point's stiffness."""
        # On a rank with no points, the counts would be integers.
        sums = np.bincount(touch.cells, amounts, len(self._nodes)).astype(float)
        return self._domain.whole_cells(sums) * presence(self.model.density, self.model.penalty)[1]

    def _travel(self) -> np.ndarray:
        return self.model.load_factor * self._motion

    def _places(self) -> np.ndarray:
        """Of the nodes, as an obstacle that stays at rest sees them."""
        moved = self.model.unknowns.displacement.x.array.reshape(-1, self._domain.dim)
        return self._domain.points + moved - self._travel()

    def _near(self, gaps: np.ndarray, lightest: float = CONTACT.void) -> np.ndarray:
        """The cells with material that may touch, given the gaps at the nodes."""
        (cells,) = np.nonzero(gaps[self._nodes.T].min(axis=0) < self._reach)
        return cells[self.model.density[self._numbers[cells]] > lightest]

    def _points(self, cells: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        return (self._shares @ nodal[self._nodes[cells]]).reshape(-1, self._domain.dim)

    def _least_gap(self, shares: np.ndarray, lightest: float) -> float:
        places = self._places()
        gaps, is_firm = self._shape.distances(places), self.model.density[self._numbers] > lightest
        cells = self._near(gaps - gaps[self._nodes[is_firm]].min(initial=np.inf), lightest)
        points = (shares @ places[self._nodes[cells]]).reshape(-1, self._domain.dim)
        return float(
            min(self.model.comm.allgather(self._shape.distances(points).min(initial=np.inf)))
        )

    def _cell_stiffness(self, cells: np.ndarray) -> np.ndarray:
        density = self.model.density[self._numbers[cells]]
        return self._stiffness[cells] * presence(density, self.model.penalty)[0]

    def _at(self, touch: Touch, flat: np.ndarray) -> np.ndarray:
        own = self.model.nodal(flat)[self._nodes[touch.cells]]
        return np.einsum("pn,pna->pa", touch.shares, own)

    def _summed(self, nodes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        unknowns = self._domain.dim * nodes[:, :, None] + np.arange(self._domain.dim)
        return self.model.summed(np.bincount(unknowns.ravel(), vectors.ravel(), self._rest.size))

    def _add(self, touch: Touch, matrices: np.ndarray, values: np.ndarray) -> None:
        entries = self.model.sparsity.entries_among(self._nodes[touch.cells])
        np.add.at(
            values, entries, np.einsum("pa,pb,pij->pabij", touch.shares, touch.shares, matrices)
        )
