"""`fx-ica report`, on a bar in tension whose every figure has a closed form."""

import errno
import io
import json
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
from browser import Browser, find_chromium
from PIL import Image
from test_results import block, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._report import gathering, page
from fx_ica._report.evidence import read_verified
from fx_ica._report.figures import case_figures, key_figures
from fx_ica._report.numbers import shown, shown_factor
from fx_ica._report.setup import setup_table
from fx_ica._report.surface import analysed_surface
from fx_ica._report.verdict import notes, verdict
from fx_ica._storage.folder import read_snapshot, write_results

FIXTURES = Path(__file__).parent / "fixtures"
FOLDER = """<b>a&amp;b "c" 'd' {{ 1 }} <!--"""
CASES = ("""</script><img src=x onerror="alert(1)">""", "R&D's $x$ <i>é")


def bar(**material):
    """The half of a bar of 12 × 6 × 2. Its stress is 10 in the first case, and 20 in the second."""
    pulls = zip(CASES, (60, 120), strict=True)
    return block(
        "quadrilateral",
        mesh=fx.rectangle((12, 3), (8, 2)),
        material=fx.SimoCiarlet(young=2e5, poisson=0.3, **material),
        thickness=2,
        symmetry={"y": 0},
        supports=[fx.Support(fx.at(x=0), fix=["x"])],
        loads=[fx.Load(fx.at(x=12), force=(pull, 0), case=name) for name, pull in pulls],
    )


def save(result, folder):
    write_results(result._snapshot, folder, pictures=False)
    return folder


def report(*arguments):
    main(["report", *map(str, arguments)])


@pytest.fixture(scope="module")
def verified(tmp_path_factory):
    result = fx.solve(bar(density=0.5, strength=50.1))
    folder = save(result, tmp_path_factory.mktemp("runs") / FOLDER)
    fx.verify(folder)
    return folder


@pytest.fixture
def run(verified, tmp_path):
    return shutil.copytree(verified, tmp_path / "run")


@pytest.fixture
def broken(tmp_path):
    """The bar, with a gap across it."""
    whole = fx.solve(bar())._snapshot
    x = whole.layout.points[whole.layout.cells, 0].mean(axis=1)
    folder = tmp_path / "broken"
    write_results(replace(whole, density=1.0 * (abs(x - 6) > 1.5)), folder, pictures=False)
    return folder


@pytest.fixture
def quick(monkeypatch):
    """Leaves out the two slowest things on the page."""
    monkeypatch.setattr(page, "plotly", lambda: ("", ""))
    monkeypatch.setattr(page, "setup_picture", lambda layout, settings: b"")


def with_findings(folder, **findings):
    found = read_verified(folder)
    return replace(found, findings=found.findings | findings)


def with_material(found, **keys):
    layout = found.part.layout
    conditions = replace(layout.conditions, material=replace(layout.conditions.material, **keys))
    return replace(found, part=replace(found.part, layout=replace(layout, conditions=conditions)))


def edit_findings(folder, change):
    path = folder / "verify.json"
    path.write_text(json.dumps(change(json.loads(path.read_bytes()))))


def test_numbers_are_short_and_a_margin_is_never_rounded_up():
    values = (0, -0.0, 12345.6, -0.00123456, 7.85e-9, 2.1e11, None)
    assert [*map(shown, values)] == ["0", "0", "12350", "−0.001235", "7.85e−9", "2.1e11", "–"]
    assert [*map(shown_factor, (0.9996, 1.15, 2.999, 443.9))] == ["0.999", "1.15", "2.99", "443"]


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("most_triangles", [0, 10**6])
def test_the_surface_is_the_whole_closed_part_and_moves_with_it(kind, most_triangles):
    dim = 2 + (kind == "tetrahedron")
    more = {"thickness": 4} if dim == 2 else {}
    layout = layout_of(block(kind, (2, 2, 2), order=2, symmetry={"x": 0, "y": 6}, **more))
    about = np.array([0, 6, 0])
    state = replace(
        snapshot_of(layout, frames=()),
        displacements=0.1 * (layout.points - about[:dim])[None],
        von_mises=layout.points[layout.cells, 0].mean(axis=1)[None],
    )
    surface = analysed_surface(state, most_triangles)
    solid = trimesh.Trimesh(surface.vertices, surface.triangles)
    assert solid.is_watertight and solid.is_winding_consistent
    assert [solid.volume, surface.volume] == pytest.approx([24 * 12 * 4] * 2)
    assert surface.motions[0, :, :dim] == pytest.approx(0.1 * (surface.vertices - about)[:, :dim])
    # Each triangle has the value of a cell in its own column, which is 6 wide.
    x = np.abs(surface.vertices[surface.triangles, 0].mean(axis=1))
    assert np.array_equal(surface.stresses[0] > 6, x > 6)
    assert len(solid.vertices) > 100 if most_triangles else len(solid.vertices) < 100


