"""A moment on a region, and a force at a point that is carried by one. Neither stiffens it.

The region's motion is the rigid one that fits its nodes best: their mean displacement m, and a
rotation R. A force F at the arm d from its centre does the work F·(m + R d − d). A moment M does
the work M ψ, with the angle ψ by which R twists about the moment's axis. If that axis also tilts,
the moment tilts half as far, as through a constant-velocity joint. It is then semi-tangential.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._mesh.rotations import SPINS, has_orientation, inertia, nearest_rotation, skew
from fx_ica._parallel import total
from fx_ica._physics.model import Model
from fx_ica._physics.potential import Potential, Vector
from fx_ica._physics.spread_load import Patch, SpreadLoad
from fx_ica._problem.conditions import Load
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Layout
from fx_ica._problem.term import Symbol
from fx_ica._words import place

# Of the region's least inertia: the step of the central differences of the work's exact gradient.
_STEP = 1e-4
# With no state to count from, an angle is taken within half a turn of this.
_LIKELY_ANGLE = np.pi / 2


class Lever:
    """The work of a force and a moment, as a function of m = Σ w u and H = Σ w (a + u) aᵀ.

    The arms a and the weights w are the patch's. A method that takes H also takes a stack of them.
    """

    def __init__(self, patch: Patch, force: Any, point: Any, moment: Any) -> None:
        self.patch, self.force, self._arm = patch, np.array(force), point - patch.centre
        self.size = float(np.linalg.norm(moment))
        self._twisting = skew(np.divide(moment, self.size or 1))
        # The image of a cut region cancels all that joins its plane's normal to another axis.
        self._kept = np.outer(patch.is_whole, patch.is_whole) | np.eye(len(force), dtype=bool)
        self.at_rest = self.measured(patch.arms)[1]

    def measured(self, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a motion of the patch's nodes adds to m and to H. Collective."""
        patch = self.patch
        levers = np.column_stack([patch.arms, np.ones(len(motion))])
        sums = total(patch.comm, (motion.T * patch.weights) @ levers)
        return sums[:, -1] * patch.is_whole, sums[:, :-1] * self._kept

    def angle(self, moments: np.ndarray, near: float) -> float:
        """ψ, within half a turn of `near`."""
        rotation, spin = nearest_rotation(moments), self._twisting
        angle = np.arctan2(np.vdot(spin, rotation), np.vdot(-spin @ spin, rotation))
        return float(angle + 2 * np.pi * np.rint((near - angle) / (2 * np.pi)))

    def work(self, u: np.ndarray, near: float, *, linear: bool) -> float:
        mean, change = self.measured(u)
        if linear:
            return float(self.force @ mean + np.vdot(self.gradient(self.at_rest), change))
        moments = self.at_rest + change
        swing = nearest_rotation(moments) @ self._arm - self._arm
        return float(self.force @ (mean + swing) + self.size * self.angle(moments, near))

    def gradient(self, moments: np.ndarray) -> np.ndarray:
        """∂W/∂H. A change of H spins R by I⁻¹ (Sₖ R : δH), with I the inertia of H Rᵀ."""
        rotation, spin = nearest_rotation(moments), self._twisting
        spun = SPINS[len(self.force)] @ rotation[..., None, :, :]
        torque = spun @ self._arm @ self.force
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

    def forces(self, gradient: np.ndarray, force: np.ndarray | float = 0.0) -> np.ndarray:
        """The nodal forces of a derivative by H, and of one by m."""
        patch = self.patch
        return patch.on_all_nodes(patch.weights[:, None] * (force + patch.arms @ gradient.T))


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
        return lever.at_rest + (0 if model.linear else lever.measured(self._own(model.u))[1])

    def _near(self) -> float:
        return self.model.memories.get(self, _LIKELY_ANGLE)

    def memory(self) -> float | None:
        """The angle, so that whole turns count in the work."""
        return self._lever.angle(self._moments(), self._near()) if self._lever.size else None

    def energy(self, start: np.ndarray) -> float:
        model = self.model
        work = self._lever.work(self._own(model.u), self._near(), linear=model.linear)
        return -model.load_factor * work

    def force(self) -> np.ndarray:
        lever = self._lever
        return self._scaled(lever.forces(lever.gradient(self._moments()), lever.force))

    def low_rank(self, *, softening: bool) -> tuple[np.ndarray, np.ndarray] | None:
        if self.model.linear and not softening:
            return None
        lever, dim = self._lever, self.model.domain.dim
        units = np.eye(dim**2).reshape(-1, dim, dim)
        hessian = lever.differences(self._moments(), units)[0].reshape(dim**2, -1)
        scale = self.model.load_factor * (1 if softening else -1)
        rows = np.array([lever.forces(each).ravel() for each in units])
        return rows, scale * (hessian + hessian.T) / 2

    def tangent_times(self, direction: np.ndarray) -> Vector:
        return self._derivative(direction, 0)

    def mode_energy_by_displacement(self, mode: np.ndarray, factor: float) -> Vector:
        return factor * self._derivative(mode, 1)

    def _derivative(self, direction: np.ndarray, order: int) -> Vector:
        if self.model.linear:
            return 0.0
        lever, change = self._lever, self._lever.measured(self._own(direction))[1]
        return self._scaled(lever.forces(lever.differences(self._moments(), change)[order]))

    def _scaled(self, forces: np.ndarray) -> np.ndarray:
        return -self.model.load_factor * forces.ravel()


