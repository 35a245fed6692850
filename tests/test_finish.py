"""Finished parts meet their demands, by closed forms and by CalculiX."""

import json
import shutil
import signal
import subprocess
from dataclasses import replace

import h5py
import numpy as np
import pytest
import trimesh
import ufl
from conftest import COMMAND
from test_deck import CCX

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._finish.geometry import without_hinges
from fx_ica._finish.rounds import Rounds
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._problem.domain import Domain
from fx_ica._problem.snapshot import Finished
from fx_ica._storage.finished import read_shapes, write_shapes
from fx_ica._storage.folder import read_snapshot

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_run_pictures")]

LENGTH, YOUNG = 24, 1000
TIE = """
[domain]
size = [24, 8]
cells = [24, 8]
symmetry = { y = 0 }
[material]
young = 1000
poisson = 0
[[support]]
at = { x = 0 }
[[load]]
at = { x = 24, y = [0, 4] }
force = [30, 0]
[[solid]]
at = { x = [22, 24], y = [0, 4] }
[design]
minimize = "volume"
max_stress = 10
finish = true
"""


def as_run(problem, density, *, linear=True, **settings):
    """A drawn design, as if a run with these settings had ended on it."""
    result = fx.solve(problem, density=density, linear=linear)
    settings = {"filter_radius": 1.5, "projection": True, "linear": linear} | settings
    summary = result.summary | {"settings": settings, "limit_excesses": {}}
    history = [{"iteration": 1, "stage": 0}]
    return fx.Result(result._domain, replace(result._snapshot, summary=summary, history=history))


def bar(cells=(24, 8), moved=None):
    """Half of a tie along x, with a pad at its end that is pulled by 30, or else moved."""
    end, dim = fx.at(x=LENGTH, y=(0, 4)), len(cells)
    return fx.Problem(
        mesh=(fx.rectangle if dim == 2 else fx.box)(cells, cells),
        material=fx.SimoCiarlet(young=YOUNG, poisson=0),
        symmetry={"y": 0},
        supports=[
            fx.Support(fx.at(x=0)),
            *[fx.Support(end, displacement=(moved, 0))] * bool(moved),
        ],
        loads=[] if moved else [fx.Load(end, force=(30, 0, 0)[:dim])],
        solid=[fx.at(x=(LENGTH - 2, LENGTH), y=(0, 4))],
    )


def strip(half_width, problem=None, *, island=False, **settings):
    problem = problem or bar()
    x, y, *_ = Domain(problem.mesh).centres.T
    is_full = (y < half_width) | island & (np.abs(x - 10.5) < 1.1) & (np.abs(y - 5) < 0.9)
    return as_run(problem, np.where(is_full, 1, 1e-3), **settings)


def half_width(result, x=10):
    shape = Part.of(result._snapshot).shape
    return shape.vertices[np.abs(shape.vertices[:, 0] - x) < 2, 1].max()


def calculix_stresses(folder):
    """The nodes of the deck, and the von Mises stress that CalculiX has at each."""
    done = subprocess.run([CCX, "part"], cwd=folder, capture_output=True, text=True, timeout=250)
    assert "Job finished" in done.stdout, done.stdout[-2000:]
    block = (folder / "part.frd").read_text().split(" STRESS ")[-1].split("\n -3")[0]
    rows = [line for line in block.splitlines() if line.startswith(" -1")]
    s = np.array([[float(line[at : at + 12]) for at in range(13, 85, 12)] for line in rows])
    normal = s[:, :3] - np.roll(s[:, :3], 1, axis=1)
    return np.sqrt((normal**2).sum(axis=1) / 2 + 3 * (s[:, 3:] ** 2).sum(axis=1))


@pytest.fixture(scope="module")
def tie(tmp_path_factory):
    """A thin strip's folder, before finishing."""
    folder = tmp_path_factory.mktemp("tie") / "run"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fx_ica._pictures.results.draw_results", lambda *_: None)
        strip(2, minimize="volume", max_stress=10).save(folder)
    return folder


@pytest.fixture
def run(tie, tmp_path):
    return shutil.copytree(tie, tmp_path / "run")


def test_a_tie_gets_the_width_that_its_stress_needs_and_calculix_agrees(run):
    before = {name: (run / name).read_bytes() for name in ("design.h5", "summary.json")}
    assert not fx.verify(run)["meets_demands"]
    main(["finish", str(run)])
    assert before == {name: (run / name).read_bytes() for name in before}
    assert half_width(result := fx.read_result(run)) == pytest.approx(30 / 10, rel=0.05)
    assert result.finishing["meets_demands"] and not (run / "finishing.h5").exists()
    main(["verify", "--strict", str(run)])
    assert json.loads((run / "verify.json").read_text())["finished"]
    main(["export", str(run), str(run / "part.inp")])
    assert calculix_stresses(run).max() == pytest.approx(10, rel=0.03)


