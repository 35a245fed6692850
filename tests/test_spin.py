"""A centrifugal load, against closed forms and CalculiX."""

import json
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from conftest import COMMAND
from scipy.special import j1, jvp
from test_deck import largest_by_both, needs_ccx
from test_results import block, layout_of

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._storage.folder import read_snapshot

YOUNG, DENSITY, RADIUS = 1000, 0.004, 10
CENTRE = np.array([3.0, -2.0])
SPIN = {"speed": 20, "density": DENSITY, "centre": (0, 0)}


def biot(F):
    """E |U − I|² / 2 in plane strain: nominal stresses are E (stretch − 1), however large."""
    trace = ufl.sqrt((F[0, 0] + F[1, 1]) ** 2 + (F[1, 0] - F[0, 1]) ** 2) + F[2, 2]
    return YOUNG / 2 * (ufl.inner(F, F) - 2 * trace + 3)


HOOKE = {"material": fx.Hyperelastic(biot), "plane": "strain"}


def spinning(mesh, wave, axis=None, **given):
    """A quarter round CENTRE. `wave` is kR, with k² = ϱ ω² / E."""
    mesh.geometry.x[:, :2] += CENTRE
    speed = wave / RADIUS * np.sqrt(YOUNG / DENSITY)
    spin = SPIN | {"speed": speed, "centre": CENTRE, "axis": axis}
    planes = dict(zip("xy", CENTRE, strict=True))
    return fx.Problem(mesh=mesh, supports=[], spin=spin, symmetry=planes, order=2, **given)


def rod(wave):
    return spinning(fx.rectangle((RADIUS, 1), (12, 1)), wave, (0, -2), thickness=3, **HOOKE)


def disc(wave, **given):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 12, 12)
    x = mesh.geometry.x
    x *= (RADIUS * x.max(axis=1) / np.linalg.norm(x, axis=1).clip(1e-9))[:, None]
    return spinning(mesh, wave, **given)


def error(result, exact):
    """Of the displacement, as a share of the largest. `exact` takes the arms from CENTRE."""
    truth = exact(result.arrays["points"] - CENTRE)
    return np.abs(result.arrays["displacement"] - truth).max() / np.abs(truth).max()


def radial(u):
    def exact(arms):
        r = np.linalg.norm(arms, axis=1, keepdims=True).clip(1e-9)
        return u(r) * arms / r

    return exact


@pytest.mark.parametrize("wave", [0.01, 1, 1.5])
def test_a_rod_softens_as_it_nears_its_critical_speed(wave):
    """That is at kR = π/2. At 1.5 the tip moves 11 times as far as a dead load would take it."""
    k = wave / RADIUS
    result = fx.solve(rod(wave))
    assert error(result, lambda x: (np.sin(k * x) / (k * np.cos(wave)) - x) * [1, 0]) < 1e-4


@pytest.mark.slow
def test_a_rod_has_no_equilibrium_above_its_critical_speed():
    """The load goes with the square of the speed, and (π/2 / 1.7)² is 0.854."""
    with pytest.raises(fx.SolveError, match="85 ?% of the way"):
        fx.solve(rod(1.7))


@pytest.mark.parametrize("linear", [False, True])
def test_a_shaft_buckles_when_it_spins_at_its_bending_frequency(linear):
    shaft = fx.Problem(
        mesh=fx.rectangle((100, 2), (25, 1)),
        material=fx.SimoCiarlet(young=YOUNG, poisson=0),
        supports=[fx.Support(fx.at(x=0))],
        spin=SPIN | {"speed": 0.05, "centre": (0, 1), "axis": (1, 0)},
        order=2,
    )
    frequency = 1.8751**2 * np.sqrt(YOUNG * 2**2 / 12 / DENSITY) / 100**2
    found = fx.solve(shaft, buckling=True, linear=linear).summary["buckling_factor"]
    assert found == pytest.approx((frequency / 0.05) ** 2, rel=5e-4)


def test_a_linear_disc_has_the_textbooks_displacement():
    problem = disc(1, material=fx.SimoCiarlet(young=YOUNG, poisson=0.3))
    exact = radial(lambda r: 0.7 / 8 * r * (3.3 - 1.3 * (r / RADIUS) ** 2))
    assert error(fx.solve(problem, linear=True), exact) < 5e-3


@pytest.mark.slow
def test_a_fast_disc_swells_as_a_bessel_function():
    k = 1.2 / RADIUS
    exact = radial(lambda r: j1(k * r) / (k * jvp(1, 1.2)) - r)
    assert error(fx.solve(disc(1.2, **HOOKE)), exact) < 5e-3


def test_a_support_bears_the_pull_on_the_centre_of_mass_and_the_weight():
    centre, axis, weight = np.array([-2, 1, 5]), np.array([1, 2, 2]), np.array([0, -3, 1])
    spin = SPIN | {"centre": centre, "axis": axis}
    problem = block("hexahedron", (2, 1, 1), loads=[], spin=spin, body_force=weight)
    radius = np.cross(axis, np.cross([6, 3, 2] - centre, axis)) / 9
    force = 0.5 * 12 * 6 * 4 * (DENSITY * 20**2 * radius + weight)
    reactions = fx.solve(problem, density=0.5, linear=True).summary["reactions"]
    assert reactions["support 1"] == pytest.approx(-force, rel=1e-3)


