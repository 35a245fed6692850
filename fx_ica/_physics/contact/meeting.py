"""The penalty that keeps the outer surface out of itself: Π = Σ k d² / 2.

The sum is over the outer nodes, and d is a node's distance behind the nearest facet that faces it.
Every rank holds the whole skin, and finds the same pairs. They share no cell, so their tangent is a
part of low rank.
"""

from typing import Any

import numpy as np

from fx_ica._parallel import total
from fx_ica._physics.contact.penalty import (
    CONTACT,
    Trace,
    closing_share,
    divisions_of,
    point_stiffness,
    presence,
)
from fx_ica._physics.contact.skin import Pairs, Skin, closed, foot_shares, plane_shares
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential

NAME = "the part itself"
# In the skin's reaches: how far a check of a step looks ahead, and how deep a step may lead.
_LOOKOUT, _DEEPEST = 8.0, 0.7
# A step that needs more searches along its way counts as too long.
_MOST_LOOKS = 40


def _skin_of(model: Model) -> Skin:
    return Skin(model.domain.all_points, model.domain.all_cell_nodes, model.conditions.symmetry)


class Meeting(Potential):
    is_abrupt, is_quadratic = True, False

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        domain, self._skin = model.domain, model.shared(_skin_of)
        numbers = np.full(domain.node_count, -1)
        numbers[self._skin.nodes] = np.arange(len(self._skin.nodes))
        numbers = numbers[domain.node_numbers[: domain.owned_nodes]]
        # This rank's nodes on the skin, by their numbers here and there.
        self._own, self._on_skin = np.flatnonzero(numbers >= 0), numbers[numbers >= 0]
        # Both surfaces have their nodes tested, so each takes half.
        spread = (divisions_of(domain.dim, domain.order) / domain.order) ** (domain.dim - 1) / 2
        self._stiffness = spread * model.shared(point_stiffness)
        self._last: tuple[np.ndarray, np.ndarray, Pairs] | None = None

    # The energy and its derivatives.

    def energy(self, start: np.ndarray) -> float:
        pairs, _, stiffness = self._closed()
        return float(stiffness @ pairs.gaps**2 / 2)

    def force(self) -> np.ndarray:
        pairs, places, stiffness = self._closed()
        pushes = stiffness[:, None] * pairs.offsets(places)
        return self._spread(pairs, pairs.weights[:, :, None] * pushes[:, None])

    def low_rank(self, *, softening: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """A row picks one unknown of a node in contact, and the core is the tangent among those."""
        pairs, places, stiffness = self._closed()
        if not len(stiffness):
            return None
        material, stressed = _tangents(places[pairs.nodes], pairs.weights)
        blocks = stiffness[:, None, None] * (-stressed if softening else material + stressed)
        dim, (nodes, numbers) = places.shape[1], np.unique(pairs.nodes, return_inverse=True)
        unknowns = _unknowns(numbers.reshape(pairs.nodes.shape), dim).reshape(len(blocks), -1)
        core, rows = (
            np.zeros((dim * len(nodes),) * 2),
            np.zeros((dim * len(nodes), self.model.size)),
        )
        np.add.at(core, (unknowns[:, :, None], unknowns[:, None]), blocks)
        _, there, here = np.intersect1d(nodes, self._on_skin, return_indices=True)
        rows[_unknowns(there, dim), _unknowns(self._own[here], dim)] = 1
        return rows, core

    def tangent_times(self, direction: np.ndarray) -> np.ndarray:
        pairs, places, stiffness = self._closed()
        own = self._gathered(direction)[pairs.nodes]
        blocks = stiffness[:, None, None] * np.add(*_tangents(places[pairs.nodes], pairs.weights))
        images = blocks @ own.reshape(*blocks.shape[:2], 1)
        return self._spread(pairs, images.reshape(own.shape))

    def sensitivity(self, adjoint: np.ndarray) -> np.ndarray:
        pairs, places, stiffness = self._closed()
        along = (pairs.offsets(places) * pairs.offsets(self._gathered(adjoint))).sum(axis=1)
        return self._by_density(pairs, stiffness * along)

    def sensitivity_by_shape(self, adjoint: np.ndarray) -> np.ndarray:
        """The force depends on the nodes' places X + u alone, so this is K λ."""
        return self.tangent_times(adjoint)

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> np.ndarray:
        """By central differences within each pair."""
        pairs, places, stiffness = self._closed()
        corners, own = places[pairs.nodes], self._gathered(mode)[pairs.nodes]
        slopes, step = np.zeros(corners.shape), 1e-6 * self._skin.reach
        for node, axis in np.ndindex(corners.shape[1:]):
            for sign in (1, -1):
                moved = corners.copy()
                moved[:, node, axis] += sign * step
                energies = _mode_energies(pairs, moved, own, factor)
                slopes[:, node, axis] += sign * energies / (2 * step)
        return self._spread(pairs, stiffness[:, None, None] * slopes)

    def mode_energy_by_density(self, mode: np.ndarray, factor: float) -> np.ndarray:
        pairs, places, stiffness = self._closed()
        own = self._gathered(mode)[pairs.nodes]
        energies = _mode_energies(pairs, places[pairs.nodes], own, factor)
        return self._by_density(pairs, stiffness * energies)

    def mode_energy_by_shape(self, mode: np.ndarray, factor: float) -> np.ndarray:
        return self.mode_energy_by_displacement(mode, factor)

    # Steps.

    def memory(self) -> Trace:
        model, force = self.model, self.contact()["normal_force"]
        return Trace.after(model.memories.get(self), model.load_factor, force)

    def has_settled(self, memory: Trace) -> bool:
        return memory.has_settled

    def is_blocked(self) -> bool:
        """Whether a node has gone deeper since the last state than the search would find it."""
        model = self.model
        start = self._places(model.last_u if self in model.memories else 0 * model.u)
        return self._clear_share(start, self._places() - start, _DEEPEST) < 1

    def step_share(self, step: np.ndarray, descent: float) -> float:
        (before, places, _), motion = self._closed(), self._gathered(step)
        most = self._clear_share(places, motion, _DEEPEST / 2)

        def closing(share: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            ends = places + share * motion
            pairs = closed(self._near(ends, self._skin.reach))
            pairs = pairs.only(~np.isin(pairs.nodes[:, 0], before.nodes[:, 0]))
            rates = -(pairs.offsets(ends) * pairs.offsets(motion)).sum(axis=1) / pairs.gaps
            # Each rank has all the pairs, and their sums are added up over the ranks.
            return self._pair_stiffness(pairs) / self.model.comm.size, -pairs.gaps, rates

        return closing_share(self.model, closing, descent, most)

    def _clear_share(self, start: np.ndarray, motion: np.ndarray, deepest: float) -> float:
        """The share of the nodes' motion that takes none of them about `deepest` reaches deep."""
        depth, radius = deepest * self._skin.reach, _LOOKOUT * self._skin.reach
        speed, share = float(np.linalg.norm(np.ptp(motion, axis=0))), 0.0
        for _ in range(_MOST_LOOKS):
            if speed * (1 - share) <= depth / 4:
                return 1.0
            pairs = self._near(start + share * motion, min(radius, speed * (1 - share) + depth))
            if share and (closed(pairs).gaps < -3 / 4 * depth).any():
                return share
            # No pair closes faster than its node moves past the corners of its facet.
            own = motion[pairs.nodes]
            speeds = np.linalg.norm(own[:, 1:] - own[:, :1], axis=2).max(axis=1) + 1e-100
            rooms = np.maximum(pairs.gaps + depth, depth / 4)
            share += (rooms / speeds).min(initial=(radius + depth) / speed)
        return min(share, 1.0)

    # What is read off it.

    def contact(self) -> dict[str, Any]:
        pairs, _, stiffness = self._closed()
        return {
            "name": NAME,
            "normal_force": float(-stiffness @ pairs.gaps),
            "penetration": float(np.abs(pairs.gaps).max(initial=0)),
        }

    def _closed(self) -> tuple[Pairs, np.ndarray, np.ndarray]:
        """Where the model is placed: the pairs in contact, the nodes' places, and each pair's k."""
        places, density, last = self._places(), self.model.density, self._last
        if not (last and last[1] is density and np.array_equal(last[0], places)):
            self._last = last = places, density, closed(self._near(places, self._skin.reach))
        return last[2], places, self._pair_stiffness(last[2])

    def _near(self, places: np.ndarray, radius: float) -> Pairs:
        return self._skin.near(places, radius, self.model.density > CONTACT.firm)

    def _pair_stiffness(self, pairs: Pairs) -> np.ndarray:
        """It is that of the node's cell alone, so that it does not jump from facet to facet."""
        cells = self._skin.node_cells[pairs.nodes[:, 0]]
        return self._stiffness[cells] * presence(self.model.density[cells], self.model.penalty)[0]

    def _by_density(self, pairs: Pairs, amounts: np.ndarray) -> np.ndarray:
        density, cells = self.model.density, self._skin.node_cells[pairs.nodes[:, 0]]
        return np.bincount(cells, amounts, len(density)) * presence(density, self.model.penalty)[1]

    def _places(self, u: np.ndarray | None = None) -> np.ndarray:
        u = self.model.u if u is None else u
        return self._gathered(self.model.owned(self.model.domain.points) + u)

    def _gathered(self, flat: np.ndarray) -> np.ndarray:
        """The skin's node array, on every rank."""
        whole = np.zeros((len(self._skin.nodes), self.model.domain.dim))
        whole[self._on_skin] = flat.reshape(-1, whole.shape[1])[self._own]
        return total(self.model.comm, whole)

    def _spread(self, pairs: Pairs, vectors: np.ndarray) -> np.ndarray:
        """The flat array of this rank, from a (pair, node, axis) array."""
        dim = self.model.domain.dim
        whole, own = np.zeros((len(self._skin.nodes), dim)), np.zeros((self.model.size // dim, dim))
        np.add.at(whole, pairs.nodes, vectors)
        own[self._own] = whole[self._on_skin]
        return own.ravel()


def _unknowns(nodes: np.ndarray, dim: int) -> np.ndarray:
    return dim * nodes[..., None] + np.arange(dim)


def _tangents(places: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian of d²/2 by a pair's places: the part that d = 0 leaves, and the rest.

    With the offset r = Σ wₙ xₙ, d²/2 is the least r²/2 over the foot's free coordinates ξ. So its
    Hessian is w wᵀ ⊗ I − Bᵀ G⁻¹ B, where G = ∂²(r²/2)/∂ξ² and B = ∂²(r²/2)/∂ξ∂x.
    """
    count, width, dim = places.shape
    # Each coordinate moves a share from the foot's nearest corner to another that has some.
    units = np.eye(width)
    has_share = (weights != 0) & (np.arange(width) > 0)
    moves = has_share[:, :, None] * (units - units[weights.argmin(axis=1)][:, None])
    edges, offsets = moves @ places, np.einsum("pn,pna->pa", weights, places)
    inverse = np.linalg.inv(edges @ edges.swapaxes(1, 2) + ~moves.any(axis=2)[:, None] * units)
    shape = count, width, width * dim
    sliding = (weights[:, None, :, None] * edges[:, :, None]).reshape(shape)
    both = sliding + (moves[..., None] * offsets[:, None, None]).reshape(shape)
    tied = np.einsum("pm,pn,ab->pmanb", weights, weights, np.eye(dim)).reshape(
        count, *shape[2:] * 2
    )
    freed, whole = (each.swapaxes(1, 2) @ inverse @ each for each in (sliding, both))
    return tied - freed, freed - whole


def _mode_energies(pairs: Pairs, places: np.ndarray, mode: np.ndarray, factor: float) -> np.ndarray:
    """φᵀ (K_material + factor × K_stress) φ of each pair, for k = 1."""
    points, corners = places[:, 0], places[:, 1:]
    on_lip = (pairs.weights[:, 1:] > 0).any(axis=1, keepdims=True)
    shares = np.where(on_lip, plane_shares(points, corners), foot_shares(points, corners))
    material, stressed = _tangents(places, np.column_stack([np.ones(len(shares)), -shares]))
    flat = mode.reshape(material.shape[:2])
    return np.einsum("pi,pij,pj->p", flat, material + factor * stressed, flat)