def test_a_problem_file_with_finish_needs_no_length(tmp_path, capsys):
    (tmp_path / "tie.toml").write_text(TIE)
    main(["run", str(tmp_path / "tie.toml"), "--linear", "--out", str(tmp_path / "run")])
    assert "`finish` takes min_feature = 3" in capsys.readouterr().err
    result = fx.read_result(tmp_path / "run")
    # No tie within the limit is lighter than F L / σ, beside the pad.
    volume = result.finishing["volume_fraction"] * 24 * 8 - 2 * 4
    assert result.finishing["meets_demands"] and 0.98 < volume / (30 * 22 / 10) < 1.5


def test_a_force_target_is_met_at_large_strain():
    curve = {"strokes": [2], "forces": [230]}
    result = strip(2, bar(moved=2), volume_fraction=0.6, force_targets=[curve], linear=False)
    assert abs(result.summary["reactions"]["support 2"][0]) < 180
    result.summary["targets"] = [{"reached": [180]}]
    finished = fx.finish(result)
    assert finished.finishing["targets"][0]["reached"] == pytest.approx([230], rel=0.02)
    # A bar's force is about E × strain × its width.
    assert half_width(finished) == pytest.approx(230 / (YOUNG * 2 / LENGTH), rel=0.15)
    assert finished.objective == result.objective and result.finishing is None


def test_a_member_is_widened_to_min_feature_and_an_island_goes():
    result = strip(2, island=True, minimize="volume", max_compliance=100, min_feature=5)
    assert [each["met"] for each in fx.verify(result)["demands"]][-2:] == [False, False]
    assert 2 * half_width(fx.finish(result)) == pytest.approx(5, rel=0.03)


def test_a_neck_of_next_to_no_width_gets_a_ball_and_the_rest_stays():
    part = Part.of(strip(3)._snapshot)
    # Two notches, of which the second is the mirror image, leave 0.2 between them.
    notch = part.design.sampled(lambda at: np.hypot(at[:, 0] - 12, at[:, 1] - 3.1) - 3)
    design = part.design.with_values(np.minimum(part.design.values, notch))
    necked, mended = part.with_design(design), without_hinges(part, design)
    assert len(integrity(necked).findings["hinges"]) == 1
    assert not integrity(mended).findings["hinges"]
    assert 0 < mended.shape.measures().sum() - necked.shape.measures().sum() < 0.8


def test_an_extruded_part_stays_so_and_meets_a_limit_of_the_users(tmp_path):
    stretch = fx.Limit("stretch", lambda u, _: u[0].dx(0) ** 2, at_most=0.0035)
    keys = {"limits": [{"name": "stretch", "at_most": 0.0035}], "extrude": [0, 0, 1]}
    strip(2, bar((24, 6, 2)), minimize="volume", **keys).save(tmp_path)
    with pytest.raises(fx.InputError, match=r"cannot store its integrand.*finish\(folder, limits"):
        fx.finish(tmp_path)
    fx.finish(tmp_path, limits=[stretch]).export(tmp_path / "part.stl")
    part = trimesh.load(tmp_path / "part.stl")
    assert part.is_watertight and np.isin(np.abs(part.face_normals[:, 2]).round(2), (0, 1)).all()
    # ∫ ε² is F² L / (E² A) in a bar, and about a quarter of that in the pad.
    area = 30**2 * (LENGTH - 2) / YOUNG**2 / (0.0035 - 30**2 * 2 / YOUNG**2 / 8)
    assert half_width(fx.read_result(tmp_path)) * 2 == pytest.approx(area, rel=0.08)


def test_what_cannot_be_met_is_named_and_the_best_shape_is_kept(tmp_path, capsys):
    strip(2, volume_fraction=0.35, max_stress=8).save(tmp_path)
    with pytest.raises(SystemExit) as stop:
        main(["finish", str(tmp_path)])
    printed = capsys.readouterr()
    assert stop.value.code == 1 and "Resuming the density run" in printed.out
    assert "the finished part misses" in printed.err and "%)" in printed.err
    rounds = fx.read_result(tmp_path).finishing["rounds"]
    assert {row["attempt"] for row in rounds} == {1, 2}
    assert not fx.verify(tmp_path)["meets_demands"]


