"""Each demand's check on the real shape, against a bar in tension and a column."""

import json
from dataclasses import replace
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from test_pressure import box_with_chamber
from test_results import block, centres, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._part.carrying import part_layout
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._problem.setup import Setup
from fx_ica._problem.voxels import on_voxels
from fx_ica._responses.base import RESPONSES, Response
from fx_ica._responses.buckling import MinBucklingFactor
from fx_ica._responses.demand import Reading, judge
from fx_ica._responses.progress import worst_demand
from fx_ica._responses.stress import MaxStress
from fx_ica._responses.stroke import moved_supports
from fx_ica._storage.folder import read_snapshot, write_results
from fx_ica._verify.load_curve import _total_load
from fx_ica._verify.path import _steps

END = fx.at(x=10)
QUICK = {"volume_fraction": 1, "filter_radius": 2, "iterations": 1, "progress": False}


def bar(**changes):
    """The upper half of a bar, 10 long and 2 high, with EA = 200. One cell is left to design."""
    given = {
        "mesh": fx.rectangle((10, 2), (10, 2), comm=changes.pop("comm", MPI.COMM_SELF)),
        "material": fx.StVenantKirchhoff(young=100, poisson=0),
        "supports": [fx.Support(fx.at(x=0))],
        "loads": [fx.Load(END, force=(4, 0), case="a"), fx.Load(END, force=(2, 0), case="b")],
        "solid": [fx.at(y=(0, 1)), fx.at(x=(1, 10))],
        "symmetry": {"y": 0},
    }
    return fx.Problem(**given | changes)


def rows(outcome):
    return {each["name"]: (each["wanted"], each["reached"], each["met"]) for each in outcome}


def row(wanted, reached, met):
    return wanted, pytest.approx(reached, rel=2e-3), met


STRETCH = fx.Limit("stretch", lambda u, rho: rho * u[0].dx(0), at_most=0.3)


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    """In case a the stress is 2, and the end moves by 0.2. Case b has half of each."""
    folder = tmp_path_factory.mktemp("limited")
    result = fx.optimize(
        bar(),
        linear=True,
        max_stress=1.5,
        max_compliance=1.2,
        displacement_limits=[fx.DisplacementLimit(END, direction=(1, 0), limit=0.15, name="end")],
        limits=[STRETCH],
        **QUICK,
    )
    write_results(result._snapshot, folder, pictures=False)
    return result, folder


@pytest.mark.slow
def test_every_limit_of_a_live_result_is_checked_in_every_case(limited, capsys):
    outcome = fx.verify(limited[0])
    assert rows(outcome["demands"]) == {
        "max_stress": row(1.5, 2, False),
        "max_compliance": row(1.2, 4 * 0.2 + 2 * 0.1, True),
        "displacement_limit 1 (end), case a": row(0.15, 0.2, False),
        "displacement_limit 1 (end), case b": row(0.15, 0.1, True),
        "stretch, case a": row(0.3, 0.4, False),
        "stretch, case b": row(0.3, 0.2, True),
        "volume_fraction": row(1, 1, True),
        "pieces": row(1, 1, True),
    }
    assert outcome["meets_demands"] is False and not capsys.readouterr().out


def test_a_run_that_exceeds_its_limits_has_those_flaws_first(limited):
    flaws = limited[0].summary["flaws"]
    assert [flaw["kind"] for flaw in flaws[:3]] == ["limits"] * 3
    assert "it misses displacement_limit 1 (end) by 33.3%" in [flaw["text"] for flaw in flaws]


