"""The motion of a rigid body's nodes. Arrays have a row for each node that this rank owns."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy.linalg import block_diag

from fx_ica._errors import SolveError
from fx_ica._mesh.rotations import (
    SPINS,
    has_orientation,
    inertia,
    nearest_rotation,
    rotation_by,
    skew,
)
from fx_ica._parallel import total
from fx_ica._problem.restraints import Restraints
from fx_ica._words import place

_MOST_CORRECTIONS = 30


@dataclass(frozen=True)
class Drive:
    """How supports move a body at full load: by a shift, and perhaps a turn about a point."""

    shift: np.ndarray
    turn: np.ndarray | None = None
    about: np.ndarray | None = None


class Body:
    """Its nodes move by t + (R − I) a, for their arms a from its centre.

    Every method but `rates` is collective.
    """

    def __init__(
        self, comm: MPI.Comm, nodes: np.ndarray, points: np.ndarray, held: Restraints, drive: Drive
    ) -> None:
        self.comm, self.nodes, self.drive = comm, nodes, drive
        self.count = float(total(comm, len(nodes)))
        self._centre = total(comm, points.sum(axis=0)) / self.count
        self.arms = points - self._centre
        self.moments = self.mean(self.arms)[1]
        self.size = float(np.sqrt(np.trace(self.moments)))
        if not has_orientation(self.moments, self.size):
            where = place(self._centre)
            raise SolveError(f"the rigid region at {where} has too few nodes left to turn with")
        self.held = held.independent(self._centre, self.size)
        self.held_arms = self.held.arms(self._centre)

    def mean(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over the nodes: of v, and of v aᵀ."""
        levers = np.column_stack([self.arms, np.ones(len(values))])
        sums = total(self.comm, values.T @ levers) / self.count
        return sums[:, -1], sums[:, :-1]

    def pose(self, u: np.ndarray) -> "Pose":
        """That which fits a displacement best."""
        return Pose(self, nearest_rotation(self.moments + self.mean(u)[1]))

    def rates(self, load_factor: float) -> np.ndarray:
        """The nodes' velocity by the load factor, as far as supports drive it."""
        shift, turn, about = vars(self.drive).values()
        if turn is None:
            return np.tile(shift, (len(self.nodes), 1))
        spinning = skew(turn) @ rotation_by(load_factor * turn)
        return shift + (self.arms + self._centre - about) @ spinning.T

    def restored(self, u: np.ndarray, load_factor: float) -> np.ndarray | None:
        """The nearest displacement that is rigid and suits the supports, if one is found."""
        (shift, change), held, turn = self.mean(u), self.held, self.drive.turn
        is_turned = turn is not None
        rotation = nearest_rotation(self.moments + change)
        rotation = rotation if turn is None else rotation_by(load_factor * turn)
        for _ in range(_MOST_CORRECTIONS):
            pose = Pose(self, rotation)
            moved = pose.held_arms - self.held_arms
            moved += held.are_points * (shift - load_factor * self.drive.shift)
            misses = (held.directions * moved).sum(axis=1)
            step, spin = np.split(-pose.corrections @ misses, [len(shift)])
            shift, rotation = shift + step, rotation if is_turned else rotation_by(spin) @ rotation
            # The last correction leaves the square of this.
            if np.abs(misses).max(initial=0) < 1e-9 * self.size:
                return shift + self.arms @ (rotation - np.eye(len(shift))).T
        return None


class Pose:
    """A body at one rotation. A motion q is a translation and then a spin.

    Attributes:
        corrections: (motion, restraint): the least motion that changes one restraint by 1.
        freedoms: (freedom, motion): those that change none. They are orthonormal over the nodes.
    """

    def __init__(self, body: Body, rotation: np.ndarray) -> None:
        self.body, self._rotation, held = body, rotation, body.held
        self._spins = SPINS[len(rotation)]
        self.held_arms = body.held_arms @ rotation.T
        if body.drive.turn is not None:
            # The rotation is given, so the rows that hold it are to see none.
            self.held_arms = np.where(held.are_points > 0, self.held_arms, body.held_arms)
        sizes, shapes = np.linalg.eigh(inertia(rotation @ body.moments @ rotation.T))
        scaling = block_diag(np.eye(len(rotation)), shapes / np.sqrt(sizes) @ shapes.T)
        slopes = held.slopes(self.held_arms) @ scaling
        left, values, right = np.linalg.svd(slopes)
        self.corrections = scaling @ right[: len(values)].T / np.maximum(values, 1e-100) @ left.T
        self.freedoms = body.comm.bcast(right[len(values) :]) @ scaling / np.sqrt(body.count)

    def _arms(self) -> np.ndarray:
        return self.body.arms @ self._rotation.T

    def _moved_by(self, motions: np.ndarray) -> np.ndarray:
        """(motion, node, axis)."""
        shifts, spins = np.hsplit(motions, [len(self._rotation)])
        return shifts[:, None] + self._arms() @ np.tensordot(spins, self._spins, 1).swapaxes(1, 2)

    def basis(self) -> np.ndarray:
        """(freedom, node, axis)."""
        return self._moved_by(self.freedoms)

    def _amounts(self, values: np.ndarray) -> np.ndarray:
        return total(self.body.comm, np.tensordot(values, self.basis(), ([1, 2], [1, 2])))

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The projection of each of some (node, axis) arrays on the freedoms."""
        return self._moved_by(self._amounts(values) @ self.freedoms)

    def _second_order(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The least acceleration that keeps the body rigid and held, along two motions."""
        one, other = (skew(each[len(self._rotation) :]) for each in (first, second))
        inwards = (one @ other + other @ one) / 2
        misses = (self.body.held.directions * (self.held_arms @ inwards)).sum(axis=1)
        return self._arms() @ inwards - self._moved_by((self.corrections @ misses)[None])[0]

    def acceleration(self, velocity: np.ndarray) -> np.ndarray:
        """κ, such that u + s v + s² κ / 2 stays allowed."""
        motion = self._amounts(velocity[None])[0] @ self.freedoms
        return self._second_order(motion, motion)

    def curvature(self, forces: np.ndarray) -> np.ndarray:
        """G between the freedoms, where vᵀ G v = r·κ(v)."""
        own = [
            np.vdot(forces, self._second_order(a, b)) for a in self.freedoms for b in self.freedoms
        ]
        return total(self.body.comm, own).reshape((len(self.freedoms),) * 2)