class _Levered(SpreadLoad):
    def _lever(self, patch: Patch) -> Lever:
        raise NotImplementedError

    def _on(self, layout: Layout) -> Lever:
        return self._lever(Patch(self, layout.conditions, layout))

    def _objection(self, patch: Patch, mesh: Domain | Layout) -> str | None:
        if has_orientation(self._lever(patch).at_rest, mesh.extent):
            return None
        small, large = ("a point", "an edge") if mesh.dim == 2 else ("a point or a line", "a face")
        return f"{small} cannot take a moment. Widen it to {large}"

    def potential(self, model: Model) -> LeverLoad:
        return LeverLoad(model, self._lever(Patch(self, model.conditions, model.domain)))

    def rotation(self, layout: Layout, u: np.ndarray) -> np.ndarray:
        lever = self._on(layout)
        return nearest_rotation(lever.at_rest + lever.measured(u[lever.patch.nodes])[1])

    def nodal_forces(self, layout: Layout, rotation: np.ndarray | None = None) -> np.ndarray:
        lever = self._on(layout)
        moments = lever.at_rest if rotation is None else rotation @ lever.at_rest
        return lever.forces(lever.gradient(moments), lever.force)

    def reading(self, layout: Layout, u: np.ndarray, *, linear: bool) -> tuple[float, float]:
        lever = self._on(layout)
        size = lever.size or float(np.linalg.norm(lever.force))
        motion = lever.work(u[lever.patch.nodes], _LIKELY_ANGLE, linear=linear) / size
        return size, float(np.degrees(motion)) if lever.size else motion


@dataclass(frozen=True)
class Moment(_Levered, key="moments", table="load"):
    moment: list[float]

    gauge = "moment", "angle", "angle in degrees"

    @classmethod
    def _numbers(cls, key: str, load: Load, domain: Domain) -> dict[str, Any] | None:
        moment = np.atleast_1d(np.asarray(0 if load.moment is None else load.moment, dtype=float))
        return {"moment": moment.tolist()} if moment.any() else None

    def _is_symmetric(self, axis: int, position: float, extent: float) -> bool:
        return not skew(np.array(self.moment))[axis].any()

    def _lever(self, patch: Patch) -> Lever:
        return Lever(patch, 0 * patch.centre, patch.centre, self.moment)

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        patch = Patch(self, layout.conditions, layout)
        size = f"{self.moment[0]:.4g}" if layout.dim == 2 else place(self.moment)
        axis = [(patch.centre, np.array(self.moment))]
        arrows = list(self._arrows(layout, 2)) if layout.dim == 2 else axis
        label = f"moment {size} at {layout.centre_at(patch.centre)}"
        yield Symbol(label, patch.points, arrows, {"marker": "x"})


@dataclass(frozen=True)
class RemoteForce(_Levered, key="remote_forces", table="load"):
    force: list[float]
    point: list[float]

    @classmethod
    def _numbers(cls, key: str, load: Load, domain: Domain) -> dict[str, Any] | None:
        if load.point is None or not np.any(load.force):
            return None
        force, point = np.array([load.force, load.point], dtype=float).tolist()
        return {"force": force, "point": point}

    def _is_symmetric(self, axis: int, position: float, extent: float) -> bool:
        return not self.force[axis] and abs(self.point[axis] - position) < 1e-6 * extent

    def _lever(self, patch: Patch) -> Lever:
        return Lever(patch, self.force, self.point, np.zeros(len(SPINS[len(self.force)])))

    def symbols(self, layout: Layout) -> Iterator[Symbol]:
        patch, point = Patch(self, layout.conditions, layout), np.array(self.point)
        label = f"load {place(self.force)} at {layout.place(point)}, carried to "
        arrows, ties = [(point, np.array(self.force))], [(point, patch.centre)]
        yield Symbol(label + layout.centre_at(patch.centre), patch.points, arrows, lines=ties)
