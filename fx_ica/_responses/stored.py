"""The demands of a finished run, made again from its settings."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._problem.conditions import numbered
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses import formulation  # noqa: F401  It lists the responses.
from fx_ica._responses.base import RESPONSES, Response, no_check
from fx_ica._responses.demand import Demand, Findings, RealPart
from fx_ica._responses.displacements import DisplacementLimit, Target
from fx_ica._responses.feature_size import FeatureSize
from fx_ica._responses.integrals import Limit, Objective, distinctly_named
from fx_ica._responses.linked import Extruded, Mirrored
from fx_ica._responses.one_piece import OnePiece
from fx_ica._responses.overhang import OverhangShare
from fx_ica._responses.penetration import Penetration
from fx_ica._responses.tooling import UndercutShare
from fx_ica._responses.volume import Volume
from fx_ica._words import option

_MANUFACTURE = {
    "overhang": OverhangShare,
    "draw": UndercutShare,
    "mill": UndercutShare,
    "extrude": Extruded,
    "mirror": Mirrored,
}


def demands_of(run: Snapshot, limits: Sequence[Limit] = ()) -> list[tuple[str, Demand]]:
    """Each with its key. Regions are left as None, and functions as their names.

    Each of `limits` takes the place of the run's next one of that name, or else is added.
    """
    settings, given = run.settings, list(limits)
    responses: list[tuple[str, Response]] = []
    for keyword, kind in RESPONSES.items():
        if (stored := settings.others.get(keyword)) is None:
            continue
        if kind._table:
            responses += numbered(kind._table, [_restored(kind, each) for each in stored])
        else:
            responses.append((keyword, _restored(kind, stored)))
    for position, (key, each) in enumerate(responses):
        names = [limit.name for limit in given]
        if isinstance(each, Limit) and each.name in names:
            responses[position] = key, given.pop(names.index(each.name))
    responses += [(f"limit {each.name}", each) for each in given]

    rules: dict[str, Demand] = {
        "volume_fraction": Volume(
            None if settings.minimize == "volume" else settings.volume_fraction
        ),
        "min_feature": FeatureSize(settings.min_feature),
        **{key: kind() for key, kind in _MANUFACTURE.items() if key in settings.others},
        "pieces": OnePiece(),
        **({"penetration": Penetration()} if run.layout.conditions.has_contact else {}),
    }
    # Older results hold a shared name as it was given.
    named = distinctly_named(responses)
    known = {*rules, *(each._title(key) for key, each in (*responses, *named))}
    unknown = [name for name in run.summary.get("limit_excesses", ()) if name not in known]
    return [*named, *((name, _UnknownLimit()) for name in unknown), *rules.items()]


def finishable_demands(
    demands: Sequence[tuple[str, Demand]], run: Snapshot, comm: MPI.Comm
) -> list[tuple[str, Demand]]:
    """As they read on a mesh of the part alone. Raises `InputError` if one cannot be held."""
    if not run.history:
        raise InputError("finish: it needs a run, and this is a single analysis. Optimise first")
    refuse_design_maps(run.settings.others.get("design_maps"))
    for key, each in demands:
        if isinstance(each, _UnknownLimit):
            raise InputError(f"{key}: its class is not known here. Finish from its own script")
        if isinstance(each, Limit | Objective) and not callable(each.integrand):
            given = "limits=[...]" if isinstance(each, Limit) else "objective=..."
            raise InputError(
                f"{key}: a result cannot store its integrand. Give it again, as "
                f"fx_ica.finish(folder, {given})"
            )
        if isinstance(each, Target | DisplacementLimit) and key not in run.layout.conditions.probes:
            raise InputError(
                f"{key}: an earlier release did not store its place. Repeat the run with "
                f"{option('resume')}"
            )
    return [
        (key, each._on_part(run, comm) if isinstance(each, Limit) else each)
        for key, each in demands
    ]


def refuse_design_maps(maps: Sequence[Any] | None) -> None:
    if maps:
        raise InputError(
            "finish: the run has `design_maps` of your own, whose rules the surface cannot keep as "
            "it moves. Use a built-in rule of manufacture, or export the shape as it is"
        )


class _UnknownLimit(Demand):
    def _verify(self, key: str, part: RealPart) -> Findings:
        return no_check(key, "its class is not known here. Verify from the script that defines it")


def _restored(kind: Any, stored: Any) -> Response:
    fields = valid.required_fields(kind)
    if not (isinstance(stored, Mapping) and stored.keys() <= fields.keys()):
        return kind(stored)
    return kind(**{name: None for name in fields if fields[name]} | dict(stored))
