"""Contact with rigid obstacles, against closed forms and CalculiX."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from parts import cantilever, displacement_at, optimize
from test_deck import needs_ccx, solved, struts
from test_results import layout_of, snapshot_of
from test_verify import curve

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._part.carrying import part_layout
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._physics.contact.shapes import SHAPES
from fx_ica._problem.domain import Domain
from fx_ica._problem.setup import Setup
from fx_ica._run.analysis import load_path
from fx_ica._storage.folder import write_results

YOUNG, POISSON = 1000, 0.3
SOLID = fx.SimoCiarlet(young=YOUNG, poisson=POISSON)
FLOOR = {"point": (0, -5), "normal": (0, 1)}


def beam(force, *obstacles, cells=(50, 1), **changes):
    """100 long and 2 deep, clamped at x = 0, and pushed down at its tip."""
    given = {
        "mesh": fx.rectangle((100, 2), cells),
        "order": 2,
        "material": SOLID,
        "supports": [fx.Support(fx.at(x=0))],
        "loads": [fx.Load(fx.at(x=100), force=(0, -force))] * bool(force),
        "obstacles": obstacles,
    }
    return fx.Problem(**given | changes)


def graded(size, cells):
    """A square or a cube whose cells shrink towards the origin."""
    mesh = (fx.rectangle if len(cells) == 2 else fx.box)([1] * len(cells), cells)
    mesh.geometry.x[:] = size * np.expm1(6 * mesh.geometry.x) / np.expm1(6)
    return mesh


def on_fitted_mesh(snapshot):
    """The analysis of the mesh that the deck holds."""
    part = Part.of(snapshot)
    layout = part_layout(part, integrity(part))
    with load_path(Setup.from_layout(layout, MPI.COMM_SELF), np.ones(len(layout.cells))) as load_to:
        return load_to(1.0)


@pytest.mark.parametrize(
    ("kind", "given", "point", "distance"),
    [
        ("plane", {"point": (1, 0, 0), "normal": (3, 4, 0)}, (6, 0, 9), 3),
        ("sphere", {"center": (1, 1, 1), "radius": 2}, (3, 4, 7), 5),
        ("cylinder", {"centre": (0, 0, 1), "axis": (1, 1, 0), "radius": 2}, (5, 5, 1.5), -1.5),
        ("box", {"x": (0, 2), "y": (0, 4), "radius": 0.5}, (4.5, 7.5, 30), 4.5),
        ("box", {"x": (0, 2), "y": (0, 4), "z": (0, 9)}, (0.8, 2, 4), -0.8),
    ],
)
def test_a_shape_has_its_distance_and_that_has_its_derivatives(kind, given, point, distance):
    shape = SHAPES[kind]("shape", given, Domain(fx.box((4, 4, 4), (4, 4, 4))))
    assert shape.distances(np.array([point])) == pytest.approx([distance])
    points, step = np.random.default_rng(0).uniform(-3, 6, (50, 3)), 1e-6
    normals, hessians = shape.slopes(points)
    for axis, nudge in enumerate(step * np.eye(3)):
        ahead, behind = points + nudge, points - nudge
        slopes = (shape.distances(ahead) - shape.distances(behind)) / (2 * step)
        bends = (shape.slopes(ahead)[0] - shape.slopes(behind)[0]) / (2 * step)
        assert normals[:, axis] == pytest.approx(slopes, abs=1e-5)
        assert hessians[:, axis] == pytest.approx(bends, abs=1e-5)


@pytest.mark.parametrize(
    ("stop", "at"),
    [
        ({"cylinder": {"centre": (60, -3.5), "radius": 3}}, 60),
        ({"box": {"x": (20, 60.5), "y": (-9, -0.5), "radius": 0.5}}, 60),
        ({"plane": {"point": (0, -0.5), "normal": (0, 1)}}, 100),
    ],
)
def test_a_beam_that_meets_a_stop_is_a_propped_cantilever(stop, at):
    force, gap, bending = 0.006, 0.5, YOUNG * 2**3 / 12
    summary = fx.solve(beam(force, fx.Obstacle(**stop))).summary
    free = force * at**2 * (300 - at) / (6 * bending)
    (contact,) = summary["contacts"]
    assert contact["normal_force"] == pytest.approx((free - gap) * 3 * bending / at**3, rel=0.01)
    assert contact["about"][0] == pytest.approx(at, abs=0.4) and contact["penetration"] < 1e-3
    held = np.sum([each["force"] for each in summary["supports"]], axis=0)
    assert held == pytest.approx([0, force], abs=1e-7)


def test_a_beam_short_of_its_stop_bends_as_with_none():
    stopped, free = (fx.solve(beam(0.006, *o)).summary for o in ([fx.Obstacle(plane=FLOOR)], []))
    assert stopped["compliance"] == pytest.approx(free["compliance"], rel=1e-6)
    assert stopped["contacts"][0]["gap"] == pytest.approx(5 - free["max_displacement"], abs=0.01)
    assert stopped["contacts"][0]["normal_force"] == 0 and "contacts" not in free


def test_a_cylinder_dents_a_half_plane_as_hertz_says():
    """The dent's shape beside the contact depends only on its half-width b."""
    radius, stiffness = 100, YOUNG / (1 - POISSON**2)
    roller = fx.Obstacle(
        cylinder={"centre": (0, -radius), "radius": radius}, displacement=(0, 0.03)
    )
    problem = fx.Problem(
        mesh=graded(40, (16, 16)),
        order=2,
        plane="strain",
        material=SOLID,
        symmetry={"x": 0},
        supports=[fx.Support(fx.at(y=40))],
        obstacles=[roller],
    )
    result = fx.solve(problem)
    force = 2 * result.summary["contacts"][0]["normal_force"]
    width = np.sqrt(4 * force * radius / (np.pi * stiffness))
    (x, y), lift = result.arrays["points"].T[:2], result.arrays["displacement"][:, 1]
    beside = (y == 0) & (x > 1.1 * width) & (x < 4 * width)
    z = x[beside] / width
    dent = width**2 / (2 * radius) * (z**2 - z * np.sqrt(z**2 - 1) + np.arccosh(z))
    assert len(z) > 3 and lift.max() - lift[beside] == pytest.approx(dent, rel=0.01)


