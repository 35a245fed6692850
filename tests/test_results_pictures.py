"""Pictures, judged by their pixels."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from test_results import KINDS, block, busy_layout, centres, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._pictures import renderer
from fx_ica._pictures.results import draw_results
from fx_ica._pictures.setup import draw_setup
from fx_ica._storage.folder import RESULT_FILES, write_results


def pixels(path):
    with Image.open(path) as image:
        image.seek(getattr(image, "n_frames", 1) - 1)
        return np.asarray(image.convert("RGB")).astype(int)


def count(path, colour):
    return (np.abs(pixels(path) - colour).max(axis=2) < 12).sum()


@pytest.mark.parametrize("kind", KINDS[:2])
def test_the_design_is_drawn_upright_and_mirrored(kind, tmp_path):
    layout = layout_of(block(kind, symmetry={"x": 12}))
    x, y = centres(layout).T
    write_results(snapshot_of(layout, (y > 4) | (x < 2)), tmp_path)
    for name in ("design.png", "history.gif"):
        dark = np.abs(pixels(tmp_path / name) - 20).max(axis=2) < 3
        rows, columns = np.flatnonzero(dark.sum(axis=1) > 60), np.flatnonzero(dark.sum(axis=0) > 30)
        part = dark[rows[0] : rows[-1], columns[0] : columns[-1]]
        assert part.shape[1] / part.shape[0] == pytest.approx(4, rel=0.03)
        down, across = np.indices(part.shape) / len(part) * 6
        assert (part == ((down < 2) | (np.abs(across - 12) > 10))).mean() > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS[:2])
def test_quadratic_cells_bend_and_the_exported_outline_is_drawn(kind, tmp_path):
    layout = layout_of(block(kind, cells=(1, 1), order=2))
    x = layout.points[:, :1]
    arch = (x * (12 - x) / 6 * (0, 1))[None]
    snapshot = replace(snapshot_of(layout, np.ones(len(layout.cells))), displacements=arch)
    write_results(replace(snapshot, von_mises=0 * snapshot.von_mises), tmp_path)
    painted = np.abs(pixels(tmp_path / "deformed.png") - (48, 18, 59)).max(axis=2) < 3
    painted[:, painted.sum(axis=0) < 100] = False
    rows, columns = np.flatnonzero(painted.any(axis=1)), np.flatnonzero(painted.any(axis=0))
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(1, rel=0.03)
    assert not count(tmp_path / "design.png", (232, 89, 12))
    layout = layout_of(block(kind, order=2))
    write_results(snapshot_of(layout, centres(layout)[:, 1] < 2), tmp_path)
    assert (np.ptp(pixels(tmp_path / "design.png"), axis=2) > 80).sum() > 800


@pytest.mark.slow
def test_every_picture_is_written_without_pyplot(tmp_path):
    targets = [{"load_factors": [0.5, 1], "wanted": [1, 2], "reached": [1.1, 1.7]}]
    snapshot = snapshot_of(busy_layout("quadrilateral"), summary={"targets": targets})
    write_results(snapshot, tmp_path)
    names = {path.name for path in tmp_path.iterdir()}
    assert {"design.png", "deformed.png", "history.png", "target.png"} < names < set(RESULT_FILES)
    with Image.open(tmp_path / "history.gif") as animation:
        assert animation.n_frames == 3
    assert count(tmp_path / "target.png", (31, 119, 180)) > 500
    script = "import sys, fx_ica._storage.folder; assert 'matplotlib' not in sys.modules;"
    script += "import fx_ica._pictures.views_2d; assert 'matplotlib.pyplot' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ)


def test_the_mode_and_the_last_frame_show_the_shape_and_not_the_cells(tmp_path):
    """A round solid region on cells that are as wide as its radius."""
    layout = layout_of(block("quadrilateral", solid=[fx.sphere(centre=(6, 3), radius=2.4)]))
    snapshot = snapshot_of(layout, layout.conditions.solid, summary={"buckling_factor": 2.0})
    write_results(replace(snapshot, buckling_mode=0 * layout.points + (1, 0)), tmp_path)
    mode, last = (pixels(tmp_path / name) for name in ("buckling.png", "history.gif"))
    for painted in (np.ptp(mode, axis=2) > 80, last[24:].max(axis=2) < 60):
        rows, columns = np.nonzero(painted)
        assert np.ptp(rows) == pytest.approx(np.ptp(columns), rel=0.02)
        assert len(rows) / np.ptp(rows) ** 2 == pytest.approx(np.pi / 4, rel=0.02)


def test_a_given_state_is_drawn_in_place_of_the_run_s(tmp_path):
    """The run moves at random, and the state is stretched to twice its height."""
    run, layout = (
        snapshot_of(layout_of(block("quadrilateral")), np.ones(18), frames=()),
        layout_of(block("triangle", order=2)),
    )
    state = snapshot_of(layout, np.ones(len(layout.cells)))
    stretch = {"displacements": layout.points[None] * (0, 1), "von_mises": 0 * state.von_mises}
    draw_results(run, tmp_path, replace(state, **stretch))
    painted = np.abs(pixels(tmp_path / "deformed.png") - (48, 18, 59)).max(axis=2) < 3
    rows, columns = np.nonzero(painted & (painted.sum(axis=0) > 100))
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(1, rel=0.03)


def test_a_part_at_rest_is_drawn(tmp_path):
    snapshot = snapshot_of(layout_of(block("triangle")), frames=())
    rest = {"displacements": 0 * snapshot.displacements, "von_mises": 0 * snapshot.von_mises}
    write_results(replace(snapshot, **rest), tmp_path)
    assert count(tmp_path / "deformed.png", (48, 18, 59)) > 20_000


@pytest.mark.parametrize("kind", KINDS)
def test_the_set_up_shows_only_what_is_there(kind, tmp_path):
    draw_setup(busy_layout(kind), tmp_path / "busy.png")
    draw_setup(layout_of(block(kind)), tmp_path / "plain.png")
    support, load, spring, port = (31, 95, 168), (214, 39, 40), (240, 140, 0), (42, 157, 58)
    for colour in (support, load, spring, port):
        assert count(tmp_path / "busy.png", colour) > 100
        assert (count(tmp_path / "plain.png", colour) > 0) == (colour in (support, load))


@pytest.mark.slow
def test_a_3d_design_is_rendered(tmp_path):
    layout, summary = busy_layout("hexahedron"), {"buckling_factor": 2.0, "buckling_case": "one"}
    snapshot = replace(snapshot_of(layout, summary=summary), buckling_mode=layout.points / 14)
    write_results(snapshot, tmp_path)
    for name in ("design.png", "deformed.png", "history.gif", "buckling.png"):
        assert (np.ptp(pixels(tmp_path / name), axis=2) > 20).mean() > 0.03


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("import os; os.kill(os.getpid(), 9)", "signal 9.*libosmesa6"),
        ("import os; raise SystemExit(os.environ.get('PMI_RANK', 'no rank'))", "no rank"),
    ],
)
def test_a_run_survives_its_renderer(script, cause, tmp_path, monkeypatch):
    (tmp_path / "renderer.py").write_text(script)
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setattr(renderer, "_SCRIPT", tmp_path / "renderer.py")
    with pytest.warns(UserWarning, match=cause):
        write_results(snapshot_of(layout_of(block("tetrahedron"))), tmp_path)
    assert (tmp_path / "history.png").exists() and (tmp_path / "design.xdmf").exists()
    assert not (tmp_path / "design.png").exists()
