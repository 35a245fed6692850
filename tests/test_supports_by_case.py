"""Supports that hold, or move, in one load case only."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from parts import cantilever, optimize
from test_deck import needs_ccx, solved, struts
from test_results import block, layout_of, snapshot_of
from test_verify import curve

import fx_ica as fx
from fx_ica._problem.setup import Setup
from fx_ica._problem.voxels import on_voxels
from fx_ica._storage import store
from fx_ica._storage.folder import write_results

ROLLERS = [fx.Support(fx.at(x=0), fix=["x"]), fx.Support(fx.at(y=0), fix=["y"])]


def stretched(**changes):
    """A 120 × 30 plate, pulled along x in one case and along y in the other."""
    pulls = [
        fx.Support(fx.at(x=120), fix=["x"], displacement=(0.12, 0), case="x"),
        fx.Support(fx.at(y=30), fix=["y"], displacement=(0, 0.06), case="y"),
    ]
    return cantilever(**{"supports": ROLLERS + pulls, "loads": []} | changes)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_each_case_is_free_of_the_others_support(solver):
    summary = fx.solve(stretched(), linear=True, solver=solver).summary
    # Uniaxial stress: E × strain × section. Held on both sides it would be 1 / (1 − ν²) more.
    assert summary["case_reactions"]["x"]["support 3"] == pytest.approx([3000 * 0.001 * 30, 0])
    assert summary["case_reactions"]["y"]["support 4"] == pytest.approx([0, 3000 * 0.002 * 120])
    assert summary["compliance"] == pytest.approx(-90 * 0.12 - 720 * 0.06)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"supports": [*stretched().supports, fx.Support(fx.at(x=120, y=15))]},
            "support 5: it shares nodes with support 3 of case 'x', at another displacement",
        ),
        (
            {"supports": [replace(ROLLERS[0], case="x"), *stretched().supports[1:]]},
            "support of case 'y': the part is free to move along x",
        ),
        (
            {"supports": [*stretched().supports, fx.Support(fx.at(x=60), case="idle")]},
            "load of case 'idle': nothing loads the part",
        ),
        ({"supports": [fx.Support(fx.at(x=0), case=1)]}, "support 1, case: give a name"),
    ],
)
def test_a_case_with_no_answer_is_named(changes, message):
    with pytest.raises(fx.InputError, match=message):
        Setup.from_problem(stretched(**changes))


def test_voxels_keep_each_cases_supports():
    coarse = on_voxels(Setup.from_problem(stretched()), 10).layout()
    for case, (axis, end, stroke) in enumerate([(0, 120, 0.12), (1, 30, 0.06)]):
        expected = np.outer(coarse.points[:, axis] == end, stroke * np.eye(2)[axis])
        np.testing.assert_array_equal(coarse.conditions.of_case(case).prescribed, expected)


def test_a_force_target_holds_where_its_support_moves_and_a_checkpoint_knows_the_case(tmp_path):
    targets = [fx.ForceTarget(strokes=[0.06], forces=[100], support=4)]
    run = {"force_targets": targets, "iterations": 2, "out": tmp_path}
    (found,) = optimize(stretched(), **run).summary["targets"]
    assert found["case"] == "y"
    stored = fx.read_result(tmp_path).summary["case_reactions"]["y"]["support 4"]
    assert found["reached"] == pytest.approx([stored[1]])
    *others, last = stretched().supports
    changed = stretched(supports=[*others, last, fx.Support(fx.at(x=0, y=15), case="x")])
    with pytest.raises(fx.InputError, match="what differs: supports"):
        optimize(changed, **run, resume=True)
    with pytest.raises(fx.InputError, match="support: give the number of a support .* moved: 3$"):
        optimize(stretched(), force_targets=[replace(targets[0], case="x")])


@pytest.mark.slow
@needs_ccx
def test_verify_and_calculix_agree_on_each_case(tmp_path):
    end = fx.at(x=12, y=(2, 4))
    problem = block(
        "quadrilateral",
        cells=(12, 6),
        supports=[
            fx.Support(fx.at(x=0)),
            fx.Support(end, displacement=(0, 2), case="moved"),
            fx.Support(end, fix=["y"], case="propped"),
        ],
        loads=[
            fx.Load(fx.at(x=(5, 7), y=(2, 4)), force=(0, -300), case="propped"),
            fx.Load(end, force=(0, -20), case="free"),
        ],
    )
    layout = layout_of(problem)
    snapshot = snapshot_of(layout, struts(layout, (0, 3, 12, 3, 1)), summary={"max_stress": 1})
    write_results(snapshot, tmp_path, pictures=False)
    fx.verify(tmp_path, MPI.COMM_SELF)
    rows, steps = curve(tmp_path), solved(snapshot, tmp_path)
    assert rows["motion_2"][-1] == 2 and rows["reaction_2"][-1] > 0
    ours = stored_displacements(tmp_path)
    for theirs, own in zip(steps, ours, strict=True):
        assert np.abs(theirs[: len(own), :2] - own).max() < 0.02 * np.abs(own).max()


def stored_displacements(folder):
    return store.read(folder / "verify.h5").displacements
