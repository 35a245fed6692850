"""A load case as a test of a region's stiffness: what it gives, and what is then measured."""

from dataclasses import dataclass

import numpy as np

from fx_ica._equilibrium.state import State
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES, in_3d
from fx_ica._mesh.rotations import has_orientation, rotation_by, skew
from fx_ica._physics.lever import Lever, Patch
from fx_ica._physics.rigid_support import RigidSupport
from fx_ica._physics.spread_load import SpreadLoad
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.measures import Displacement, Measure
from fx_ica._responses.stroke import Reaction, moved_supports, reaction_on_part

# A load or a motion has no part along a direction below this share of its size. Another mesh
# moves a force's centre a little, which gives it a moment.
_NEGLIGIBLE = 0.01
# A support moves a region if it holds this share of it. On voxels the two are spread differently.
_HELD = 0.25


@dataclass(frozen=True)
class Motion:
    """Of a region, along a unit vector or about it. In 2D, an axis has one entry.

    Attributes:
        key: That of the demand, and of its probe, which has the region's shares.
    """

    key: str
    along: np.ndarray
    is_turn: bool

    def shares(self, probe: np.ndarray) -> np.ndarray:
        return probe[:, 0] if self.is_turn else probe @ self.along

    def lever(self, probe: np.ndarray, run: Layout, mesh: Domain | Layout) -> Lever:
        """Its work is the region's angle. `probe` is on the `mesh`, and `run` is any whole one."""
        conditions = run.conditions
        planes = [conditions.symmetry.get(name, np.inf) for name in AXES[: run.dim]]
        points = run.points[self.shares(conditions.probes[self.key]) != 0]
        is_cut = (np.abs(points - planes) <= 1e-6 * run.extent).any(axis=0).tolist()
        patch = Patch(self.shares(probe), is_cut, conditions, mesh)
        return Lever(patch, 0 * patch.centre, patch.centre, self.along)


@dataclass(frozen=True)
class RigTest:
    """The loads give a force or a moment, and the motion is measured. Or else a support gives the
    motion, and its reaction is measured. Angles are in degrees.

    Attributes:
        layout: The whole problem, with the motion's probe.
        given: The one of the two that is known beforehand.
        support: The number of the support that moves the region, or 0.
    """

    motion: Motion
    layout: Layout
    case: int
    given: float
    support: int = 0

    @classmethod
    def of(cls, motion: Motion, layout: Layout, case: int) -> "RigTest | None":
        """None if nothing drives that motion. Raises `InputError` if the test is ambiguous."""
        key, conditions = motion.key, layout.conditions.of_case(case)
        shares, load = motion.shares(conditions.probes[key]), _load(motion, layout, case)
        numbers, suffix = conditions.supported(), layout.conditions.case_suffix(case)
        for number, amount in _support_motions(motion, conditions).items():
            if shares @ (numbers == number).any(axis=1) > _HELD:
                if load:
                    raise InputError(
                        f"{key}: both support {number} and the loads{suffix} drive its region that "
                        "way. Give each a `case` of its own"
                    )
                return cls(motion, layout, case, amount, number)
        axes = np.ones(layout.dim) if motion.is_turn else motion.along
        is_held = shares @ conditions.locked[:, axes != 0].all(axis=1) > 1 - _HELD
        return cls(motion, layout, case, load) if load and not is_held else None

    def measure(self, state: State) -> Measure:
        model, motion = state.model, self.motion
        probe = self.layout.conditions.probes[motion.key][model.domain.node_numbers]
        if not self.support:
            if motion.is_turn:
                return Angle(state, motion.lever(probe, self.layout, model.domain))
            return Displacement(state, model.owned(probe))
        held, rates = model.conditions.supported() == self.support, motion.along
        if motion.is_turn:
            turn = self._turning()
            rotation = rotation_by(np.array(turn.turn) * (not model.linear))
            rates = (model.domain.points - turn.about) @ (skew(motion.along) @ rotation).T
        return Reaction(state, model.owned(held * rates))

    def measured(self, stiffness: float) -> float:
        """What the test would read at this stiffness."""
        return self.given * stiffness if self.support else self.given / stiffness

    def stiffness(self, part: Snapshot) -> float:
        """Of the real shape at full load."""
        motion, layout, u = self.motion, part.layout, part.displacements[self.case]
        if self.support and motion.is_turn:
            name, case = f"support {self.support}", layout.conditions.cases[self.case].name
            (own,) = (e for e in part.summary["supports"] if (e["name"], e["case"]) == (name, case))
            turn = self._turning()
            arm = np.subtract(own["about"], turn.about) - np.multiply(
                turn.shift, not part.settings.linear
            )
            moment = own["moment"] + _moment(arm[None], np.array([own["force"]]))
            return float(moment @ motion.along / self.given)
        if self.support:
            return float(
                reaction_on_part(part, self.support, self.case) @ motion.along / self.given
            )
        probe = layout.conditions.probes[motion.key]
        if not motion.is_turn:
            return self.given / float(np.vdot(probe, u))
        lever = motion.lever(probe, self.layout, layout)
        angle = lever.work(u[lever.patch.nodes], 0, linear=part.settings.linear)
        return float(self.given / np.degrees(angle))

    def _turning(self) -> RigidSupport:
        terms = self.layout.conditions.terms_of(self.case)
        return next(t for t in terms if isinstance(t, RigidSupport) and t.number == self.support)