@pytest.mark.slow
def test_the_command_shows_stages_a_table_and_a_verdict_and_fails_only_if_strict(limited, capsys):
    folder = limited[1]
    main(["verify", str(folder)])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "Cutting the shape ..." and lines[-1].startswith("Verdict: NOT MET")
    assert "misses 2 of 8 demands" in lines[-1] and "2 demands could not be checked" in lines[-1]
    assert "max_stress <= 1.5 2 NO" in [" ".join(line.split(" (at ")[0].split()) for line in lines]
    stored = json.loads((folder / "verify.json").read_text())["demands"]
    (lost,) = (each for each in stored if each["name"] == "stretch, case b")
    assert (lost["reached"], lost["met"]) == (None, False) and "limits=" in lost["note"]
    with pytest.raises(SystemExit) as ended:
        main(["verify", str(folder), "--strict"])
    assert ended.value.code == 1


@pytest.mark.slow
def test_a_folder_is_given_its_limits_again_and_an_old_one_has_no_probes(limited, tmp_path):
    run = read_snapshot(limited[1])
    layout = replace(run.layout, conditions=replace(run.layout.conditions, probes={}))
    excesses = run.summary["limit_excesses"] | {"max_mine": -1}
    old = replace(run, layout=layout, summary=run.summary | {"limit_excesses": excesses})
    write_results(old, tmp_path, pictures=False)
    found = fx.verify(tmp_path, MPI.COMM_SELF, limits=[STRETCH])["demands"]
    assert rows(found)["stretch, case b"] == row(0.3, 0.2, True)
    notes = {each["name"]: each["note"] for each in found if not each["checked"]}
    assert len(notes) == 3 and "earlier release" in notes["displacement_limit 1 (end), case b"]
    assert rows(found)["max_mine"] == (None, None, False)
    with pytest.raises(fx.InputError, match="limits 1, case"):
        fx.verify(tmp_path, MPI.COMM_SELF, limits=[replace(STRETCH, case="c")])
    with pytest.raises(fx.InputError, match="give a run's folder or an fx_ica.Result"):
        fx.verify(bar())


def test_the_worst_demand_words_its_own_line_of_progress():
    responses = [("max_stress", MaxStress(10)), ("min_buckling_factor", MinBucklingFactor(3))]
    for excesses, line in [
        ((0.25, 0.1), "max_stress exceeded by 25.0%"),
        ((0.25, 0.5), "buckling factor 2 for 3"),
        ((-0.25, 0), ""),
    ]:
        by_name = dict(zip(dict(responses), excesses, strict=True))
        assert worst_demand(responses, None, by_name) == line


def stretched(force):
    """The end's displacement under St Venant and Kirchhoff's law: F = EA λ (λ² − 1) / 2."""
    return 10 * (np.roots([100, 0, -100, -force]).real.max() - 1)


ALONG = "target 1 [x at (10, 1), case a]"


def path_outcome(comm):
    wanted = [stretched(2), 0.95 * stretched(10)]
    targets = [
        fx.Target(END, direction=(1, 0), load_factors=[0.5, 2.5], displacements=wanted, case="a"),
        fx.Target(END, direction=(0, 1), load_factors=[1], displacements=[0], case="b"),
    ]
    result = fx.optimize(bar(comm=comm), targets=targets, limits=[STRETCH], **QUICK)
    return result.summary, fx.verify(result)


@pytest.mark.slow
def test_a_target_is_checked_beyond_full_load():
    summary, outcome = path_outcome(MPI.COMM_SELF)
    found = rows(outcome["demands"])
    assert found[f"{ALONG} at load factor 0.5"][1:] == row(0, stretched(2), True)[1:]
    assert found[f"{ALONG} at load factor 2.5"][1:] == row(0, stretched(10), False)[1:]
    assert found["target 2 [y at (10, 1), case b] at load factor 1"] == (
        0,
        pytest.approx(0, abs=1e-6),
        True,
    )
    assert outcome["objective"] == pytest.approx(4 * stretched(4) + 2 * stretched(2), rel=2e-3)
    assert summary["flaws"][0]["kind"] == "targets"
    curve = summary["targets"][0]
    miss = curve["reached"][1] / curve["wanted"][1] - 1
    assert f"misses {ALONG} by {miss:.1%}" in summary["flaws"][0]["text"]


