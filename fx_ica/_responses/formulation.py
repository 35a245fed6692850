"""What to minimise, and under which limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._parallel import largest
from fx_ica._problem.conditions import DisplacementLimit, Target
from fx_ica._problem.setup import Setup, acts_in, numbered
from fx_ica._responses.design_map import LEAST_DENSITY
from fx_ica._responses.length_scale import radius_and_threshold


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """The design keywords of `optimize`, which describes them."""

    volume_fraction: float | None = None
    filter_radius: float | None = None
    projection: bool = False
    min_feature: float | None = None
    minimize: str = "objective"
    max_compliance: float | None = None
    max_stress: float | None = None
    displacement_limits: Sequence[DisplacementLimit] = ()
    targets: Sequence[Target] = ()

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], setup: Setup) -> "Formulation":
        """Validate the keywords against the problem."""
        names = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in names:
                raise InputError(f"{name}: unknown keyword. {valid.suggestion(name, names)}")
        given = cls(**keywords)
        minimize = valid.choice("design, minimize", given.minimize, ("objective", "volume"))
        formulation = replace(given, minimize=minimize)
        formulation._check_values()
        formulation._check_goal()
        formulation.check_against(setup)
        return formulation

    def _check_values(self) -> None:
        if self.volume_fraction is not None:
            key = "design, volume_fraction"
            valid.number(key, self.volume_fraction, above=LEAST_DENSITY, most=1)
        for name in ("filter_radius", "min_feature", "max_stress"):
            if getattr(self, name) is not None:
                valid.number(f"design, {name}", getattr(self, name), above=0)
        if self.max_compliance is not None:
            valid.number("design, max_compliance", self.max_compliance)
        valid.flag("design, projection", self.projection)
        for key, limit in numbered(
            "displacement_limit", self.displacement_limits, DisplacementLimit
        ):
            valid.number(f"{key}, limit", limit.limit)
        for key, target in numbered("target", self.targets, Target):
            count = max(len(valid.sequence(f"{key}, load_factors", target.load_factors)), 1)
            valid.vector(f"{key}, load_factors", target.load_factors, count, above=0)
            valid.vector(f"{key}, displacements", target.displacements, count)
        if self.targets and not any(np.any(target.displacements) for target in self.targets):
            raise InputError("target, displacements: give at least one that is not zero")

    def _check_goal(self) -> None:
        if self.filter_radius is None and self.min_feature is None:
            raise InputError("design, filter_radius: it is missing. Give a length of 2 to 10 cells")
        if self.minimize == "objective":
            if self.volume_fraction is None:
                raise InputError("design, volume_fraction: it is missing. Give a share such as 0.3")
        elif self.targets:
            raise InputError('target: it is an objective, so it cannot go with minimize = "volume"')
        elif self.max_compliance is None and not (self.max_stress or self.displacement_limits):
            raise InputError(
                'design, minimize: "volume" needs a limit. Give max_compliance, max_stress or a '
                "displacement limit"
            )

    def check_against(self, setup: Setup) -> None:
        """Check what depends on the mesh."""
        names = [case.name for case in setup.conditions.cases]
        limits = numbered("displacement_limit", self.displacement_limits)
        for key, item in (*limits, *numbered("target", self.targets)):
            acts_in(key, item.case, names)
            weights = setup.probe(key, item)
            if not largest(setup.domain.comm, weights[~setup.conditions.fixed]):
                raise InputError(f"{key}, at: a support holds it. Move it, or free that direction")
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
    def radius(self) -> float:
        if self.min_feature is None:
            return float(self.filter_radius or 0)
        return radius_and_threshold(self.min_feature, self.filter_radius)[0]

    @property
    def thresholds(self) -> tuple[float, ...]:
        """Of the nominal design, then the eroded and the dilated one."""
        if self.min_feature is None:
            return (0.5,) if self.projection else ()
        eroded = radius_and_threshold(self.min_feature, self.filter_radius)[1]
        return 0.5, eroded, 1 - eroded
