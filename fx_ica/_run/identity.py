"""What tells the problem of a checkpoint from any other."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fx_ica._errors import InputError
from fx_ica._meter import Meter
from fx_ica._parallel import warn
from fx_ica._physics.model import Model
from fx_ica._problem.regions import Box
from fx_ica._problem.setup import Setup
from fx_ica._responses.places import with_places
from fx_ica._run.run import Run
from fx_ica._run.summary import settings_of

_FORMAT = 2
# Settings that may change when a run is resumed, or that others in its identity stand for.
_FREE_SETTINGS = (
    *("strategy", "iterations", "levels", "tolerance", "continuation", "solver"),
    *("projection", "min_feature", "robust", "filter_kernel", "cells", "voxels"),
)


def require_same(run: Run, identity: dict[str, Any], record: dict[str, Any], name: str) -> None:
    """Refuse the record of another problem. `name` stands for its checkpoint in messages."""
    stored = record["identity"]
    differing = differences(stored, identity)
    if differing and record["version"] == 1:
        differing = differences(stored, _identity_of_format_1(run))
        if not differing:
            warn(
                run.original.domain.comm,
                f"{name}: it spread boxes over whole cells only, and had linear cells. The run "
                "goes on with each spread over its whole box, and on cells that do not lock, so "
                "the objective may jump",
            )
    if differing:
        raise InputError(
            f"{name}: it belongs to a different problem; what differs: {', '.join(differing)}. "
            "Resume with the first run's problem and options, or use another folder"
        )


def _identity_of_format_1(run: Run) -> dict[str, Any]:
    """The identity as checkpoints of version 1 had it: boxes select nodes, cells are linear."""
    setup, formulation = run.original, run.formulation
    domain = setup.domain

    def by_nodes(item: Any) -> Any:
        box = item.at
        if not isinstance(box, Box) or box.point(domain.dim) is not None:
            return item
        return replace(item, at=lambda x: box.contains(x.T, domain.tolerance))

    names = ("loads", "springs", "outputs")
    changes: Any = {name: [*map(by_nodes, getattr(setup.problem, name))] for name in names}
    assert setup.problem is not None
    with warnings.catch_warnings(action="ignore"):
        try:
            former = Setup.from_problem(replace(setup.problem, order=1, **changes))
            others = {
                key: [*map(by_nodes, value)] if key in ("displacement_limits", "targets") else value
                for key, value in formulation.others.items()
            }
            goals = replace(formulation, others=others)
            return identity_of(Run([former], goals, run.options, Meter()))
        except InputError:
            return identity_of(run)


def identity_of(run: Run) -> dict[str, Any]:
    """Numbers that tell this problem from any other, up to the round-off of a new partition."""
    setup, settings = run.original, settings_of(run)
    layout = with_places(setup.layout(), run.formulation.responses, setup)
    conditions, kernel = layout.conditions, run.formulation.filter_kernel
    parts: dict[str, list[Any]] = {
        "mesh": [layout.points, layout.cells],
        "supports": [
            array
            for each in conditions.by_supports().values()
            for array in (each.fixed, each.prescribed)
        ],
        "loads": [case.weight * case.force for case in conditions.cases],
        "outputs": [case.output for case in conditions.cases] + [*conditions.probes.values()],
        "solid and void regions": [conditions.solid, conditions.void],
    }
    parts["regions"] = [zone.gaps(setup.domain.centres) < 0 for zone in conditions.zones.values()]
    for key in {term.key for term in conditions.terms}:
        terms = [term for term in conditions.terms if term.key == key]
        parts[key] = [each for term in terms for each in term.identity()]
        if (own := [term.case for term in terms]) != [None]:
            parts[key].append([c.weight * (i in own) for i, c in enumerate(conditions.cases)])
    return {
        "format": _FORMAT,
        **{name: [_digest(array) for array in arrays] for name, arrays in parts.items()},
        "material": [type(conditions.material).__name__, *_material_numbers(setup)],
        "plane and thickness": [conditions.plane_stress, conditions.thickness],
        # What earlier releases did not store must be empty by default.
        "filter_kernel": None if kernel == "gaussian" else kernel,
        "min_feature": run.formulation.geometric_length,
        **{name: value for name, value in settings.items() if name not in _FREE_SETTINGS},
    }


def _digest(array: np.ndarray) -> list[float]:
    values = np.ravel(array).astype(float)
    weights = 2 + np.sin(np.arange(len(values)))
    return [
        len(values),
        float(np.maximum(values, 0) @ weights),
        float(np.minimum(values, 0) @ weights),
    ]


def _material_numbers(setup: Setup) -> list[float]:
    """The material's parameters, or for a user's function its energy in two uniform strains."""
    parameters = setup.conditions.material._identity()
    if parameters:
        return parameters
    domain = setup.domain
    model = Model(setup, Meter(), linear=False, interpolate=False)
    energies = []
    for strain in ([0.2, -0.1, 0.05], [0.1, 0.1, 0.1]):
        u = model.owned((domain.points - domain.low) * strain[: domain.dim])
        model.place(u, np.ones(domain.cell_count), 1.0, 0.0)
        energies.append(model.energy(u))
    return energies


def differences(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    stored = stored if "format" in stored else _migrated(stored)
    parts = [*stored, *(part for part in given if part not in stored and given[part])]
    return [part for part in parts if not _same(stored.get(part), given.get(part))]


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """The first format led the loads with the body force, and listed springs that were absent."""
    body_force, *loads = stored["loads"]
    terms = {"body_force": [body_force], "springs": stored["springs"]}
    present = {key: digests for key, digests in terms.items() if any(digests[0][1:])}
    kept = {key: value for key, value in stored.items() if key not in terms}
    return kept | present | {"loads": loads, "format": _FORMAT}


def _same(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        return all(_same(value, given.get(key)) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(_same, stored, given))
    if isinstance(stored, float) and isinstance(given, float | int):
        return abs(stored - given) <= 1e-10 * abs(stored)
    return bool(stored == given)