@pytest.mark.slow
def test_two_ranks_check_a_live_result_alike(mpirun):
    script = (
        "import json, test_demands as t; comm = t.MPI.COMM_WORLD; found = t.path_outcome(comm)[1]\n"
        "if comm.rank == 1: print(json.dumps(found['demands']))"
    )
    done = mpirun(2, "-c", script)
    assert done.returncode == 0, done.stderr
    found = rows(json.loads(done.stdout))
    assert found[f"{ALONG} at load factor 2.5"][1:] == row(0, stretched(10), False)[1:]
    assert found["stretch, case a"] == row(0.3, 2 * stretched(4), False)


@pytest.mark.slow
def test_a_part_that_has_its_forces_passes_a_strict_check(tmp_path, capsys):
    supports = [fx.Support(fx.at(x=0)), fx.Support(END, displacement=(0.5, 0))]
    curve = fx.ForceTarget(strokes=(0.2, 0.5), forces=(4.15, 10))
    result = fx.optimize(
        bar(supports=supports, loads=[]), force_targets=[curve], linear=True, **QUICK
    )
    assert not result.summary["flaws"]
    write_results(result._snapshot, tmp_path, pictures=False)
    main(["verify", str(tmp_path), "--strict"])
    assert capsys.readouterr().out.endswith("\nVerdict: the part meets its 4 demands.\n")
    outcome = json.loads((tmp_path / "verify.json").read_text())
    assert outcome["meets_demands"] is True
    assert outcome["targets"][0]["reached"] == pytest.approx([4, 10], rel=2e-3)


def stored(folder, problem, density, settings):
    layout = layout_of(problem)
    summary = {"objective": 1e3, "settings": settings}
    run = snapshot_of(layout, density(*centres(layout).T), summary=summary)
    if folder:
        write_results(run, folder, pictures=False)
    return run


@pytest.mark.slow
def test_a_column_with_an_island_is_still_analysed(tmp_path):
    euler = np.pi**2 * 3000 * 1**3 / 12 / (4 * 12**2)
    problem = block(
        "quadrilateral", (24, 12), loads=[fx.Load(fx.at(x=12, y=(0, 1)), force=(-euler / 2, 0))]
    )
    settings = {"linear": True, "min_buckling_factor": 3}
    stored(tmp_path, problem, lambda x, y: (y < 1) | (x > 9) & (y > 4), settings)
    hollow = fx.Limit("hollow", lambda u, rho: 1 - rho, at_most=50)
    with pytest.raises(fx.SolveError, match="3. % of its material is loose"):
        fx.verify(tmp_path, MPI.COMM_SELF, limits=[hollow])
    outcome = json.loads((tmp_path / "verify.json").read_text())
    found = rows(outcome["demands"])
    assert found["min_buckling_factor"] == (3, pytest.approx(2, rel=0.1), False)
    assert found["hollow"] == (50, pytest.approx(72 - 12, rel=0.01), False)
    assert found["pieces"] == (1, 2, False)


def test_a_wall_as_thick_as_the_part_is_refused():
    with pytest.raises(fx.InputError, match="wall: .*whole part"):
        fx.optimize(box_with_chamber("quadrilateral")[0], wall=4000, **QUICK | {"filter_radius": 3})


def test_a_thermal_strain_alone_has_no_compliance():
    with pytest.raises(fx.InputError, match="nothing does work"):
        fx.optimize(bar(loads=[], thermal={"expansion": 1e-5, "change": 10}), **QUICK)


def test_a_force_target_has_its_moved_support_on_a_level_of_voxels():
    supports = [fx.Support(fx.at(x=0)), fx.Support(fx.at(x=12), displacement=(0.3, 0.4))]
    fine = Setup.from_problem(block("triangle", (24, 12), supports=supports, loads=[]))
    coarse = on_voxels(fine, 1.0)
    fx.ForceTarget(strokes=[0.5], forces=[1])._check("force_target 1", coarse)
    assert moved_supports(coarse.conditions) == {2: pytest.approx([0.3, 0.4])}


