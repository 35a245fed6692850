"""The pictures of a result."""

from functools import cache
from pathlib import Path

from fx_ica._pictures import views_3d
from fx_ica._problem.snapshot import Snapshot


def draw_results(snapshot: Snapshot, folder: Path, state: Snapshot | None = None) -> None:
    """`state` is a finished part under load, on its own mesh. It is drawn in place of the run's."""

    @cache
    def draw_charts() -> None:
        from fx_ica._pictures import charts  # matplotlib loads while the renderer works.

        if snapshot.history:
            charts.draw_history(snapshot.history, folder / "history.png")
        if snapshot.summary.get("targets"):
            charts.draw_targets(snapshot.summary["targets"], folder / "target.png")

    if snapshot.layout.dim == 3:
        views_3d.draw(snapshot, folder, state or snapshot, meanwhile=draw_charts)
    else:
        from fx_ica._pictures import views_2d

        views_2d.draw(snapshot, folder, state or snapshot)
    draw_charts()
