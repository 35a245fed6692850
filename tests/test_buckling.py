"""Buckling factors against Euler's column and a shallow arch, and a limit on them."""

import json
import re
import subprocess
from dataclasses import replace

import h5py
import numpy as np
import pytest
from conftest import COMMAND
from parts import column, optimize
from test_deck import CCX, needs_ccx, struts
from test_results import block, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._api.flaws import with_flaws
from fx_ica._export.export import export_shape
from fx_ica._problem.setup import Setup
from fx_ica._storage.folder import write_results


def factor(problem, **keywords):
    return fx.solve(problem, buckling=True, **keywords).summary["buckling_factor"]


def fine_column(load_over_euler):
    return column(load_over_euler, cells=(200, 6))


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("load", [0.01, 0.5, 2.5])
def test_a_column_buckles_at_eulers_load_also_if_that_is_below_its_own(load, linear):
    assert factor(fine_column(load), linear=linear) == pytest.approx(1 / load, rel=0.02)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_square_column_with_its_repeated_mode(solver):
    euler = np.pi**2 * 1000 * 4**4 / 12 / (4 * 100**2)
    problem = fx.Problem(
        mesh=fx.box((100, 4, 4), (16, 2, 2)),
        order=2,
        material=fx.SimoCiarlet(young=1000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=100), force=(-euler / 5, 0, 0))],
    )
    assert factor(problem, solver=solver) == pytest.approx(5, rel=0.02)


@pytest.mark.slow
def test_void_beside_a_column_gives_no_false_mode():
    alone = fine_column(0.4)
    inside = replace(
        alone,
        mesh=fx.rectangle((100, 12), (200, 18)),
        loads=[replace(alone.loads[0], at=fx.at(x=100, y=(0, 4)))],
    )
    heights = fx.solve(inside, linear=True).arrays["centres"][:, 1]
    for void in (0.001, 0.02):
        found = factor(inside, density=np.where(heights < 4, 1, void))
        assert found == pytest.approx(factor(alone), rel=0.01)


@pytest.mark.slow
def test_the_worst_load_case_counts_and_tension_has_no_factor():
    pulled = replace(fine_column(-3).loads[0], case="pull")
    pushed = replace(fine_column(0.25).loads[0], case="push")
    both = fx.solve(replace(fine_column(1), loads=[pulled, pushed]), buckling=True).summary
    assert (both["buckling_case"], both["buckling_factor"]) == ("push", pytest.approx(4, rel=0.02))
    assert factor(fine_column(-3)) is None


@pytest.mark.slow
def test_an_arch_that_snaps_has_the_share_of_the_load_that_it_took():
    def arch(**conditions):
        mesh = fx.rectangle((100, 2), (60, 2))
        mesh.geometry.x[:, 1] += 8 * np.sin(np.pi / 200 * mesh.geometry.x[:, 0])
        held = [fx.Support(fx.at(x=0)), *conditions.pop("supports", [])]
        material = fx.SimoCiarlet(young=1000, poisson=0.3)
        return fx.Problem(
            mesh=mesh, material=material, symmetry={"x": 100}, supports=held, **conditions
        )

    def reaction(depth):
        pushed = fx.Support(fx.at(x=100), fix=["y"], displacement=(0, -depth))
        return -fx.solve(arch(supports=[pushed])).summary["reactions"]["support 2"][1]

    peak = max(map(reaction, np.linspace(1.5, 5, 8)))
    loaded = arch(loads=[fx.Load(fx.at(x=100), force=(0, -2 * peak))])
    assert factor(loaded) == pytest.approx(0.5, rel=0.04)


@pytest.mark.slow
def test_the_command_writes_the_mode_on_two_ranks(tmp_path, mpirun):
    (tmp_path / "post.toml").write_text(
        "[domain]\nsize = [100, 4]\ncells = [200, 6]\n[material]\nyoung = 1000\npoisson = 0\n"
        "[[support]]\nat = { x = 0 }\n[[load]]\nat = { x = 100 }\nforce = [-0.5, 0]\n"
    )
    run = mpirun(2, *COMMAND, "solve", "post.toml", "--buckling", "--out", "out", cwd=tmp_path)
    assert "The buckling factor is 2.6" in run.stdout, run.stderr
    out = tmp_path / "out"
    serial = factor(replace(fine_column(1), loads=[fx.Load(fx.at(x=100), force=(-0.5, 0))]))
    assert json.loads((out / "summary.json").read_text())["buckling_factor"] == pytest.approx(
        serial
    )
    with h5py.File(out / "design.h5") as file:
        x, sway = file["points"][:, 0], file["buckling_mode"][:, 1]
    assert sway == pytest.approx(1 - np.cos(np.pi * x / 200), abs=0.005)
    assert "buckling_mode" in (out / "design.xdmf").read_text()
    assert (out / "buckling.png").stat().st_size > 3000


