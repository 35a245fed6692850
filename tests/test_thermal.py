"""A thermal strain, against closed forms and CalculiX."""

import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from conftest import COMMAND
from test_deck import largest_by_both

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._storage.folder import read_snapshot

METAL = fx.SimoCiarlet(young=70e3, poisson=0.3)
HEAT = {"expansion": 2e-4, "change": 100}


def bar(supports=(), size=(20, 4), cells=(10, 2), **changes):
    """It slides on its planes through the origin."""
    mesh = (fx.rectangle if len(size) == 2 else fx.box)(size, cells)
    planes = dict.fromkeys("xyz"[: len(size)], 0)
    given = {"material": METAL, "thermal": HEAT, "symmetry": planes} | changes
    return fx.Problem(mesh=mesh, supports=supports, **given)


@pytest.mark.parametrize("linear", [False, True])
def test_free_expansion_is_uniform_and_free_of_stress_whatever_the_density(linear):
    density = np.random.default_rng(0).choice([1e-3, 0.02, 0.1, 0.5, 1], 20)
    arrays = fx.solve(bar(), density=density, linear=linear, tolerance=1e-10).arrays
    assert arrays["displacement"] == pytest.approx(0.02 * arrays["points"], abs=1e-6)
    assert arrays["von_mises"].max() < 1e-3


@pytest.mark.slow
def test_a_block_shrinks_freely():
    cold = HEAT | {"change": -100}
    arrays = fx.solve(bar(size=(4, 2, 2), cells=(2, 1, 1), thermal=cold)).arrays
    assert arrays["displacement"] == pytest.approx(-0.02 * arrays["points"], abs=1e-8)


@pytest.mark.slow
def test_a_clamped_bar_bears_the_force_of_its_shortening():
    clamped = bar([fx.Support(fx.at(x=20), fix=["x"])], thickness=3)
    small = fx.solve(clamped, linear=True).summary
    assert small["reactions"]["support 1"][0] == pytest.approx(-70e3 * 0.02 * 12)
    assert small["max_stress"] == pytest.approx(70e3 * 0.02)
    # A bar of St Venant–Kirchhoff's material has the nominal stress E s (s² − 1) / 2.
    law = fx.StVenantKirchhoff(young=70e3, poisson=0.3)
    large, s = fx.solve(replace(clamped, material=law)).summary, 1 / 1.02
    force = 70e3 * s * (s**2 - 1) / 2 * 12 * 1.02**2
    assert large["reactions"]["support 1"][0] == pytest.approx(force)


def test_in_plane_strain_the_held_depth_widens_the_part():
    arrays = fx.solve(bar(plane="strain"), linear=True).arrays
    assert arrays["displacement"] == pytest.approx(1.3 * 0.02 * arrays["points"], abs=1e-9)


@pytest.mark.slow
def test_a_clamped_strut_buckles_at_eulers_temperature():
    ends = [fx.Support(fx.at(x=0)), fx.Support(fx.at(x=100))]
    law = fx.SimoCiarlet(young=70e3, poisson=0)
    heat = {"expansion": 1e-5, "change": 10}
    strut = bar(ends, (100, 2), (50, 1), symmetry={}, material=law, thermal=heat, order=2)
    euler = 4 * np.pi**2 * 2**2 / 12 / 100**2
    found = fx.solve(strut, linear=True, buckling=True).summary["buckling_factor"]
    assert found == pytest.approx(euler / 1e-4, rel=0.01)


@pytest.mark.slow
def test_calculix_lifts_a_chevron_alike(tmp_path):
    ends = [fx.Support(fx.at(x=0)), fx.Support(fx.at(x=40))]
    problem = bar(ends, (40, 10), (40, 10), symmetry={}, thermal=HEAT | {"change": 25})
    theirs, ours = largest_by_both(problem, [(0, 2, 20, 7, 1.5), (20, 7, 40, 2, 1.5)], tmp_path)
    assert ours > 0.2 and theirs == pytest.approx(ours, rel=0.01)


@pytest.mark.parametrize(
    ("thermal", "message"),
    [
        ({"expansion": 12, "change": 80}, "strain of 960"),
        ({"expansion": 1e-5}, "thermal, change: it is missing"),
        (HEAT | {"case": 0}, "unknown key"),
        (0.02, "give one table"),
    ],
)
def test_a_slip_is_named(thermal, message):
    with pytest.raises(fx.InputError, match=message):
        fx.solve(bar(thermal=thermal))


ACTUATOR = """
[domain]
size = [40, 20]
cells = [40, 20]
symmetry = { y = 0 }
[material]
young = 2000
poisson = 0.3
[thermal]
expansion = 1e-4
change = 100
[[support]]
at = { x = 0 }
[[support]]
at = { y = 20 }
[[spring]]
at = { x = 40, y = [0, 2] }
stiffness = [50, 0]
[[output]]
at = { x = 40, y = [0, 2] }
direction = [1, 0]
[design]
volume_fraction = 0.3
filter_radius = 3.1
projection = true
"""


@pytest.mark.slow
def test_an_actuator_needs_no_other_load_on_two_levels_and_two_ranks(tmp_path, mpirun):
    file, out = tmp_path / "actuator.toml", tmp_path / "run"
    file.write_text(ACTUATOR)
    run = mpirun(2, *COMMAND, "run", file, "--levels", 2, "--out", out)
    assert run.returncode == 0, run.stderr
    summary = json.loads((out / "summary.json").read_text())
    # A straight bar would give 0.4 with no spring, so more takes a lever.
    assert summary["converged"] and summary["settings"]["levels"] == 2
    assert summary["objective"] < -0.4
    problem = read_problem(file, MPI.COMM_SELF).problem
    alone = fx.solve(problem, density=read_snapshot(out).density)
    assert alone.objective == pytest.approx(summary["objective"], rel=1e-3)
    assert abs(fx.verify(out, MPI.COMM_SELF)["difference_percent"]) < 10
    with pytest.raises(fx.InputError, match="what differs: thermal"):
        design = {"volume_fraction": 0.3, "filter_radius": 3.1, "projection": True}
        fx.optimize(replace(problem, thermal=HEAT), **design, levels=2, out=out, resume=True)