def test_without_the_keys_it_names_them(verified):
    figures = key_figures(with_material(read_verified(verified), density=None, strength=None), 144)
    assert (figures["Volume"].value, figures["Peak stress"].value) == ("144", "20")
    assert figures["Mass"].value == "–" and "density" in figures["Mass"].note
    assert figures["Safety factor"].value == "–" and "strength" in figures["Safety factor"].note


def test_a_part_that_meets_its_demands_but_would_break_or_buckle_is_not_shown_as_good(verified):
    found = read_verified(verified)
    assert verdict(found).kind == "good"
    weak = verdict(with_material(found, strength=10.01))
    assert weak.kind == "doubtful" and "safety factor is 0.5." in weak.warnings[0]
    assert "0.8 of the full" in verdict(with_findings(verified, buckling_factor=0.8)).warnings[0]


def test_the_safety_factor_counts_a_higher_stress_on_the_way(verified):
    found = read_verified(verified)
    found.steps[2]["max_stress"] = 40
    # The loop of a snap is not on the way.
    loop = [(0.1, 1), (0.65, 0)]
    found.steps[3:3] = [dict(load_factor=f, stable=s, snap=0, max_stress=90) for f, s in loop]
    factor = key_figures(found, None)["Safety factor"]
    assert factor.value == "1.25" and "load factor 0.2" in factor.note


def test_misses_are_named_and_what_was_not_checked_is_counted(verified):
    rows = [("a", True, True), ("b", False, True), ("c", False, False)]
    demands = [{"name": name, "met": met, "checked": checked} for name, met, checked in rows]
    found = verdict(with_findings(verified, demands=demands, meets_demands=False))
    assert (found.kind, found.headline) == ("bad", "Misses 1 of 3 demands")
    assert found.cause == "Missed: b. 1 of 3 demands could not be checked."


def test_peaks_that_do_not_count_are_listed_and_left_out_of_the_safety_factor(verified):
    peak = {"at": [0, 3], "stress": 20, "why": "the rim of a rigid support"}
    counted = [{"material": 0, "stress": 15}]
    found = with_findings(verified, finished=True, left_out=[peak], counted_stresses=counted)
    finished, left_out = list(notes(found))[:2]
    assert finished.startswith("The shape is finished")
    assert left_out == "A stress peak of 20 at (0, 3) does not count: the rim of a rigid support."
    figures = key_figures(found, None)
    assert (figures["Safety factor"].value, figures["Peak stress"].value) == ("3.34", "15")
    assert "peaks of up to 20" in figures["Peak stress"].note
    assert [case.figures["peak stress"] for case in case_figures(found)] == ["≤ 10", "≤ 15"]


def test_the_setup_gives_a_couple_as_its_moment(verified):
    pair = [fx.Load(fx.at(x=12, y=y), force=(pull, 0)) for y, pull in ((2, 5), (4, -5))]
    run = snapshot_of(layout_of(block("quadrilateral", loads=pair)))
    table = setup_table(replace(read_verified(verified), run=run, part=None))
    assert table["Loads"] == ["force (0, 0) at (12, 3), with a moment of 10"]
    assert table["Supports"] == ["support 1 holds x, y from (0, 0) to (0, 6)"]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda run: None, None),
        (lambda run: (run / "verify.json").unlink(), "not been verified"),
        (lambda run: os.utime(run / "verify.json", (0, 0)), "older than its design"),
        (lambda run: (run / "verify.json").write_text("{"), "cannot be read"),
        (lambda run: (run / "verify.json").write_text("[]"), "cannot be read"),
        (lambda run: (run / "verify.csv").unlink(), "incomplete"),
        (lambda run: (run / "verify.h5").write_text("x"), "verify.h5"),
        (lambda run: edit_findings(run, lambda f: f | {"optimised_max_stress": 1}), "another"),
        (lambda run: edit_findings(run, lambda f: f | {"finished": True}), "another shape"),
    ],
)
def test_a_verification_is_used_only_if_it_is_whole_and_of_this_design(run, spoil, reason):
    spoil(run)
    found = gathering.why_unverified(run)
    assert found is None if reason is None else reason in found