def test_an_interrupted_finishing_goes_on_to_the_same_shape(run, monkeypatch):
    whole, one_round = fx.finish(fx.read_result(run)), Rounds._round

    def interrupted(self, progress, check):
        if progress.rounds:
            signal.raise_signal(signal.SIGTERM)
        return one_round(self, progress, check)

    with monkeypatch.context() as patch, pytest.raises(fx.Interrupted, match="goes on"):
        patch.setattr(Rounds, "_round", interrupted)
        fx.finish(run)
    assert read_snapshot(run).finished is None and (run / "finishing.h5").exists()
    resumed = fx.finish(run)
    assert resumed.finishing["rounds"] == whole.finishing["rounds"]


def test_a_shape_of_another_design_is_ignored_and_a_damaged_one_refused(run, tmp_path):
    fx.finish(run)
    strip(3, minimize="volume", max_stress=10).save(other := tmp_path / "other")
    shutil.copy(run / "finished.h5", other)
    assert fx.read_result(other).finishing is None
    (run / "finished.h5").write_bytes((run / "finished.h5").read_bytes()[:-999])
    with pytest.raises(fx.InputError, match=r"finished\.h5: it is damaged"):
        fx.verify(run)


def test_a_3d_shape_keeps_its_fillets_and_one_of_version_1_gets_them_afresh(tmp_path):
    run = strip(2, bar((24, 8, 4)), volume_fraction=0.5)._snapshot
    part = Part.of(run)
    volume = part.shape.measures().sum()

    def read_back(design, version):
        shape = Finished(**vars(design), level=0.5, record={})
        write_shapes(path := tmp_path / "finished.h5", run, {"shape": shape})
        if version == 1:
            with h5py.File(path, "r+") as file:
                numbers = json.loads(file["shape/numbers"][()].tobytes())
                del file["shape/numbers"], numbers["has_fillets"]
                file["shape/numbers"] = np.frombuffer(json.dumps(numbers).encode(), np.uint8)
                file.attrs["format_version"] = 1
        return Part.of(replace(run, finished=read_shapes(path, run)["shape"])).shape

    bare = part._design.with_values(part._design.values + part._cut.offset)
    assert read_back(part.design, 2).measures().sum() == pytest.approx(volume, rel=1e-6)
    assert read_back(bare, 1).measures().sum() == pytest.approx(volume, rel=1e-6)
    assert read_back(replace(bare, has_fillets=True), 2).measures().sum() < 0.999 * volume


def test_two_ranks_finish_the_same_part(run, mpirun):
    alone = fx.finish(fx.read_result(run)).finishing
    done = mpirun(2, *COMMAND, "finish", run)
    assert done.returncode == 0, done.stderr
    shared = fx.read_result(run).finishing
    assert shared["volume_fraction"] == pytest.approx(alone["volume_fraction"], rel=2e-3)


def test_a_peak_at_a_sharp_corner_of_the_users_is_left_out_and_listed():
    problem = fx.Problem(
        mesh=fx.rectangle((12, 12), (12, 12)),
        material=fx.SimoCiarlet(young=YOUNG, poisson=0),
        supports=[fx.Support(fx.at(y=12, x=(0, 4)))],
        loads=[fx.Load(fx.at(x=12, y=(0, 4)), force=(0, -1))],
        void=[fx.at(x=(4, 12), y=(4, 12))],
    )
    # It has no designed surface, so finishing has nothing to move.
    found = fx.finish(as_run(problem, 1.0, minimize="volume", max_stress=100)).finishing
    (peak,) = found["left_out"]
    assert peak["at"] == pytest.approx([4, 4], abs=0.01) and "corner" in peak["why"]
    # The upright leg bears 6 M / h² + F / h = 4 by beam theory, which must still count.
    assert 4 < found["demands"][0]["reached"] < peak["stress"] == found["max_stress"]


class Unchanged(fx.DesignMap):
    def forward(self, values):
        return values

    def transpose(self, values, gradient):
        return gradient


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fx.optimize(bar(), finish="yes"), "finish: "),
        (lambda: fx.optimize(bar(), finish=True, projection=False), "crisp edges"),
        (lambda: fx.optimize(bar(), finish=True, design_maps=[Unchanged()]), "of your own"),
        (lambda: fx.finish(strip(2, volume_fraction=0.5), objective=ufl.dot), "had none"),
        (lambda: fx.finish(fx.solve(bar())), "single analysis"),
        (lambda: fx.finish("nowhere"), "no such folder"),
    ],
)
def test_what_cannot_be_finished_is_refused_by_name(call, message):
    with pytest.raises(fx.InputError, match=message):
        call()
