"""A few evenly spaced densities from a run of any length."""

import numpy as np

_MOST_FRAMES = 24


class Frames:
    def __init__(self, kept: dict[int, np.ndarray] | None = None) -> None:
        self.kept = kept or {}

    def offer(self, iteration: int, density: np.ndarray) -> None:
        stride = 1 << (iteration // _MOST_FRAMES).bit_length()
        if iteration % stride == 0:
            self.kept = {number: kept for number, kept in self.kept.items() if number % stride == 0}
            self.kept[iteration] = density.astype(np.float16)

    def remesh(self, source_cells: np.ndarray) -> None:
        self.kept = {number: density[source_cells] for number, density in self.kept.items()}