@pytest.mark.slow
def test_a_result_of_an_earlier_release_is_verified_first(tmp_path, capsys, quick):
    run = shutil.copytree(FIXTURES / "quadratic_v2_loaded", tmp_path / "old")
    os.utime(run / "design.h5", (0, 0))
    report(run)
    assert f"Verifying {run} first, since an earlier release" in capsys.readouterr().out
    assert "support 1" in (run / "report.html").read_text("utf-8")
    report(run)
    assert "Verifying" not in capsys.readouterr().out


def test_bad_input_is_refused_before_anything_is_verified(run, broken, tmp_path, capsys):
    (tmp_path / "mine.html").write_text("mine")
    newer = shutil.copytree(run, tmp_path / "newer")
    edit_findings(newer, lambda findings: findings | {"format_version": 99})
    for arguments, cause in (
        ([tmp_path / "none"], "there is no such folder"),
        ([tmp_path], "there is no design.h5"),
        ([newer], "format version 99"),
        (["--out", tmp_path / "mine.html"], "it exists, and is no report"),
        (["--out", run / "summary.json"], "no .html file"),
        (["--out", run / "summary.json" / "a.html"], "cannot write there"),
    ):
        with pytest.raises(SystemExit, match="2"):
            report(broken, *arguments)
        assert cause in capsys.readouterr().err
    assert (tmp_path / "mine.html").read_text() == "mine"
    assert not (tmp_path / "none").exists() and not (broken / "verify.json").exists()


def test_a_folder_that_cannot_be_written_needs_another_place(
    broken, tmp_path, monkeypatch, capsys, quick
):
    # Permissions do not bind root, who may be running the tests.
    def temporary_file(dir):
        if dir == broken:
            raise PermissionError(errno.EACCES, "Permission denied")
        return io.BytesIO()

    monkeypatch.setattr(gathering.tempfile, "TemporaryFile", temporary_file)
    before = sorted(broken.iterdir())
    with pytest.raises(SystemExit, match="2"):
        report(broken)
    assert "(Permission denied). Choose another place with --out" in capsys.readouterr().err
    report(broken, "--out", tmp_path / "new" / "place")
    assert "a copy is verified" in capsys.readouterr().out
    assert "The part does not work" in (tmp_path / "new/place/report.html").read_text("utf-8")
    assert sorted(broken.iterdir()) == before


def test_a_shape_that_cannot_be_meshed_does_not_get_an_old_verdict(run, monkeypatch, quick):
    def fail(*arguments, **options):
        raise fx.SolveError("the mesher gave up")

    monkeypatch.setattr("fx_ica._part.fitting.part_layout", fail)
    os.utime(run / "verify.json", (0, 0))
    report(run)
    text = (run / "report.html").read_text("utf-8")
    assert "Not verified" in text and "The mesher gave up." in text
    assert "Meets" not in text and "Safety factor" not in text


def test_a_new_design_removes_the_report_of_the_former(run, quick):
    report(run)
    write_results(read_snapshot(run), run, pictures=False)
    assert not (run / "report.html").exists()


def test_runs_are_named_by_as_little_of_their_paths_as_tells_them_apart():
    assert list(gathering.named([Path("x/a"), Path("y/b"), Path("y/../x/a")])) == ["a", "b"]
    assert list(gathering.named([Path("x/a/run"), Path("x/b/run")])) == ["a/run", "b/run"]


