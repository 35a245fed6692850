"""Targets and limits for a second density run, corrected by the model's values over the real."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fx_ica._responses.base import Response
from fx_ica._responses.contact_force import ContactTarget
from fx_ica._responses.demand import LIMIT_TOLERANCE, Check
from fx_ica._responses.displacements import Target
from fx_ica._responses.stroke import ForceTarget

# A greater error is that of a hinge or a broken member, and would not return in the next layout.
_FACTORS = (0.5, 2.0)


def corrected(
    key: str, response: Response, summary: dict[str, Any], checks: Sequence[Check]
) -> Response:
    """`summary` is the run's, and `checks` are of its shape before finishing.

    It is the response itself if the model was right, or if it erred on the safe side of a limit.
    """
    title = response._title(key)
    own = [c for c in checks if c.name == title or c.name.startswith((f"{title} [", f"{title}, "))]
    if not own or any(each.reached is None for each in own):
        return response
    if isinstance(response, Target | ForceTarget | ContactTarget) and response._is_target:
        model = np.array([each["reached"] for each in summary["targets"] if each["name"] == key])
        real = np.reshape([each.reached for each in own], model.shape)
        return _corrected_target(response, model.mean(axis=0), real.mean(axis=0))
    if any(each.relation == "about" for each in own):  # The run keeps no value of a band.
        return response
    worst = max(own, key=_excess)
    error = _excess(worst) - max(summary["limit_excesses"].get(title, 0.0), 0.0)
    names = ("limit", "safety_factor", worst.relation.replace(" ", "_"))
    name = next((each for each in names if getattr(response, each, None) is not None), None)
    if error < LIMIT_TOLERANCE or not worst.wanted or name is None:
        return response
    is_upper = (worst.relation == "at most") == (worst.wanted > 0)
    factor = np.clip(1 / (1 + error) if is_upper else 1 / max(1 - error, 1e-9), *_FACTORS)
    changed: Any = response
    return replace(changed, **{name: worst.wanted * float(factor)})


def _excess(check: Check) -> float:
    assert check.reached is not None
    excess = (check.reached - (check.wanted or 0)) / abs(check.wanted or 1)
    return excess if check.relation == "at most" else -excess


def _corrected_target(
    target: Target | ForceTarget | ContactTarget, model: np.ndarray, real: np.ndarray
) -> Target | ForceTarget | ContactTarget:
    """A displacement may pass through zero, so it is shifted and not scaled."""
    if np.abs(model - real).max() < LIMIT_TOLERANCE * np.abs(real).max():
        return target
    if isinstance(target, Target):
        return replace(target, displacements=(target.displacements + model - real).tolist())
    factors = np.where(model * real > 0, model / np.where(real, real, 1), 1).clip(*_FACTORS)
    return replace(target, forces=(target.forces * factors).tolist())
