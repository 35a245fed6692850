"""The least natural frequency: closed forms, CalculiX, and a run that it drives."""

from mpi4py import MPI

import numpy as np
import pytest
from parts import cantilever, optimize
from test_deck import needs_ccx, solved, struts
from test_demands import rows
from test_results import block, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Method
from fx_ica._responses.frequency import _lowest_frequency
from fx_ica._storage.folder import write_results

YOUNG, DENSITY = 3000, 1e-6
HEAVY = fx.SimoCiarlet(young=YOUNG, poisson=0, density=DENSITY)
CLAMP, END = fx.Support(fx.at(x=0)), fx.at(x=100)
# Of a beam 100 long and 2 deep, in hertz for each (β L)².
BENDING = np.sqrt(YOUNG * 2**2 / 12 / DENSITY) / 100**2 / (2 * np.pi)


def beam(**given):
    parts = {"supports": [CLAMP], "loads": [fx.Load(fx.at(x=50), force=(-0.1, 0))]} | given
    mesh = fx.rectangle((100, 2), (20, 1))
    return fx.Problem(mesh=mesh, order=2, material=HEAVY, thickness=3, **parts)


def lowest(problem, linear=True):
    return _lowest_frequency(Setup.from_problem(problem), Method(linear=linear, interpolate=False))


@pytest.mark.parametrize("linear", [True, False])
def test_a_cantilever_rings_at_its_closed_form_whatever_its_load(linear):
    assert lowest(beam(), linear) == pytest.approx(1.8751**2 * BENDING, rel=0.002)


def test_the_load_case_with_the_weakest_supports_counts():
    held = [fx.Support(END, case="clamped"), fx.Support(END, fix=["y"], case="propped")]
    assert lowest(beam(supports=[CLAMP, *held])) == pytest.approx(3.9266**2 * BENDING, rel=0.005)


def test_a_rigid_end_as_heavy_as_its_rod_rings_along_it():
    """Then β L tan(β L) = 1."""
    supports = [CLAMP, fx.Support(fx.at(x=(0, 100)), fix=["y"])]
    problem = beam(supports=supports, rigid=[fx.Rigid(fx.at(x=(50, 100)))])
    wanted = 0.86033 / 50 * np.sqrt(YOUNG / DENSITY) / (2 * np.pi)
    assert lowest(problem) == pytest.approx(wanted, rel=1e-4)


def test_void_round_a_strip_has_no_mode_of_its_own():
    problem = block(
        "quadrilateral", (24, 12), material=HEAVY, loads=[fx.Load(fx.at(x=12, y=0), force=(1, 0))]
    )
    design = {"volume_fraction": 0.5, "filter_radius": 0.51, "linear": True, "min_frequency": 100}
    with fx.DesignFunctions(problem, **design) as functions:
        y = layout_of(problem).points[layout_of(problem).cells].mean(axis=1)[:, 1]
        values = functions.constraints(np.where(y < 1.5, 1, 1e-3))[0]
    frequency = 1 / (1 / 100 + values[functions.constraint_names.index("min_frequency")])
    assert frequency == pytest.approx(1.8751**2 * BENDING * 0.75 * (100 / 12) ** 2, rel=0.03)


@pytest.mark.slow
@needs_ccx
@pytest.mark.parametrize(
    ("kind", "cells"), [("quadrilateral", (24, 12)), ("hexahedron", (6, 3, 2))]
)
def test_calculix_finds_the_same_frequency_in_the_deck(kind, cells, tmp_path):
    steel = fx.StVenantKirchhoff(young=9000, poisson=0.3, density=8 * DENSITY)
    problem = block(
        kind,
        cells,
        material=fx.StVenantKirchhoff(young=YOUNG, poisson=0.3, density=DENSITY),
        inserts=[fx.Insert(fx.at(x=(10, 12), y=(2, 4)), material=steel)] * (len(cells) == 2),
    )
    layout, settings = layout_of(problem), {"min_frequency": 5000, "linear": True}
    run = snapshot_of(layout, struts(layout, (0, 3, 12, 3, 2)), summary={"settings": settings})
    write_results(run, tmp_path, pictures=False)
    wanted, ours, is_met = rows(fx.verify(tmp_path, MPI.COMM_SELF)["demands"])["min_frequency"]
    assert len(solved(run, tmp_path)) == 1
    table = (tmp_path / "part.dat").read_text().split("(RAD/TIME)")[-1].split("P A R T I")[0]
    assert float(table.split()[-27]) == pytest.approx(ours, rel=0.01)
    assert (wanted, is_met) == (5000, False)


@pytest.mark.slow
def test_the_unloaded_state_of_a_run_needs_no_recovery(no_run_pictures):
    solid = fx.SimoCiarlet(young=YOUNG, poisson=0.3, density=DENSITY)
    problem = cantilever(material=solid, load=0.01, loads=[fx.Load(fx.at(x=120), moment=5)])
    summary = optimize(problem, min_frequency=20, iterations=10).summary
    assert summary["recoveries"] == 0 and summary["newton_iterations"] < 40


def test_it_needs_a_density():
    with pytest.raises(fx.InputError, match="min_frequency: material has no `density`"):
        fx.optimize(block("quadrilateral"), volume_fraction=0.5, filter_radius=3, min_frequency=9)
