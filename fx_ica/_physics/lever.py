"""The work of a force and a moment on a region, at any rotation. They do not stiffen it.

The region's motion is the rigid one that fits its nodes best: their mean displacement m, and a
rotation R. A force F at the arm d from its centre does the work F·(m + R d − d). A moment M does
the work M ψ, with the angle ψ by which R twists about the moment's axis. If that axis also tilts,
the moment tilts half as far, as through a constant-velocity joint. It is then semi-tangential.
"""

from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.rotations import SPINS, inertia, nearest_rotation, skew
from fx_ica._parallel import total
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential, Vector
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout

# Of the region's least inertia: the step of the central differences of the work's exact gradient.
_STEP = 1e-4
# With no state to count from, an angle is taken within half a turn of this.
LIKELY_ANGLE = np.pi / 2


class Patch:
    """The weighted nodes of a region, as far as this rank owns them.

    A region that a symmetry plane cuts is half of a whole one, whose centre lies in that plane.

    Attributes:
        arms: From the centre to each node.
        is_whole: For each axis, whether no symmetry plane across it cuts the region.
    """

    def __init__(
        self, shares: np.ndarray, is_cut: list[bool], conditions: Conditions, mesh: Domain | Layout
    ) -> None:
        self.comm: MPI.Comm = mesh.comm if isinstance(mesh, Domain) else MPI.COMM_SELF
        self.count = mesh.owned_nodes if isinstance(mesh, Domain) else len(mesh.points)
        self.nodes = np.flatnonzero(shares[: self.count])
        self.points, shares = mesh.points[self.nodes], shares[self.nodes]
        self.weights = shares / total(self.comm, shares.sum())
        self.is_whole = ~np.array(is_cut)
        planes = [conditions.symmetry.get(name, 0.0) for name in AXES[: mesh.dim]]
        self.centre = np.where(self.is_whole, total(self.comm, self.weights @ self.points), planes)
        self.arms = self.points - self.centre

    def on_all_nodes(self, values: np.ndarray) -> np.ndarray:
        """A (node, axis) array that is zero outside the region."""
        whole = np.zeros((self.count, len(self.centre)))
        whole[self.nodes] = values
        return whole


