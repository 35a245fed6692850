"""A study's pictures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from PIL import Image

from fx_ica._pictures.canvas import new_figure, plain_axes, save
from fx_ica._reanalysis.strategies import STRATEGIES
from fx_ica._studies.study import Outcome, Row


def _colour(strategy: str) -> str:
    """The same in every picture."""
    return f"C{list(STRATEGIES).index(strategy)}"


def _column(rows: Sequence[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], dtype=float)


def _history_panels(axes: np.ndarray, titles: Sequence[str]) -> None:
    for panel in axes.flat:
        plain_axes(panel)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    for top, bottom, title in zip(axes[0], axes[-1], titles, strict=True):
        top.set_title(title, fontsize=11)
        bottom.set_xlabel("design iteration")


def _counts(axes: Axes, rows: Sequence[Row], name: str, colour: str) -> None:
    axes.plot(_column(rows, "iteration"), _column(rows, name), ".", ms=4, color=colour)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def draw_iterations(outcomes: Mapping[str, Outcome], path: Path) -> None:
    """A row of panels for each strategy."""
    figure = new_figure(11, 0.8 + 1.3 * len(outcomes))
    axes = figure.subplots(len(outcomes), 3, sharex=True, sharey="col", squeeze=False)
    for (time, newton, ica), (strategy, outcome) in zip(axes, outcomes.items(), strict=True):
        rows, colour = outcome.history, _colour(strategy)
        time.plot(_column(rows, "iteration"), _column(rows, "objective_seconds"), lw=1, c=colour)
        time.set_ylabel(strategy)
        _counts(newton, rows, "newton_iterations", colour)
        _counts(ica, rows, "most_ica_iterations", colour)
    axes[0, 0].set_ylim(bottom=0)
    _history_panels(axes, ("seconds for the objective", "Newton iterations", "most ICA iterations"))
    save(figure, path)


def draw_breakdown(parts: Mapping[str, Mapping[str, float]], path: Path) -> None:
    """`parts` holds each strategy's seconds by task."""
    figure = new_figure(9, max(3, 1 + 0.45 * len(parts)))
    axes = figure.subplots()
    ends = np.zeros(len(parts))
    for task in next(iter(parts.values())):
        seconds = np.array([each[task] for each in parts.values()])
        axes.barh(list(parts), seconds, left=ends, label=task.replace("_", " "))
        ends += seconds
    axes.set(xlabel="seconds", axisbelow=True, xlim=(0, 1.03 * ends.max()))
    axes.invert_yaxis()
    figure.legend(loc="outside right upper", frameon=False)
    plain_axes(axes)
    save(figure, path)


def draw_refinement(curves: Mapping[str, Sequence[Row]], fits: Sequence[Row], path: Path) -> None:
    figure = new_figure(11, 4.5)
    time, saving = figure.subplots(1, 2)
    exponents = {fit["strategy"]: f", slope {fit['log_log_slope']:.2f}" for fit in fits}
    for strategy, rows in curves.items():
        colour, label = _colour(strategy), strategy + exponents.get(strategy, "")
        seconds = _column(rows, "objective_seconds")
        time.loglog(_column(rows, "unknowns"), seconds, "o-", color=colour, label=label)
        compared = [row for row in rows if "objective_saving_percent" in row]
        saved = _column(compared, "objective_saving_percent")
        saving.plot(_column(compared, "unknowns"), saved, "o-", color=colour)
    time.set(xlabel="unknowns", ylabel="seconds for the objective")
    saving.set(xlabel="unknowns", ylabel="saving over N, %")
    figure.legend(loc="outside right upper", frameon=False)
    plain_axes(time)
    plain_axes(saving)
    save(figure, path)


def draw_contraction(outcomes: Mapping[str, Outcome], path: Path) -> None:
    figure = new_figure(11, 0.8 + 2.6 * len(outcomes))
    axes = figure.subplots(len(outcomes), 2, sharex=True, sharey="col", squeeze=False)
    for (sizes, newton), (strategy, outcome) in zip(axes, outcomes.items(), strict=True):
        rows = [row for row in outcome.history if row["ica_solves"]]
        for name, label, colour in (
            ("norm", "$\\|B\\|_2$", "C3"),
            ("spectral_radius", "spectral radius", "C0"),
        ):
            sizes.plot(_column(rows, "iteration"), _column(rows, name), ".", c=colour, label=label)
        sizes.axhline(1, color="0.5", lw=1)
        sizes.set(ylabel=strategy, yscale="log")
        sizes.legend(fontsize=9)
        _counts(newton, outcome.history, "newton_iterations", "0.2")
    _history_panels(axes, ("the largest of each iteration", "Newton iterations"))
    save(figure, path)


def draw_side_by_side(columns: Mapping[str, Mapping[str, Path | None]], path: Path) -> None:
    """Pictures by the title of their column and row. One that is missing leaves a gap."""
    titles = list(next(iter(columns.values())))
    images = {
        (row, column): np.asarray(Image.open(file))
        for column, files in enumerate(columns.values())
        for row, file in enumerate(files.values())
        if file is not None and file.exists()
    }
    heights = np.ones(len(titles))
    for (row, _), image in images.items():
        heights[row] = max(heights[row], 6.5 * image.shape[0] / image.shape[1])
    figure = new_figure(13, float((heights + 0.4).sum()))
    axes = figure.subplots(len(titles), len(columns), squeeze=False, height_ratios=heights.tolist())
    for (row, column), panel in np.ndenumerate(axes):
        panel.set_axis_off()
        panel.set_title(f"{list(columns)[column]}{titles[row]}", fontsize=11, weight="bold")
        if (row, column) in images:
            panel.imshow(images[row, column])
        else:
            panel.text(0.5, 0.5, "no picture", ha="center", color="0.4")
    save(figure, path)
