"""Telling that a force curve is out of reach, and what would bring it within."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import erfinv

Curve = Mapping[str, Any]


@dataclass
class ReachWatch:
    """Speaks once, if a force curve stays more than `far` off for `patience` steps in a row, and
    the later half of them takes less than the share `gain` off the least miss. Or if it is
    followed by members that are narrower than the share `narrow` of `min_feature`.
    """

    far: float = 0.25
    patience: int = 20
    gain: float = 0.25
    # A change of layout makes up for a factor of about 3 in stiffness, which is this in width.
    narrow: float = 0.7
    _worst: deque[Curve] = field(default_factory=deque)
    _has_spoken: bool = False

    def advice(
        self, curves: Sequence[Curve], min_feature: float | None, width: float | None = None
    ) -> str | None:
        """Give it the `target_curves` of each step, and where it is known the `flexure_width`."""
        forces = [curve for curve in curves if "strokes" in curve]
        if self._has_spoken or not forces:
            return None
        self._worst.append(max(forces, key=lambda curve: curve["miss"]))
        if len(self._worst) > self.patience:
            self._worst.popleft()
        if len(self._worst) < self.patience:
            return None
        finding = self._lasting_miss(min_feature) or self._narrow_members(min_feature, width)
        if finding is None:
            return None
        self._has_spoken, last = True, self._worst[-1]
        return f"{last.get('title', last['name'])} looks out of reach: {finding}. The run goes on."

    def _lasting_miss(self, min_feature: float | None) -> str | None:
        misses, half = [curve["miss"] for curve in self._worst], self.patience // 2
        if min(misses) <= self.far or min(misses[half:]) < (1 - self.gain) * min(misses[:half]):
            return None
        best = self._worst[int(np.argmin(misses))]
        return (
            f"the best of the last {self.patience} designs gives {_listed(best['reached'])} for "
            f"{_listed(best['wanted'])}. {force_cure(best, min_feature)}"
        )

    def _narrow_members(self, min_feature: float | None, width: float | None) -> str | None:
        is_followed = self._worst[-1]["miss"] <= self.far
        if not (min_feature and width and is_followed and width < self.narrow):
            return None
        return (
            f"its forces are so low that they need members about {width * min_feature:.2g} wide. "
            "Lower `min_feature` to that, or multiply the material's stiffness or `thickness` by "
            f"{width**3:.2g}"
        )


def flexure_width(density: np.ndarray, volumes: np.ndarray, eroded_threshold: float) -> float:
    """The width of solid that a plane design's grey members stand for, over `min_feature`.

    At the penalty 3 a strip bends as (ρ w)³, so it keeps its stiffness as the projection gathers
    its material. Before that, the filter makes a thin member a bell with the peak erf(w / √8 σ),
    which is the `eroded_threshold` for one of `min_feature`. A bell has ∫ρ³ / ∫ρ² = √⅔ of its peak.
    """
    peak = np.sqrt(1.5) * (volumes @ density**3) / (volumes @ density**2)
    return float(erfinv(min(peak, 1)) / erfinv(eroded_threshold))


def force_cure(curve: Curve, min_feature: float | None) -> str:
    """By whether the curve's level or its shape is further off.

    Forces go as the modulus, as a 2D part's thickness, and as the cube of a flexure's width.
    """
    reached, wanted = np.array(curve["reached"]), np.array(curve["wanted"])
    ratio = np.linalg.norm(reached) / np.linalg.norm(wanted)
    if not ratio or np.abs(reached / ratio - wanted).max() > abs(ratio - 1) * np.abs(wanted).max():
        cure = "Its shape is what misses: ask for one nearer to this, or shorten the strokes"
        return cure + ", or lower `min_feature`" * bool(min_feature)
    cure = f"Multiply the material's stiffness, or a 2D part's `thickness`, by {1 / ratio:.3g}"
    if ratio < 1:
        return f"{cure}, or raise `volume_fraction`"
    if min_feature:
        return f"{cure}, or lower `min_feature` to {min_feature / np.cbrt(ratio):.2g}"
    return cure


def _listed(forces: Sequence[float]) -> str:
    return " / ".join(f"{force:.3g}" for force in forces)