@pytest.mark.slow
def test_a_sphere_presses_on_a_half_space_as_hertz_says():
    radius, approach = 1000, 0.001
    ball = {"centre": (0, -radius, 0), "radius": radius}
    problem = fx.Problem(
        mesh=graded(150, (8, 8, 8)),
        order=2,
        material=SOLID,
        symmetry={"x": 0, "z": 0},
        supports=[fx.Support(fx.at(y=150))],
        obstacles=[fx.Obstacle(sphere=ball, displacement=(0, approach, 0))],
    )
    force = 4 * fx.solve(problem).summary["contacts"][0]["force"][1]
    assert force == pytest.approx(
        4 / 3 * YOUNG / (1 - POISSON**2) * radius**0.5 * approach**1.5, rel=0.03
    )


def test_a_moved_plane_acts_as_a_sliding_support_in_its_own_load_case():
    lid = fx.Obstacle(plane={"point": (0, 31), "normal": (0, -1)}, displacement=(0, -7), case="lid")
    supports = [fx.Support(fx.at(y=0), fix=["y"]), fx.Support(fx.at(x=0), fix=["x"])]
    supports += [fx.Support(fx.at(y=30), fix=["y"], displacement=(0, -6), case="held")]
    summary = fx.solve(cantilever(supports=supports, loads=[], obstacles=[lid])).summary
    (contact,) = summary["contacts"]
    assert contact["case"] == "lid"
    assert contact["force"] == pytest.approx(summary["case_reactions"]["held"]["support 3"], 5e-3)
    assert summary["compliance"] == pytest.approx(13 * contact["force"][1], rel=5e-3)


def test_a_thin_beam_does_not_jump_through_a_wire():
    wire = fx.Obstacle(cylinder={"centre": (50, -6), "radius": 0.5})
    result = fx.solve(beam(0.2, wire))
    assert result.summary["contacts"][0]["normal_force"] > 0.2
    assert displacement_at(result, 50, 0)[1] > -6
    swept = fx.Obstacle(cylinder={"centre": (50, 6), "radius": 0.5}, displacement=(0, -16))
    assert displacement_at(fx.solve(beam(0, swept)), 50, 2)[1] < -11


def test_void_passes_through_and_the_material_behind_it_touches():
    floor = fx.Obstacle(plane={"point": (0, 2), "normal": (0, 1)})
    problem = cantilever(void=[fx.at(y=(0, 10))], obstacles=[floor])
    result = fx.solve(problem)
    assert displacement_at(result, 120, 10)[1] == pytest.approx(-8, abs=0.01)
    assert displacement_at(result, 120, 0)[1] < -7


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "obstacle 1: give exactly one of plane, cylinder"),
        ({"plane": {"point": (0, 1), "normal": (0, 1)}}, "starts inside it, by 1 at"),
        ({"plane": {"point": (0, -1), "normal": (0, -1)}}, "normal leads out of the obstacle"),
        ({"plane": {"point": (0, -1), "normal": (0, 0)}}, "plane, normal: give a direction"),
        ({"sphere": {"centre": (9, -1), "radius": 0.01}}, "slip between the points"),
        ({"box": {"x": (3, 1)}}, "box, x: give the lower end"),
        ({"box": {"y": (-3, -1), "radius": 2}}, "box, radius: give a number above 0 and at most 1"),
        ({"plane": FLOOR, "displacement": (1,)}, "displacement: give 2 numbers"),
    ],
)
def test_a_bad_obstacle_is_refused_by_name(given, message):
    with pytest.raises(fx.InputError, match=message):
        fx.solve(beam(1, fx.Obstacle(**given)))