@pytest.mark.parametrize("force", [(0, -5), (3, 4)])
def test_the_load_of_the_curve_is_the_users_total(force):
    """Round a point, the nodal forces of quadratic cells have both signs."""
    loads = [fx.Load(fx.at(x=12, y=3), force=force), fx.Load(fx.at(x=6, y=3), force=(0, 2))]
    layout = layout_of(block("quadrilateral", (12, 6), loads=loads))
    part = Part(layout, np.ones(len(layout.cells)))
    fitted = part_layout(part, integrity(part))
    nodal = fitted.conditions.cases[0].force
    assert np.linalg.norm(nodal, axis=1).sum() > 7.001
    assert _total_load(fitted, nodal) == pytest.approx(7, rel=1e-6)


def test_export_shows_its_stages_only_on_the_command_line(limited, tmp_path, capsys):
    limited[0].export(tmp_path / "a.svg")
    assert not capsys.readouterr().out
    main(["export", str(limited[1]), str(tmp_path / "b.svg")])
    assert capsys.readouterr().out.startswith("Cutting the shape ...\nWriting b.svg ...\nWrote")


@pytest.mark.parametrize(
    ("relation", "wanted", "value", "met"),
    [
        ("at most", 10, 10.09, True),
        ("at most", 10, 10.11, False),
        ("at most", -10, -9.91, True),
        ("at least", 10, 9.89, False),
        ("at most", 0, 0.04, True),
        ("at most", 0, 0.06, False),
        ("at most", 10, np.nan, False),
    ],
)
def test_a_limit_has_a_tolerance_of_1_per_cent(relation, wanted, value, met):
    assert judge("a", relation, wanted, lambda: Reading(value, size=5)).met is met


def test_steps_hold_each_wanted_load_factor_and_stay_few():
    assert _steps(4, {1.0, 0.5001, 1.5}) == [0.25, 0.5001, 0.75, 1, 1.25, 1.5]
    assert len(_steps(10, {1.0, 1000.0})) == 20


@pytest.mark.parametrize("key", ["max_stress", "volume_fraction", "overhang", "out", "mine"])
def test_a_key_or_a_table_that_is_taken_is_refused(key):
    before = dict(RESPONSES)
    with pytest.raises(fx.InputError, match="Choose another"):
        type("Mine", (Response,), {}, key=key, table="target" if key == "mine" else None)
    assert before == RESPONSES


def test_a_limit_of_ones_own_with_no_check_is_not_met():
    (check,) = Response()._verify("max_mine", SimpleNamespace()).checks
    assert not check.checked and not check.met


@pytest.mark.parametrize(
    ("integrand", "message"),
    [
        (lambda u, rho: u[0] * ufl.ds, "integral over facets, and only integrals over cells"),
        (lambda u, rho: ufl.jump(rho) * ufl.dS, "integral over facets"),
        (lambda u, rho: ufl.dot(u, ufl.FacetNormal(u.function_space.mesh)), "only on facets"),
        (lambda u, rho: u[0] * ufl.dx, "Leave out `. dx`"),
    ],
)
def test_an_objective_on_facets_is_refused_as_that(integrand, message):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(bar(), objective=integrand, **QUICK)


def test_the_report_says_that_a_run_had_not_ended(tmp_path, capsys):
    layout = layout_of(bar())
    summary = {"objective": 1e3, "stop_reason": "interrupted"}
    write_results(
        snapshot_of(layout, np.ones(len(layout.cells)), summary=summary), tmp_path, pictures=False
    )
    fx.verify(tmp_path, MPI.COMM_SELF, progress=True)
    assert "The run did not converge (interrupted)." in capsys.readouterr().out
