"""Draw the picture of docs/reproduction.md from the runs of `make bench ARGS=one-mesh`."""

from pathlib import Path

import numpy as np
from cases import PUBLISHED_CELLS
from matplotlib.figure import Figure

from fx_ica._storage.folder import read_snapshot

figure = Figure(figsize=(9, 4.4), layout="constrained")
panels = figure.subplots(2, 2, height_ratios=(1, 2)).ravel()
for axes, (name, (columns, rows)) in zip(panels, PUBLISHED_CELLS.items(), strict=True):
    run = read_snapshot(
        Path(f"results/bench/{name}-{columns}x{rows}/N-iterations300-levels1-ranks1")
    )
    centres = run.layout.points[run.layout.cells].mean(axis=1)
    image = run.density[np.lexsort(centres.round(6).T)].reshape(rows, columns)
    axes.imshow(image, cmap="gray_r", origin="lower", vmin=0, vmax=1)
    axes.set_title(name.replace("_", " ") + ", upper half" * bool(run.layout.conditions.symmetry))
    axes.set_axis_off()
figure.savefig("docs/benchmarks.png", dpi=100)