def test_what_contact_cannot_do_is_refused():
    problem = beam(1, fx.Obstacle(plane=FLOOR))
    with pytest.raises(fx.InputError, match="free to move along y.*contact alone holds nothing"):
        fx.solve(replace(problem, supports=[fx.Support(fx.at(x=0), fix=["x"])]))
    with pytest.raises(fx.InputError, match="linear: contact with obstacle 1"):
        fx.solve(problem, linear=True)
    with pytest.raises(fx.InputError, match="contact_limit 1, obstacle: .* from 1 to 1"):
        optimize(problem, contact_limits=[fx.ContactLimit(obstacle=2, at_most=1)])
    with pytest.raises(fx.InputError, match="maximize_contact: the problem has no obstacle"):
        optimize(beam(1), maximize_contact=1)


FINGER = """
domain = { size = [60, 30], cells = [24, 12], thickness = 10 }
material = { young = 200, poisson = 0.4 }
support = [{ at = { x = 0, y = [0, 5] } }, { at = { x = 0, y = [25, 30] }, displacement = [3, 0] }]
solid = [{ at = { x = [45, 60], y = [0, 2.5] } }]

[design]
volume_fraction = 0.4
filter_radius = 5
maximize_contact = 1

[[obstacle]]
cylinder = { centre = [52, -15], radius = 8 }

[[contact_limit]]
at_most = 1000
"""


@pytest.mark.slow
def test_a_run_crosses_a_gap_and_resumes(tmp_path, no_run_pictures):
    (tmp_path / "finger.toml").write_text(FINGER)
    file, out = read_problem(tmp_path / "finger.toml", MPI.COMM_WORLD), tmp_path / "run"
    assert fx.solve(file.problem).summary["contacts"][0]["gap"] > 0.5
    assert file.problem.plot().width > 100
    for iterations in (5, 25):
        keys = {"iterations": iterations, "out": out, "resume": iterations > 5, "progress": False}
        summary = fx.optimize(file.problem, **file.design, **keys).summary
    assert -summary["objective"] == pytest.approx(summary["contacts"][0]["normal_force"])
    assert summary["contacts"][0]["normal_force"] > 1


@pytest.mark.slow
def test_verify_reads_the_force_off_the_real_shape(tmp_path):
    force, bending = 0.02, YOUNG * 2**3 / 12
    floor = fx.Obstacle(plane={"point": (0, -0.2), "normal": (0, 1)})
    layout = layout_of(beam(force, floor, cells=(100, 2), order=1))
    limits = {"contact_limits": [{"at_least": 0.01, "at_most": 0.015}]}
    targets = {"contact_targets": [{"forces": [0.0096], "load_factors": [0.5]}]}
    summary = {"volume_fraction": 1, "max_stress": 1, "settings": limits | targets}
    write_results(snapshot_of(layout, np.ones(200), summary=summary), tmp_path, pictures=False)
    found, pressed = fx.verify(tmp_path), force - 0.2 * 3 * bending / 100**3
    assert found["contacts"][0]["normal_force"] == pytest.approx(pressed, rel=1e-3)
    assert curve(tmp_path)["contact_1"][-1] == pytest.approx(pressed, rel=1e-3)
    missed = [(each["name"], each["relation"]) for each in found["demands"] if not each["met"]]
    assert missed == [("contact_limit 1 [obstacle 1]", "at most")]
    assert {"penetration", "contact_target 1 [obstacle 1] at load factor 0.5"} <= {
        each["name"] for each in found["demands"]
    }


@pytest.mark.slow
@needs_ccx
def test_calculix_finds_the_same_contact_in_each_load_case(tmp_path):
    punch = fx.Obstacle(cylinder={"centre": (9, 8), "radius": 2}, displacement=(0, -4), case="a")
    problem = fx.Problem(
        mesh=fx.rectangle((12, 6), (12, 6), comm=MPI.COMM_SELF),
        plane="strain",
        material=SOLID,
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=12, y=(2, 4)), force=(0, -8), case="b")],
        obstacles=[punch, fx.Obstacle(box={"x": (4, 8), "y": (-3, -0.2)}, case="b")],
    )
    layout = layout_of(problem)
    snapshot = snapshot_of(layout, struts(layout, (0, 4.5, 6, 1, 1.2), (6, 1, 12, 3, 1.2)))
    ours = on_fitted_mesh(snapshot)
    assert all(each["normal_force"] > 0.1 for each in ours.summary["contacts"])
    for u, theirs in zip(ours.displacements, solved(snapshot, tmp_path), strict=True):
        assert np.abs(theirs[:, :2] - u).max() < 0.02 * np.abs(u).max()
