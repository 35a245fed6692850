"""The load path of a verified part: its steps, its snaps, and where it meets itself."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import numpy as np

from fx_ica._errors import SolveError
from fx_ica._parallel import on_root
from fx_ica._part.self_contact import Skin
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._run.analysis import load_path
from fx_ica._run.buckling import with_buckling, with_modes
from fx_ica._verify.load_curve import CurvePoint, curve_point
from fx_ica._verify.stages import Stages

_STEPS = 10
# By the dimension. The reaction of a moved support is read off the curve, so that must be fine.
_DRIVEN_STEPS = {2: 40, 3: 20}
# A path is straight if its first two steps foretell that it leaves its tangent by less than this.
_STRAIGHT = 0.05


@dataclass(frozen=True)
class Snap:
    """The limit loads on the way out and back. `case` is None if there is only one."""

    case: str | None
    load_factor: float
    back_at: float | None


@dataclass(frozen=True)
class SelfContact:
    """The first step at which the material from the undeformed place `at` is inside the part."""

    case: str | None
    load_factor: float
    at: np.ndarray


@dataclass
class LoadPath:
    """What was found while the load rose.

    Attributes:
        steps: A point of the load curve for each step.
        rows: The steps, and between them the states within each snap.
        states: The equilibria at full load and at the load factors that were asked for.
        stop: Why the path ended early, as a clause.
        buckled_at: The first step in which the part left its path for a stable branch.
        buckling_failure: Why no buckling factor was found.
        has_strode: Whether steps were left out, since the path began straight.
        is_straight: Whether it is linear, or has strode and met nothing on the way.
    """

    steps: list[CurvePoint] = field(default_factory=list)
    rows: list[CurvePoint] = field(default_factory=list)
    states: dict[float, Snapshot] = field(default_factory=dict)
    snaps: list[Snap] = field(default_factory=list)
    contact: SelfContact | None = None
    stop: str | None = None
    buckled_at: float | None = None
    buckling_failure: str | None = None
    has_strode: bool = False
    is_straight: bool = False

    @property
    def final(self) -> Snapshot | None:
        """The state at full load, with the buckling factor and mode."""
        return self.states.get(1.0)

    @property
    def load_factor(self) -> float:
        return self.steps[-1]["load_factor"] if self.steps else 0.0

    @property
    def unstable_from(self) -> float | None:
        return min((row["load_factor"] for row in self.steps if not row["stable"]), default=None)


def follow_path(
    setup: Setup, settings: Settings, load_factors: Collection[float], stages: Stages
) -> LoadPath:
    """Raise the load in steps to its full value, and on to any higher of `load_factors`.

    A path that begins straight goes on in one stride to each of those, and is followed again in
    steps if it did not stay so. A check of stability costs a factorisation. So a path is checked at
    full load and at its end, and with a check at each step only if it has buckled.
    """
    follow = partial(_follow, setup, settings, {1.0, *(round(f, 9) for f in load_factors)}, stages)
    stages("Raising the load")
    path = follow(may_stride=not setup.conditions.has_contact)
    if path.has_strode and not (path.is_straight or path.buckled_at or path.unstable_from):
        stages("Raising the load again, in smaller steps")
        path = follow()
    if path.buckled_at or path.unstable_from:
        stages("Raising the load again, to find where it becomes unstable")
        path = follow(check_every_step=True)
    if path.final is not None and not path.is_straight:
        search = partial(with_buckling, setup=setup, linear=settings.linear, solver=settings.solver)
        _add_buckling(path, search, stages)
    return path


def _add_buckling(path: LoadPath, search: Callable[[Snapshot], Snapshot], stages: Stages) -> None:
    stages("Finding the buckling factor")
    try:
        path.states[1.0] = search(path.states[1.0])
    except SolveError as error:
        path.buckling_failure = str(error)


def _follow(
    setup: Setup,
    settings: Settings,
    kept: set[float],
    stages: Stages,
    *,
    may_stride: bool = False,
    check_every_step: bool = False,
) -> LoadPath:
    path, layout = LoadPath(), setup.layout()
    cases, skin = layout.conditions.cases, Skin(layout)
    names = [case.name if len(cases) > 1 else None for case in cases]
    may_cross = not (settings.linear or layout.conditions.has_self_contact)
    is_read_off = layout.conditions.prescribed.any() or layout.conditions.has_contact
    count = _DRIVEN_STEPS[layout.dim] if is_read_off else _STEPS
    factors = _steps(count, kept)
    detours: dict[int, list[CurvePoint]] = {}
    first: list[np.ndarray] = []
    bend = 0.0

    def is_straight() -> bool:
        has_events = path.snaps or path.contact or path.buckled_at or path.unstable_from
        return bend < 2 * _STRAIGHT and not has_events

    def on_detour(case: int, state: Snapshot) -> None:
        path.rows.append(curve_point(state, only=case))
        detours.setdefault(case, []).append(path.rows[-1])

    def note_contact(state: Snapshot) -> None:
        for name, displacement in zip(names, state.displacements, strict=True):
            at = on_root(setup.domain.comm, partial(skin.contact, displacement))
            if at is not None and path.contact is None:
                path.contact = SelfContact(name, state.summary["load_factor"], at)

    try:
        with load_path(
            setup,
            np.ones(len(layout.cells)),
            linear=settings.linear,
            solver=settings.solver,
            on_surface=True,
            on_detour=on_detour,
        ) as load_to:
            is_linear = settings.linear and all(each.state.is_linear for each in load_to.analyses)
            factors = sorted(kept) if is_linear else factors
            while len(path.steps) < len(factors):
                factor = factors[len(path.steps)]
                stages.step(f"load factor {factor:.3g}")
                try:
                    state = load_to(factor, check=check_every_step or factor in (1, factors[-1]))
                finally:
                    for case, rows in detours.items():
                        path.snaps += _snaps(names[case], rows)
                    detours.clear()
                path.steps.append(curve_point(state))
                path.rows.append(path.steps[-1])
                if factor in kept:
                    path.states[factor] = state
                if state.summary["buckled"]:
                    path.buckled_at = path.buckled_at or factor
                if may_cross and path.contact is None:
                    note_contact(state)
                first = first or _rates(state, path.steps[-1])
                bend = max(bend, _bend(first, _rates(state, path.steps[-1])))
                if may_stride and len(path.steps) == 2 and not is_linear:
                    path.has_strode = bend * factors[-1] / (factor - factors[0]) < _STRAIGHT
                    factors = sorted({*factors[:2], *kept}) if path.has_strode else factors
                if factor == 1 and (is_linear or path.has_strode) and is_straight():
                    _add_buckling(path, partial(with_modes, analyses=load_to.analyses), stages)
            path.is_straight = (is_linear or path.has_strode) and is_straight()
    except SolveError as error:
        path.stop = f"the analysis stopped at load factor {factors[len(path.steps)]:g} ({error})"
    return path


def _rates(state: Snapshot, row: CurvePoint) -> list[np.ndarray]:
    """For a unit load: each load case's displacements, and the forces of what drives the part."""
    forces = [v for name, v in row.items() if name.startswith(("reaction_", "torque_", "contact_"))]
    return [np.divide(each, row["load_factor"]) for each in (*state.displacements, *forces)]