class Angle(Measure):
    """In degrees: that by which the rigid motion that fits a region best turns about an axis."""

    has_fixed_load = False

    def __init__(self, state: State, lever: Lever) -> None:
        super().__init__(state)
        self._lever = lever

    def _motion(self) -> np.ndarray:
        return self.state.now.u.reshape(-1, self.state.model.domain.dim)[self._lever.patch.nodes]

    def value(self) -> float:
        angle = self._lever.work(self._motion(), 0, linear=self.state.model.linear)
        return float(np.degrees(angle))

    def by_displacement(self) -> np.ndarray:
        lever = self._lever
        change = 0 if self.state.model.linear else lever.measured(self._motion())
        return np.degrees(lever.forces(lever.at_rest + change)).ravel()


def _support_motions(motion: Motion, conditions: Conditions) -> dict[int, float]:
    """By the number of each support that has a part of this motion."""
    turning = [each for each in conditions.terms if isinstance(each, RigidSupport) and each.turn]
    if motion.is_turn:
        found = {each.number: np.degrees(each.turn) for each in turning}
    else:
        found = moved_supports(conditions) | {e.number: np.array(e.shift) for e in turning}
    return {
        number: float(whole @ motion.along)
        for number, whole in found.items()
        if abs(whole @ motion.along) > _NEGLIGIBLE * np.linalg.norm(whole)
    }


def _load(motion: Motion, layout: Layout, case: int) -> float:
    """The case's `Load`s: their total along the motion, or their moment about the region."""
    conditions = layout.conditions
    spread = [each for each in conditions.terms_of(case) if isinstance(each, SpreadLoad)]
    forces = sum((each.nodal_forces(layout) for each in spread), conditions.cases[case].force)
    if not motion.is_turn:
        load, size = forces.sum(axis=0) @ motion.along, np.linalg.norm(forces, axis=1).sum()
        return float(load) * (abs(load) > _NEGLIGIBLE * size)
    lever = motion.lever(conditions.probes[motion.key], layout, layout)
    if not has_orientation(lever.at_rest, layout.extent):
        raise InputError(f"{motion.key}, at: it is too small to have an angle. Widen it")
    arms = layout.points - lever.patch.centre
    load = _moment(arms, forces) @ motion.along
    size = np.linalg.norm(arms, axis=1) @ np.linalg.norm(forces, axis=1)
    return float(load) * (abs(load) > _NEGLIGIBLE * size)


def _moment(arms: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """Σ r × f, which in 2D has one entry."""
    return np.cross(in_3d(arms), in_3d(forces)).sum(axis=0)[2 * (arms.shape[1] == 2) :]