@needs_ccx
@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "cells", "where", "weight"),
    [
        ("quadrilateral", (12, 6), {"centre": (-2, 1)}, (0, 3)),
        ("quadrilateral", (12, 6), {"centre": (-2, 1), "axis": (1, 2)}, None),
        ("hexahedron", (6, 3, 2), {"centre": (-2, 1, -1), "axis": (1, 2, 3)}, (0, -3, 1)),
    ],
)
def test_calculix_bends_a_blade_alike(kind, cells, where, weight, tmp_path):
    law = fx.StVenantKirchhoff(young=3000, poisson=0.3)
    problem = block(kind, cells, material=law, loads=[], spin=SPIN | where, body_force=weight)
    theirs, ours = largest_by_both(problem, [(0, 3, 12, 3, 2)], tmp_path)
    assert ours > 2 and theirs == pytest.approx(ours, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("triangle", {"axis": (0, 1, 1)}, "spin, axis: .* oblique to the plane"),
        ("triangle", {"axis": (0, 0)}, "spin, axis: .* not zero"),
        ("triangle", {"density": 0}, "spin, density: give a number above 0"),
        ("triangle", {"speed": "3000 rpm"}, "spin, speed: give a finite number"),
        ("tetrahedron", {"centre": (0, 0, 0)}, "spin, axis: it is missing"),
        ("tetrahedron", {"axis": (0, 0, 1)}, "spin, centre: give 3 numbers"),
    ],
)
def test_a_slip_is_named(kind, changes, message):
    with pytest.raises(fx.InputError, match=message):
        fx.solve(block(kind, spin=SPIN | changes))


def test_a_part_at_rest_has_no_such_load():
    assert not layout_of(block("triangle", spin=SPIN | {"speed": 0})).conditions.terms


@pytest.mark.parametrize(
    ("kind", "centre", "axis", "is_symmetric"),
    [
        ("triangle", (-5, 6), None, True),
        ("triangle", (-5, 0), None, False),
        ("triangle", (-5, 0), (0, -1), True),
        ("triangle", (-5, 0), (1, 0), False),
        ("triangle", (-5, 6), (1, 1), False),
        ("tetrahedron", (-5, 6, 1), (1, 0, 2), True),
        ("tetrahedron", (-5, 2, 1), (0, 1, 0), True),
        ("tetrahedron", (-5, 6, 1), (0, 1, 0.01), False),
    ],
)
def test_the_axis_must_be_in_a_symmetry_plane_or_normal_to_it(kind, centre, axis, is_symmetric):
    problem = block(kind, symmetry={"y": 6}, spin=SPIN | {"centre": centre, "axis": axis})
    if is_symmetric:
        assert len(layout_of(problem).conditions.terms) == 1
    else:
        with pytest.raises(fx.InputError, match="spin: .* symmetry plane y = 6"):
            layout_of(problem)


@pytest.mark.slow
def test_the_picture_marks_the_axis_and_points_away_from_it():
    problem = block("triangle", spin=SPIN | {"centre": (6, 50), "axis": (0, 1)})
    layout = layout_of(problem)
    (symbol,) = layout.conditions.terms[0].symbols(layout)
    assert symbol.points[[0, -1]] == pytest.approx(np.array([(6, 0), (6, 6)]))
    assert len(symbol.arrows) == 2
    for start, direction in symbol.arrows:
        assert direction == pytest.approx([start[0] - 6, 0])
    assert (np.asarray(problem.plot().convert("RGB")) == (0x86, 0x2E, 0x9C)).all(axis=2).any()


ARM = """
[domain]
size = [40, 12]
cells = [40, 12]
symmetry = { y = 0 }
[material]
young = 2000
poisson = 0.3
[spin]
speed = 1000
density = 1e-8
centre = [-10, 0]
[body]
force = [-0.05, 0]
[[support]]
at = { x = 0 }
[[solid]]
at = { x = [36, 40] }
[design]
volume_fraction = 0.4
filter_radius = 3.1
projection = true
"""


@pytest.mark.slow
def test_an_arm_holds_its_own_weight_on_two_levels_and_two_ranks(tmp_path, mpirun):
    file, out = tmp_path / "arm.toml", tmp_path / "run"
    file.write_text(ARM)
    run = mpirun(2, *COMMAND, "run", file, "--levels", 2, "--out", out)
    assert run.returncode == 0, run.stderr
    summary = json.loads((out / "summary.json").read_text())
    assert summary["converged"] and summary["settings"]["levels"] == 2
    problem = read_problem(file, MPI.COMM_SELF).problem
    alone = fx.solve(problem, density=read_snapshot(out).density)
    assert alone.objective == pytest.approx(summary["objective"], rel=1e-3)
    assert abs(fx.verify(out, MPI.COMM_SELF)["difference_percent"]) < 10
    with pytest.raises(fx.InputError, match="what differs: spin"):
        design = {"volume_fraction": 0.4, "filter_radius": 3.1, "projection": True}
        faster = replace(problem, spin=problem.spin | {"speed": 1100})
        fx.optimize(faster, **design, levels=2, out=out, resume=True)
