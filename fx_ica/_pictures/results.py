"""The pictures of a result."""

from pathlib import Path

from fx_ica._pictures import charts, views_2d, views_3d
from fx_ica._problem.snapshot import Snapshot


def draw_results(snapshot: Snapshot, folder: Path, state: Snapshot | None = None) -> None:
    """`state` is a finished part under load, on its own mesh. It is drawn in place of the run's."""
    if snapshot.history:
        charts.draw_history(snapshot.history, folder / "history.png")
    if snapshot.summary.get("targets"):
        charts.draw_targets(snapshot.summary["targets"], folder / "target.png")
    views = views_2d if snapshot.layout.dim == 2 else views_3d
    views.draw(snapshot, folder, state or snapshot)