@pytest.mark.slow
def test_two_ranks_find_the_same_moments_and_write_one_report(run, broken, mpirun):
    script = """
import fx_ica as fx
from fx_ica._cli.main import main

plate = fx.Problem(
    mesh=fx.rectangle((12, 6), (6, 4)),
    material=fx.SimoCiarlet(young=3000, poisson=0.3),
    supports=[fx.Support(fx.at(y=0))],
    loads=[fx.Load(fx.at(x=12, y=6), force=(2, -5))],
)
(clamp,) = fx.solve(plate, linear=True).summary["supports"]
assert abs(clamp["moment"] - (6 * 2 + 6 * 5)) < 1e-4, clamp
main()
"""
    done = mpirun(2, "-c", script, "report", run, broken)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Wrote") == done.stdout.count("has not been verified") == 1
    text = (run / "report.html").read_text("utf-8")
    assert ">−120</td>" in text and "The part does not work" in text


@pytest.mark.slow
@pytest.mark.skipif(not find_chromium() and not os.getenv("CI"), reason="needs Chromium")
def test_a_browser_with_no_network_shows_two_runs_side_by_side(verified, broken, tmp_path, request):
    report(verified, broken, "--out", tmp_path)
    browser = Browser(tmp_path / "profile")
    request.addfinalizer(browser.close)
    browser.open(tmp_path / "report.html")
    browser.run("started")

    def texts(selector):
        return browser.run(f"[...document.querySelectorAll('{selector}')].map(e => e.innerText)")

    def cells(selector):
        return [[cell.strip() for cell in row.split("\t")] for row in texts(f"{selector} tr")]

    def change(name, value):
        browser.run(
            f"views[0].controls.{name}.{value}; views[0].controls.{name}.dispatchEvent("
            "new Event('input', {bubbles: true})); views[0].work"
        )

    def drawn(array):
        return np.array(browser.run(f"Array.from(views[0].plot.data[0].{array})"))

    # The user's names are text.
    assert browser.run("document.title") == f"{FOLDER}, broken"
    assert texts("#verdict h3") == [FOLDER, "broken"]
    assert texts("option") == texts(".case b") == list(CASES)
    assert not texts("i, img[onerror], h3 *")

    assert texts(".verdict strong") == ["Meets its 1 demand", "The part does not work"]
    figures = {row[0]: row[1::2] for row in cells("#figures")}
    assert (figures["Mass"], figures["Safety factor"]) == (["72", "–"], ["2.5", ""])
    assert (figures["Volume"][0], figures["Peak stress"][0]) == ("144", "20")
    assert cells("#demands")[-1][:4] == ["pieces", "≤ 1", "1", "met"]
    supports = [row[1:4] for row in cells("#supports") if row[0] == "support 1"]
    assert supports == [["−60", "0", "0"], ["−120", "0", "0"]]
    assert "safety factor 5," in texts(".case")[0]
    assert browser.run("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3

    # It opens on the worse case, in the red at the top of the scale. The broken part is grey.
    boxes = browser.run("views.map(view => view.plot.getBoundingClientRect().toJSON())")
    middles = [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in boxes]
    picture = Image.open(io.BytesIO(browser.screenshot())).convert("RGB")
    red, green, blue = picture.getpixel(middles[0])
    assert 110 < red < 130 and max(green, blue) < 30
    assert 60 < picture.getpixel((middles[1][0] + 100, middles[1][1]))[0] < 200

    change("case", "selectedIndex = 0")
    change("deform", "value = 100")
    assert drawn("intensity") == pytest.approx(10, rel=1e-3)
    assert texts("output") == ["displacement × 500"]
    assert drawn("x").max() == pytest.approx(12 * (1 + 500 * 10 / 2e5), rel=1e-4)

    browser.drag(middles[0], np.add(middles[0], (80, 0)).tolist())
    for _ in range(300):
        if eye := browser.run("views[1].plot.layout.scene.camera.eye.x"):
            break
        time.sleep(0.1)
    assert eye < -0.2, "turning one view turns the other"

    assert not browser.said("Runtime.exceptionThrown")
    assert not [
        said for said in browser.said("Log.entryAdded") if said["entry"]["level"] == "error"
    ]
    asked = {said["request"]["url"][:5] for said in browser.said("Network.requestWillBeSent")}
    assert asked == {"file:", "data:"}
    assert "Permission is hereby granted" in browser.run(
        "document.querySelector('pre').textContent"
    )
