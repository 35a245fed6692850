"""Stiffnesses, reactions, stress by region and targets as limits, against closed forms."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from bores import bush, ring, wall
from parts import cantilever, inverter, optimize
from test_deck import CCX, needs_ccx, solved

import fx_ica as fx
from fx_ica._problem.setup import Setup
from fx_ica._responses.formulation import Formulation

pytestmark = pytest.mark.usefixtures("no_run_pictures")

MATERIAL = fx.SimoCiarlet(young=1000, poisson=0, strength=40)
END, X, Z = fx.at(x=12), (1, 0), (0, 0, 1)
LEAST = {"minimize": "volume", "volume_fraction": None, "filter_radius": 2, "linear": True}


def bar(*supports, loads=(), **changes):
    """12 × 4, so that it takes 1000 / 3 to stretch it by 1."""
    supports = [fx.Support(fx.at(x=0)), *supports]
    mesh = fx.rectangle((12, 4), (12, 4))
    return fx.Problem(mesh=mesh, material=MATERIAL, supports=supports, loads=loads, **changes)


def pulled(*supports):
    return bar(*supports, loads=[fx.Load(END, force=(40, 0))])


def of_the_full_domain(problem, *, linear=True, **demands):
    """The result, and what `verify` reads of each demand."""
    design = LEAST | {"linear": linear, "iterations": 1} | demands
    run = optimize(problem, **design)
    full = replace(run._snapshot, density=np.ones_like(run._snapshot.density))
    run = fx.Result(run._domain, full)
    return run, {row["name"]: row["reached"] for row in fx.verify(run)["demands"]}


def excesses(problem, **demands):
    """Each row of the full domain, less its bound."""
    design = LEAST | demands
    with fx.DesignFunctions(problem, **design) as functions:
        return functions.constraints(np.ones(len(functions.start)))[0]


@pytest.mark.slow
@needs_ccx
def test_the_rates_of_a_bush_by_loads_and_by_supports(tmp_path):
    """A ring between the radii a and b has the torsional rate 4π μ a² b² / (b² − a²)."""
    bore, per_degree = wall(5), np.radians(4 * np.pi * 500 * 25 * 225 / 200)
    rates = [fx.Stiffness(bore, axis=Z, at_least=1), fx.Stiffness(bore, direction=X, at_least=1)]
    given = {"mesh": ring(48, 6), "material": MATERIAL, "rigid": [fx.Rigid(bore)]}
    given["solid"] = [fx.near(bore, distance=1)]
    loads = [fx.Load(bore, moment=-900, case="a"), fx.Load(bore, force=(-200, 0), case="b")]
    supports = [
        fx.Support(wall(15)),
        fx.Support(bore, turn=-0.3, case="a"),
        fx.Support(bore, displacement=(0.03, 0), case="b"),
    ]
    run, by_loads = of_the_full_domain(bush(loads=loads, **given), stiffnesses=rates)
    by_supports = of_the_full_domain(bush(supports=supports, **given), stiffnesses=rates)[1]
    assert by_loads["stiffness 1, case a"] == pytest.approx(per_degree, rel=0.01)
    assert by_supports == pytest.approx(by_loads, rel=5e-3)
    radial = np.abs(solved(run._snapshot, tmp_path)[1][:, 0]).max()
    assert by_loads["stiffness 2, case b"] == pytest.approx(200 / radial, rel=0.02)


@pytest.mark.parametrize("problem", [pulled, lambda: bar(fx.Support(END, displacement=(-1, 0)))])
def test_a_range_is_missed_on_the_right_side_under_a_load_and_a_moved_support(problem):
    def worst(**bounds):
        return excesses(problem(), stiffnesses=[fx.Stiffness(END, direction=X, **bounds)]).max()

    assert worst(at_least=330, at_most=336) < 0 and worst(wanted=335) < 0
    assert worst(wanted=360, tolerance=0.1) < 0 < min(worst(wanted=326), worst(wanted=341))
    assert worst(at_least=340) == pytest.approx(0.02, rel=0.05)
    assert worst(at_most=326.8) == pytest.approx(0.02, rel=0.05)


@pytest.mark.slow
def test_a_reaction_and_the_stress_of_each_region_in_a_bar_between_two_walls():
    """A third of the way along, a force of 60 sends 40 to the nearer wall."""
    problem = bar(fx.Support(END), loads=[fx.Load(fx.at(x=(3.5, 4.5)), force=(60, 0))])
    near, far = fx.at(x=(0, 6)), fx.at(x=(7, 12))
    limits = {
        "reaction_limits": [
            fx.ReactionLimit(support=1, limit=50),
            fx.ReactionLimit(support=2, limit=50, direction=(-1, 1), name="far"),
        ],
        "stress_limits": [
            fx.StressLimit(at=far, limit=20),
            fx.StressLimit(outside=near, safety_factor=2),
            fx.StressLimit(at=near, outside=fx.at(x=(2, 12)), limit=20),
        ],
    }
    found = of_the_full_domain(problem, **limits)[1]
    wanted = {"reaction_limit 1": 40, "reaction_limit 2 (far)": 20 / 2**0.5}
    wanted |= {"stress_limit 1": 5, "stress_limit 2": 8, "stress_limit 3": 10, "pieces": 1}
    assert found == pytest.approx(wanted, rel=0.01)
    rows = excesses(problem, reaction_limits=limits["reaction_limits"])
    assert sorted(rows) == pytest.approx([-20 / 2**0.5 - 50, 20 / 2**0.5 - 50, 40 - 50])


@pytest.mark.slow
def test_least_weight_stops_at_the_edge_of_a_targets_band():
    """The full bar stretches by 0.12, so the lightest stretches by nearly 0.33."""
    target = fx.Target(END, direction=X, load_factors=[1], displacements=[0.3], tolerance=0.1)
    result = optimize(pulled(), targets=[target], iterations=60, **LEAST)
    assert 0.32 < result.summary["compliance"] / 40 < 0.331 and "targets" not in result.summary


def test_a_target_becomes_a_limit_only_beside_another_objective():
    def tolerance(problem, **design):
        target = fx.Target(fx.at(y=0, x=120), direction=X, load_factors=[1], displacements=[1])
        design = {"volume_fraction": 0.5, "filter_radius": 20, "targets": [target]} | design
        return Formulation.from_keywords(design, Setup.from_problem(problem)).targets[0].tolerance

    assert tolerance(cantilever()) is None
    assert tolerance(cantilever(), minimize="volume") == tolerance(inverter()) == 0.02


def test_a_force_target_with_a_tolerance_is_a_band():
    problem = bar(fx.Support(END, displacement=(0.3, 0)))

    def worst(force):
        target = fx.ForceTarget(strokes=[0.15, 0.3], forces=[50, force], tolerance=0.05)
        return excesses(problem, force_targets=[target]).max()

    assert worst(103) < 0 < min(worst(94), worst(106))


def stiffness(at=END, **fields):
    return {"stiffnesses": [fx.Stiffness(at, **fields)]}


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (stiffness(wanted=1), "stiffness 1: give either `direction` or `axis`"),
        (stiffness(direction=X), "stiffness 1: give either `wanted`, or"),
        (stiffness(direction=X, wanted=1, at_most=2), "stiffness 1: give either `wanted`, or"),
        (stiffness(direction=X, at_least=2, at_most=1), "at_most: give a number above 2"),
        (stiffness(direction=X, at_least=2, tolerance=0.1), "tolerance: it goes with `wanted`"),
        (stiffness(direction=X, wanted=2, tolerance=5), "tolerance: give a number at least 0.01"),
        (stiffness(direction=(0, 1), wanted=1), "stiffness 1: nothing drives its region"),
        (stiffness(axis=Z, wanted=1), "stiffness 1: nothing drives .* with a moment"),
        (stiffness(fx.at(x=0), direction=X, wanted=1), "stiffness 1: nothing drives its region"),
        (stiffness(axis=(1, 0, 0), wanted=1), "axis: a 2D part turns only about"),
        (stiffness(fx.at(x=6, y=0), axis=Z, wanted=1), "at: it is too small to have an angle"),
        ({"reaction_limits": [fx.ReactionLimit(support=2, limit=1)]}, "there is no support 2"),
        ({"stress_limits": [fx.StressLimit()]}, "give either `limit` or `safety_factor`"),
        ({"stress_limits": [fx.StressLimit(outside=fx.at(), limit=1)]}, "leave no material"),
    ],
)
def test_a_demand_that_means_nothing_is_refused_by_name(demand, message):
    with pytest.raises(fx.InputError, match=message):
        optimize(pulled(), **LEAST, **demand)


def test_a_region_that_both_a_support_and_a_load_drive_has_no_stiffness():
    problem = bar(fx.Support(END, displacement=(1, 0)), loads=[fx.Load(fx.at(x=6), force=(9, 0))])
    with pytest.raises(fx.InputError, match="both support 2 and the loads drive"):
        optimize(problem, **LEAST, **stiffness(direction=X, wanted=1))


@pytest.mark.slow
@needs_ccx
def test_calculix_finds_the_same_reaction_strain_and_safety_factor_at_large_strain(tmp_path):
    material = fx.StVenantKirchhoff(young=100, poisson=0, strength=40)
    problem = replace(bar(fx.Support(END, displacement=(2.4, 0))), material=material)
    limits = {"max_strain": 1, "min_safety_factor": 1}
    reactions = [fx.ReactionLimit(support=1, limit=200)]
    run, found = of_the_full_domain(problem, linear=False, reaction_limits=reactions, **limits)
    run.export(deck := tmp_path / "part.inp")
    prints = "*NODE PRINT, NSET=SUPPORT1X, TOTALS=ONLY\nRF\n*EL PRINT, ELSET=PART\nS, E\n*END STEP"
    deck.write_text(deck.read_text().replace("*END STEP", prints))
    subprocess.run([CCX, "part"], cwd=tmp_path, capture_output=True, check=True, timeout=250)

    def last(title):
        block = (tmp_path / "part.dat").read_text().split(title)[-1].split("\n\n")[1]
        return np.loadtxt(block.splitlines(), usecols=range(3), ndmin=2)

    theirs = {
        "reaction_limit 1": -last("total force")[0, 0],
        "max_strain": np.sqrt(1 + 2 * last("strains")[:, 2].max()) - 1,
        "min_safety_factor": 40 / last("stresses")[:, 2].max(),
    }
    assert found == pytest.approx(theirs | {"pieces": 1}, rel=0.01)