@pytest.mark.slow
@needs_ccx
@pytest.mark.parametrize(
    ("kind", "cells", "force"),
    [("quadrilateral", (36, 18), (0, -0.5)), ("hexahedron", (18, 9, 3), (0, -2, 0))],
)
def test_a_brackets_verified_factor_is_that_of_calculix(kind, cells, force, tmp_path):
    """The load is small, since CalculiX takes the stress of the linear state."""
    # CalculiX solves plane stress as a slab, which stiffens thin members.
    plane = {"plane": "strain"} if len(cells) == 2 else {}
    loads = [fx.Load(fx.at(x=12, y=(5, 6)), force=force)]
    layout = layout_of(block(kind, cells, loads=loads, **plane))
    width = 0.35 if len(cells) == 2 else 0.6
    density = struts(layout, (0, 5.5, 12, 5.5, width + 0.2), (0, 0.5, 11.5, 5.5, width))
    snapshot = snapshot_of(layout, density, summary={"max_stress": 1})
    write_results(snapshot, tmp_path, pictures=False)
    ours = fx.verify(tmp_path)["buckling_factor"]
    export_shape(snapshot, deck := tmp_path / "part.inp")
    text = re.sub(r"\*STEP, NLGEOM.*\n.*\n.*\n", "*STEP\n*BUCKLE\n4, 1e-4\n", deck.read_text())
    deck.write_text(text)
    subprocess.run([CCX, "part"], cwd=tmp_path, capture_output=True, timeout=250, check=True)
    factors = re.findall(r"(?m)^ +\d+ +(\S+E\S+)$", (tmp_path / "part.dat").read_text())
    theirs = min(each for each in map(float, factors) if each > 0)
    assert ours == pytest.approx(theirs, rel=0.02)


@pytest.mark.slow
def test_a_limit_braces_a_post_against_its_worst_case():
    top = fx.at(x=(24, 36), y=120)
    problem = fx.Problem(
        mesh=fx.rectangle((60, 120), (20, 40)),
        material=fx.SimoCiarlet(young=3000, poisson=0.35),
        supports=[fx.Support(fx.at(y=0))],
        loads=[
            fx.Load(top, force=(0, 60), case="pull"),
            fx.Load(top, force=(0, -120), case="push"),
        ],
    )
    design = {"volume_fraction": 0.3, "filter_radius": 6}
    plain, braced = optimize(problem, **design), optimize(problem, **design, min_buckling_factor=4)
    assert braced.converged and braced.summary["buckling_case"] == "push"
    assert factor(problem, density=plain.density) < 3
    assert factor(problem, density=braced.density) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(("brace", "kinds"), [(0.3, ["braces"]), (1, [])])
def test_a_run_says_if_its_factor_rests_on_a_brace_that_the_export_drops(brace, kinds):
    """A post is tied to a wall. A grey heap on the floor takes up a light tie's volume."""
    problem = fx.Problem(
        mesh=fx.rectangle((20, 40), (20, 40)),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(y=0)), fx.Support(fx.at(x=20))],
        loads=[fx.Load(fx.at(x=(0, 4), y=40), force=(0, -10))],
        solid=[fx.at(x=(0, 4))],
    )
    setup = Setup.from_problem(problem)
    x, y = setup.domain.centres.T
    density = np.select([y > 37, (x > 8) & (y < 10), y < 1], [brace, 0.75 - 0.03 * y, 1], 1e-3)
    result = fx.solve(problem, density=density, buckling=True)
    promised = result.summary["buckling_factor"]
    settings = {"min_buckling_factor": promised, "linear": False, "solver": "auto"}
    settings |= {"min_feature": None, "projection": True}
    snapshot = replace(result._snapshot, summary=result.summary | {"settings": settings})
    found = with_flaws(snapshot, setup).summary["flaws"]
    assert [flaw["kind"] for flaw in found if flaw["kind"] == "braces"] == kinds
    # Untied, it is Euler's cantilever: π² E I / (4 L² P) = 2.6, with L = 39.
    assert promised > 5 and (not kinds or "about 2.6" in found[-1]["text"])


def test_a_factor_below_one_is_no_limit():
    with pytest.raises(fx.InputError, match="min_buckling_factor"):
        optimize(column(0.1), min_buckling_factor=0.5)
