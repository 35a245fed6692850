"""What the contenders share: the recorded sequence and the clock. It needs only NumPy."""

import json
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# From a physical density and a penalty, the objective and its gradient by that density.
Evaluate = Callable[[np.ndarray, float], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Recording:
    """Simo–Ciarlet in plane strain on unit thickness. Corners are in DOLFINx's order."""

    points: np.ndarray
    cells: np.ndarray
    fixed: np.ndarray
    force: np.ndarray
    lame: np.ndarray
    tolerance: np.ndarray
    first_displacement: np.ndarray
    densities: np.ndarray
    penalties: np.ndarray
    objectives: np.ndarray
    gradients: np.ndarray

    @property
    def anticlockwise_cells(self) -> np.ndarray:
        offsets = self.points[self.cells] - self.points[self.cells].mean(axis=1, keepdims=True)
        order = np.argsort(np.arctan2(offsets[..., 1], offsets[..., 0]), axis=1)
        return np.take_along_axis(self.cells, order, axis=1).astype(np.int64)

    @property
    def guess(self) -> np.ndarray:
        """Near the first equilibrium, but so far off that the untimed solve compiles everything."""
        return 0.99 * self.first_displacement

    @property
    def euclidean_tolerance(self) -> float:
        """A bound on the 2-norm that passes every residual which passes that on the ∞-norm."""
        return float(self.tolerance * np.sqrt(self.force.size))


def main(build: Callable[..., Evaluate], version: str) -> None:
    """`SCRIPT FOLDER SETTINGS`. Neither the set-up nor the first design is timed."""
    settings = json.loads(sys.argv[2])
    with np.load(settings.pop("sequence")) as arrays:
        recording = Recording(**arrays)
    count = len(recording.penalties) - 1
    evaluate = build(recording, **settings)
    evaluate(recording.densities[0], float(recording.penalties[0]))
    seconds, objective_errors, gradient_errors = [], [], []
    for index in range(1, count + 1):
        start = time.perf_counter()
        objective, gradient = evaluate(
            recording.densities[index], float(recording.penalties[index])
        )
        seconds.append(time.perf_counter() - start)
        reference = recording.gradients[index]
        objective_errors.append(abs(objective / recording.objectives[index] - 1))
        gradient_errors.append(np.linalg.norm(gradient - reference) / np.linalg.norm(reference))
    if not np.isfinite([objective_errors, gradient_errors]).all():
        sys.exit("error: an objective or a gradient is not finite")
    measured = {
        "version": version,
        "seconds_a_design": np.mean(seconds),
        "each_design": seconds,
        "objective_error": max(objective_errors),
        "gradient_error": max(gradient_errors),
        "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }
    Path(sys.argv[1], "measured.json").write_text(json.dumps(measured))