class Lever:
    """The work of a force and a moment, from the nodes' motion u and H = Σ w (a + u) aᵀ.

    The arms a and the weights w are the patch's. A method that takes H also takes a stack of them.

    Args:
        point: Where the force acts.
        pattern: Nodal forces f with that total, in place of an even spread. They keep their
            direction, so the moment that they gain by turning, (R − I) : Σ f aᵀ, is taken off.
    """

    def __init__(
        self, patch: Patch, force: Any, point: Any, moment: Any, pattern: np.ndarray | None = None
    ) -> None:
        self.patch, self.force = patch, np.array(force)
        self._pattern = np.outer(patch.weights, force) if pattern is None else pattern
        # Its product with R − I is the work beyond that of the pattern.
        self._leverage = np.outer(force, point - patch.centre)
        self._leverage -= total(patch.comm, self._pattern.T @ patch.arms)
        self.size = float(np.linalg.norm(moment))
        self._twisting = skew(np.divide(moment, self.size or 1))
        # The image of a cut region cancels all that joins its plane's normal to another axis.
        self._kept = np.outer(patch.is_whole, patch.is_whole) | np.eye(len(force), dtype=bool)
        self.at_rest = self.measured(patch.arms)

    def measured(self, motion: np.ndarray) -> np.ndarray:
        """What a motion of the patch's nodes adds to H. Collective."""
        patch = self.patch
        return total(patch.comm, (motion.T * patch.weights) @ patch.arms) * self._kept

    def angle(self, moments: np.ndarray, near: float) -> float:
        """ψ, within half a turn of `near`."""
        rotation, spin = nearest_rotation(moments), self._twisting
        angle = np.arctan2(np.vdot(spin, rotation), np.vdot(-spin @ spin, rotation))
        return float(angle + 2 * np.pi * np.rint((near - angle) / (2 * np.pi)))

    def work(self, u: np.ndarray, near: float, *, linear: bool) -> float:
        direct, change = total(self.patch.comm, np.vdot(self._pattern, u)), self.measured(u)
        if linear:
            return float(direct + np.vdot(self.gradient(self.at_rest), change))
        moments = self.at_rest + change
        swing = np.vdot(self._leverage, nearest_rotation(moments) - np.eye(len(change)))
        return float(direct + swing + self.size * self.angle(moments, near))

    def gradient(self, moments: np.ndarray) -> np.ndarray:
        """∂W/∂H. A change of H spins R by I⁻¹ (Sₖ R : δH), with I the inertia of H Rᵀ."""
        rotation, spin = nearest_rotation(moments), self._twisting
        spun = SPINS[len(self.force)] @ rotation[..., None, :, :]
        torque = (spun * self._leverage).sum(axis=(-2, -1))
        if self.size:
            forms = np.array([spin, -spin @ spin])
            sine, cosine = np.einsum("fab,...ab->f...", forms, rotation)[..., None]
            by_sine, by_cosine = np.einsum("fab,...kab->f...k", forms, spun)
            torque += self.size * (cosine * by_sine - sine * by_cosine) / (sine**2 + cosine**2)
        rates = np.linalg.solve(inertia(moments @ rotation.swapaxes(-1, -2)), torque[..., None])
        return (rates[..., None] * spun).sum(axis=-3) * self._kept

    def differences(self, moments: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The first and the second derivative of the gradient, along each change of H."""
        sizes = np.linalg.norm(changes, axis=(-2, -1), keepdims=True)
        steps = _STEP * np.linalg.eigvalsh(inertia(self.at_rest))[0] / np.where(sizes, sizes, 1)
        ahead, behind = (self.gradient(moments + s * steps * changes * self._kept) for s in (1, -1))
        second = (ahead + behind - 2 * self.gradient(moments)) / steps**2
        return (ahead - behind) / (2 * steps), second

    def by_nodes(self, by_moments: np.ndarray) -> np.ndarray:
        """A derivative by H, as one by the displacement."""
        patch = self.patch
        return patch.on_all_nodes(patch.weights[:, None] * (patch.arms @ by_moments.T))

    def forces(self, moments: np.ndarray) -> np.ndarray:
        """∂W/∂u."""
        return self.patch.on_all_nodes(self._pattern) + self.by_nodes(self.gradient(moments))


class LeverLoad(Potential):
    """Π = −λ W. Under `linear` it is a dead load, which only buckling sees turn."""

    is_load = True

    def __init__(self, model: Model, lever: Lever) -> None:
        super().__init__(model)
        self._lever = lever

    def _own(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(-1, self.model.domain.dim)[self._lever.patch.nodes]

    def _moments(self) -> np.ndarray:
        lever, model = self._lever, self.model
        return lever.at_rest + (0 if model.linear else lever.measured(self._own(model.u)))

    def _near(self) -> float:
        return self.model.memories.get(self, LIKELY_ANGLE)

    def memory(self) -> float | None:
        """The angle, so that whole turns count in the work."""
        return self._lever.angle(self._moments(), self._near()) if self._lever.size else None

    def energy(self, start: np.ndarray) -> float:
        model = self.model
        work = self._lever.work(self._own(model.u), self._near(), linear=model.linear)
        return -model.load_factor * work

    def force(self) -> np.ndarray:
        return self._scaled(self._lever.forces(self._moments()))

    def low_rank(self, *, softening: bool) -> tuple[np.ndarray, np.ndarray] | None:
        if self.model.linear and not softening:
            return None
        lever, dim = self._lever, self.model.domain.dim
        units = np.eye(dim**2).reshape(-1, dim, dim)
        hessian = lever.differences(self._moments(), units)[0].reshape(dim**2, -1)
        scale = self.model.load_factor * (1 if softening else -1)
        rows = np.array([lever.by_nodes(each).ravel() for each in units])
        return rows, scale * (hessian + hessian.T) / 2

    def tangent_times(self, direction: np.ndarray) -> Vector:
        return self._derivative(direction, 0)

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> Vector:
        return factor * self._derivative(mode, 1)

    def _derivative(self, direction: np.ndarray, order: int) -> Vector:
        if self.model.linear:
            return 0.0
        lever, change = self._lever, self._lever.measured(self._own(direction))
        return self._scaled(lever.by_nodes(lever.differences(self._moments(), change)[order]))

    def _scaled(self, forces: np.ndarray) -> np.ndarray:
        return -self.model.load_factor * forces.ravel()
