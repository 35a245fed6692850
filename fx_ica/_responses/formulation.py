"""What to minimise, under which limits, and through which design maps."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fx_ica import _validation as valid
from fx_ica._design import extrude, mirror, overhang, tooling  # noqa: F401  It lists the maps.
from fx_ica._design.base import DESIGN_MAPS, LEAST_DENSITY, OTHER_KEYWORDS, DesignMap, gather_cells
from fx_ica._design.chain import prepared
from fx_ica._design.edges import FreeEdges
from fx_ica._design.length_scale import LEAST_CELLS, check_length, part_length, radius_and_threshold
from fx_ica._errors import InputError
from fx_ica._parallel import largest, warn
from fx_ica._problem.conditions import numbered
from fx_ica._problem.settings import LAST_PENALTY
from fx_ica._problem.setup import Setup
from fx_ica._responses import (  # noqa: F401  Importing a response lists it.
    buckling,
    compliance,
    contact_force,
    frequency,
    integrals,
    reaction_limit,
    safety_factor,
    sealing,
    stiffness,
    strain,
    stress_limit,
    stroke,
)
from fx_ica._responses.bands import Curve
from fx_ica._responses.base import RESPONSES, Response
from fx_ica._responses.controls import Controls
from fx_ica._responses.demand import TARGET_TOLERANCE
from fx_ica._responses.displacements import Target, largest_target
from fx_ica._responses.stress import PeakLimit

LastLevel = Callable[["Formulation"], Setup]


@dataclass(frozen=True, kw_only=True)
class Formulation(Controls):
    """The design keywords of `optimize`. `others` holds those of responses and design maps.

    `voxels` is no keyword here: a run sets it if it ends on voxels.
    """

    volume_fraction: float | None = None
    filter_radius: float | None = None
    projection: bool = False
    min_feature: float | None = None
    robust: bool | None = None
    minimize: str = "objective"
    others: Mapping[str, Any] = field(default_factory=dict)
    voxels: bool = False

    @classmethod
    def keywords(cls) -> list[str]:
        return [*_OWN, *RESPONSES, *DESIGN_MAPS, "design_maps"]

    @classmethod
    def from_keywords(
        cls,
        keywords: Mapping[str, Any],
        setup: Setup,
        last_level: LastLevel | None = None,
    ) -> "Formulation":
        """Validate the keywords against the problem. A run's `last_level` may have finer cells."""
        for name in keywords:
            if name not in cls.keywords():
                raise InputError(
                    f"{name}: unknown keyword. {valid.suggestion(name, cls.keywords())}"
                )
        given = cls(
            **{name: value for name, value in keywords.items() if name in _OWN},
            others={k: v for k, v in keywords.items() if k not in _OWN and v is not None},
        )
        minimize = valid.choice("design, minimize", given.minimize, ("objective", "volume"))
        formulation = replace(given, minimize=minimize)
        formulation._check_values(setup)
        formulation = formulation.with_checked_controls(
            projection=given.projection, min_feature=given.min_feature is not None
        )
        formulation = formulation._with_targets_as_limits(setup)
        formulation._check_goal(setup)
        formulation = replace(formulation, robust=formulation._choose_robust(setup, last_level))
        if "wall" in setup.conditions.implied_demands and "wall" not in formulation.others:
            wall = min(formulation.default_wall, part_length(setup) / 2)
            formulation = replace(formulation, others={**formulation.others, "wall": wall})
        formulation.check_against(setup)
        return formulation

    @property
    def responses(self) -> list[tuple[str, Response]]:
        """Each with the key that names it in messages."""
        found: list[tuple[str, Response]] = []
        for key in sorted(RESPONSES.keys() & self.others.keys(), key=_row_order):
            kind, value = RESPONSES[key], self.others[key]
            if kind._table:
                found += numbered(kind._table, value, kind)
            else:
                found.append((key, _instance(key, kind, value)))
        if self.is_subcell:
            found = [(k, r._on_wide_edges() if isinstance(r, PeakLimit) else r) for k, r in found]
        return integrals.distinctly_named(found)

    @property
    def maps(self) -> list[DesignMap]:
        listed = numbered("design_maps", self.others.get("design_maps", ()), DesignMap)
        keyed = [(key, kind) for key, kind in DESIGN_MAPS.items() if key in self.others]
        rules = [_instance(key, kind, self.others[key]) for key, kind in keyed]
        scale = self.min_feature and radius_and_threshold(self.min_feature, self.filter_radius)
        edges = [FreeEdges(*scale, rules)] if scale else []
        return [*edges, *rules, *(each for _, each in listed)]

    @property
    def targets(self) -> list[Target]:
        return [each for _, each in self.responses if isinstance(each, Target)]

    def _check_values(self, setup: Setup) -> None:
        if self.volume_fraction is not None:
            key = "design, volume_fraction"
            valid.number(key, self.volume_fraction, above=LEAST_DENSITY, most=1)
        for name in ("filter_radius", "min_feature"):
            if getattr(self, name) is not None:
                valid.number(f"design, {name}", getattr(self, name), above=0)
        valid.flag("design, projection", self.projection)
        if self.min_feature is not None:
            check_length("min_feature", self.min_feature, setup)
        if (self.filter_radius or 0) >= (length := part_length(setup)):
            warn(
                setup.domain.comm,
                f"design, filter_radius: {self.filter_radius:g} reaches across the whole part, "
                f"which is {length:g} long, so expect an even grey. Use 2 to 10 cells",
            )

    def _choose_robust(self, setup: Setup, last_level: LastLevel | None) -> bool:
        """Three designs, if they are asked for or the mesh is too coarse for a geometric limit."""
        if self.robust is not None and valid.flag("design, robust", self.robust):
            if self.min_feature is None:
                raise InputError("design, robust: it needs a `min_feature`. Give one")
            return True
        size = setup.domain.cell_size * (1 - 1e-6)
        if self.min_feature is None or self.min_feature >= LEAST_CELLS * size:
            return False
        if last_level and self.min_feature >= LEAST_CELLS * last_level(self).domain.cell_size:
            return False
        finding = (
            f"design, min_feature: cells of {size:.3g} cannot resolve {self.min_feature:g}. Use "
            f"cells of {self.min_feature / LEAST_CELLS:.3g} or less, and best of "
            f"{self.min_feature / 3:.3g}"
        )
        if self.robust is not None or self.min_feature < size:
            raise InputError(finding)
        warn(setup.domain.comm, f"{finding}. This run falls back on `robust = true`, which is slow")
        return True

    def _with_targets_as_limits(self, setup: Setup) -> "Formulation":
        """Beside another objective, a target is a limit, with the tolerance of `verify`."""
        outputs = [largest(setup.domain.comm, case.output) for case in setup.conditions.cases]
        goals = [each for _, each in self.responses if each._is_objective and not each._is_target]
        if not (goals or any(outputs) or self.minimize == "volume"):
            return self
        limits = {
            key: [replace(e, tolerance=TARGET_TOLERANCE) if e._is_target else e for e in value]
            for key, value in self.others.items()
            if key in RESPONSES and issubclass(RESPONSES[key], Curve)
        }
        return replace(self, others={**self.others, **limits})

    def _check_goal(self, setup: Setup) -> None:
        if self.filter_radius is None and self.min_feature is None:
            raise InputError("design, filter_radius: it is missing. Give a length of 2 to 10 cells")
        goals = {key.split()[0] for key, each in self.responses if each._is_objective}
        cases = setup.conditions.cases
        unused = [case.name for case in cases if not largest(setup.domain.comm, case.output)]
        if len(unused) < len(cases):
            goals.add("output")
            if unused and not self.responses:
                warn(
                    setup.domain.comm,
                    f"output: load case {unused[0]!r} has none and there is no limit, so that case "
                    "has no effect on the design. Give it an output, or a limit",
                )
        if len(goals) > 1:
            raise InputError(
                f"design: {' and '.join(sorted(goals))} are both objectives. Keep one, and give "
                "the other as a limit. A target is one if it has a `tolerance`"
            )
        if self.minimize == "objective":
            if self.volume_fraction is None:
                raise InputError("design, volume_fraction: it is missing. Give a share such as 0.3")
        elif goals:
            raise InputError(
                f'{goals.pop()}: it is an objective, so it cannot go with minimize = "volume"'
            )
        elif not self.responses:
            raise InputError(
                'design, minimize: "volume" needs a limit. Give one such as max_compliance or '
                "max_stress"
            )

    def check_against(self, setup: Setup) -> None:
        """Check what depends on the mesh."""
        for key, response in self.responses:
            response._check(key, setup)
        targets = [each for each in self.targets if each._is_objective]
        if targets and not largest_target(targets):
            raise InputError("target, displacements: give at least one that is not zero")
        if maps := self.maps:
            prepared(maps, gather_cells(setup))
        conditions, volumes = setup.conditions, setup.domain.volumes
        if (conditions.solid | conditions.void).all():
            raise InputError("solid: with the void regions it leaves no cell to design. Shrink it")
        least = np.average(np.where(conditions.solid, 1, LEAST_DENSITY), weights=volumes)
        if self.minimize == "objective" and (self.volume_fraction or 1) <= least:
            raise InputError(
                f"design, volume_fraction: the solid regions alone take {least:.3g} of the domain. "
                "Give more than that, or shrink them"
            )

    @property
    def first_density(self) -> float:
        """Least weight starts from the solid domain, unless it is given a volume fraction."""
        return float(self.volume_fraction or 1)

    @property
    def first_penalty(self) -> float:
        """A grey cell's relaxed stress is the load's over ρ^(p − ½). At a low p that favours light
        grey, so least weight would fade the whole design, and then have to build it again.
        """
        fades = self.minimize == "volume" and self.is_subcell and self._limits_a_peak
        return LAST_PENALTY if fades and not self.penalty else 1.0

    @property
    def is_subcell(self) -> bool:
        """A staircase has no stress to read, and on voxels it would show in the part's surface.

        A given `sharpness` means the usual step.
        """
        is_wanted = self._limits_a_peak or self.voxels
        return is_wanted and len(self.thresholds) == 1 and not self.sharpness

    @property
    def _limits_a_peak(self) -> bool:
        kinds = [kind for key, kind in RESPONSES.items() if np.size(self.others.get(key, ()))]
        return any(issubclass(kind, PeakLimit) for kind in kinds)

    @property
    def ends_early(self) -> bool:
        """The cells misjudge a stress or a flexure by several per cent, and the last gains mostly
        come of that. A target must be met closely all the same.
        """
        has_goal = any(each._is_objective for _, each in self.responses)
        return (self.is_subcell or bool(self.geometric_length)) and not has_goal

    @property
    def geometric_length(self) -> float | None:
        """`min_feature`, if a limit on the geometry ensures it."""
        return None if self.robust else self.min_feature

    @property
    def radius(self) -> float:
        if self.min_feature is None:
            return float(self.filter_radius or 0)
        return radius_and_threshold(self.min_feature, self.filter_radius)[0]

    @property
    def default_wall(self) -> float:
        """The eroded one of three designs is thinner by `min_feature`, and need only be closed."""
        return self.geometric_length or (self.min_feature or 2 * self.radius) / 2

    @property
    def thresholds(self) -> tuple[float, ...]:
        """Of the nominal design, then the eroded and the dilated one."""
        if not (self.min_feature and self.robust):
            return (0.5,) if self.projection or self.min_feature else ()
        eroded = radius_and_threshold(self.min_feature, self.filter_radius)[1]
        return 0.5, eroded, 1 - eroded


_OWN = [
    each.name for each in dataclasses.fields(Formulation) if each.name not in ("others", "voxels")
]
OTHER_KEYWORDS.update(_OWN, RESPONSES, ["design_maps"])


def _row_order(key: str) -> tuple[bool, bool, str]:
    """It does not depend on the order of imports, because a checkpoint relies on it."""
    return key != "max_compliance", key != "displacement_limits", key


def _instance(key: str, kind: type[Any], value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value if isinstance(value, kind) else kind(value)
    try:
        return valid.instance(f"design, {key}", kind, value)
    except InputError:
        # A table that names no field, such as one of planes by axis, is the first field's value.
        if len(valid.fields_of(kind)) > 1:
            raise
        return kind(value)