def _bend(first: list[np.ndarray], later: list[np.ndarray]) -> float:
    """The most by which one of the `_rates` has changed, as a share."""
    pairs = zip(first, later, strict=True)
    return max(float(np.abs(new - old).max() / (np.abs(new).max() or 1)) for old, new in pairs)


def _steps(count: int, kept: set[float]) -> list[float]:
    """`count` equal steps up to full load, and at most as many beyond it."""
    last = max(kept)
    beyond = np.linspace(1, last, 1 + min(count, math.ceil(count * (last - 1))))
    even = np.round([*np.arange(1, count + 1) / count, *beyond], 9)
    # A step of next to no length would spoil the forecast of the next, which is a cubic.
    gaps = np.abs(even[:, None] - list(kept)).min(axis=1)
    return sorted({*even[gaps > 0.01 / count].tolist(), *kept})


def _snaps(case: str | None, rows: list[CurvePoint]) -> list[Snap]:
    """One for each unstable stretch of a detour. Marks the row that has its limit load."""
    snaps, start = [], 0
    for is_stable, group in groupby(rows, lambda row: row["stable"]):
        end = start + len(list(group))
        if not is_stable:
            limit = max(rows[max(start - 1, 0) : start + 1], key=lambda row: row["load_factor"])
            limit["snap"] = 1
            back = [row["load_factor"] for row in rows[end - 1 : end + 1]]
            snaps.append(Snap(case, limit["load_factor"], min(back) if len(back) > 1 else None))
        start = end
    return snaps
