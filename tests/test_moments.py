"""Moments, forces at a remote point, and bearing loads."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from bores import bush, ring, wall
from parts import cantilever, displacement_at, optimize
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from test_deck import needs_ccx, solved
from test_results import block, layout_of
from test_verify import curve

import fx_ica as fx
from fx_ica._pictures.setup import draw_setup
from fx_ica._problem.setup import Setup
from fx_ica._problem.voxels import on_voxels
from fx_ica._storage import store
from fx_ica._storage.folder import write_results

END = fx.at(x=60)
# Of `strip`: E h³ / 12.
BENDING = 100


def strip(**given):
    """60 long and 1 deep, clamped at x = 0, on quadratic triangles."""
    defaults = {
        "mesh": dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, -0.5), (60, 0.5)], (40, 1)),
        "material": fx.SimoCiarlet(young=1200, poisson=0),
        "supports": [fx.Support(fx.at(x=0))],
    }
    return fx.Problem(**defaults | given, order=2)


def by_verify_and_calculix(problem, folder, **keywords):
    """The largest difference of their displacements as a share, and verify's curve."""
    write_results(fx.solve(problem, **keywords)._snapshot, folder, pictures=False)
    fx.verify(folder, MPI.COMM_SELF)
    ours = store.read(folder / "verify.h5").displacements
    steps = solved(store.read(folder / "design.h5"), folder)
    misses = [
        np.abs(theirs[: len(own), : own.shape[1]] - own).max() / np.abs(own).max()
        for theirs, own in zip(steps, ours, strict=True)
    ]
    return max(misses), curve(folder)


@pytest.mark.slow
def test_an_end_moment_rolls_a_strip_into_a_circle():
    moment = 2 * np.pi * BENDING / 60
    result = fx.solve(strip(loads=[fx.Load(END, moment=moment)]))
    assert np.abs(displacement_at(result, 60, 0) + [60, 0]).max() < 0.01 * 60
    assert displacement_at(result, 30, 0)[1] == pytest.approx(60 / np.pi, rel=0.01)
    assert result.objective == pytest.approx(2 * np.pi * moment, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_column_buckles_sooner_under_a_force_on_an_arm(solver):
    load = fx.Load(END, force=(-0.01, 0), point=(90, 0))
    result = fx.solve(strip(loads=[load]), buckling=True, solver=solver)
    # The beam's equation gives kL tan kL = L / arm, with k² = P / EI.
    k = brentq(lambda x: x * np.tan(x) - 2, 0.1, 1.5) / 60
    assert 0.01 * result.summary["buckling_factor"] == pytest.approx(k**2 * BENDING, rel=0.005)


def test_a_remote_force_keeps_its_total_and_its_moment_on_a_turned_face():
    force, point, moment = np.array([1.0, -2, 3]), np.array([20.0, 9, -4]), np.array([2.0, 4, -4])
    load = fx.Load(fx.at(x=12), force=force, point=point, moment=moment)
    layout = layout_of(block("hexahedron", loads=[load]))
    twisting, remote = layout.conditions.terms
    for term, spin in ((remote, [0.3, -1.1, 2.0]), (twisting, 0.4 * moment)):
        turn = Rotation.from_rotvec(spin).as_matrix()
        forces = term.nodal_forces(layout, turn)
        wanted = [force, np.cross(turn @ point, force)] if term is remote else [0 * force, moment]
        found = [forces.sum(axis=0), np.cross(layout.points @ turn.T, forces).sum(axis=0)]
        np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_half_a_face_at_a_symmetry_plane_takes_the_forces_of_the_whole():
    def forces(depth, share, **given):
        load = fx.Load(fx.at(x=12), force=(share, share, 0), point=(20, 9, 4), moment=(0, 0, share))
        mesh = fx.box((12, 6, depth), (2, 2, depth // 2))
        layout = layout_of(block("hexahedron", mesh=mesh, loads=[load], **given))
        summed = sum(term.nodal_forces(layout) for term in layout.conditions.terms)
        return summed[np.lexsort(layout.points.T)][:18]

    np.testing.assert_allclose(forces(4, 0.5, symmetry={"z": 4}), forces(8, 1), atol=1e-12)


@pytest.mark.parametrize(("radius", "side"), [(5, 1), (15, -1)])
def test_a_bearing_load_presses_by_the_cosine_on_one_half(radius, side):
    load = fx.Load(wall(radius), force=(30, 40), bearing=True)
    layout = layout_of(bush(loads=[load], supports=[fx.Support(wall(20 - radius))]))
    forces = layout.conditions.terms[0].nodal_forces(layout)
    on_wall, inwards = wall(radius)(layout.points.T), side * layout.points / radius
    # p = 2 F cos φ / (π r), on an arc of 2 π r / 32 a node.
    pressed = 4 / 32 * np.maximum(inwards @ [30, 40], 0) * on_wall
    np.testing.assert_allclose(forces, pressed[:, None] * inwards, atol=1e-9)
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    (x, y), forces = turn @ layout.points.T, layout.conditions.terms[0].nodal_forces(layout, turn)
    assert [*forces.sum(axis=0), x @ forces[:, 1] - y @ forces[:, 0]] == pytest.approx([30, 40, 0])


def test_a_bearing_load_finds_a_bores_axis_and_its_half_at_a_symmetry_plane():
    load = fx.Load(wall(5), force=(25, 0, 8), bearing=True)
    layout = layout_of(bush(mesh=ring(16, 2, np.pi, depth=6), loads=[load], symmetry={"y": 0}))
    forces = layout.conditions.terms[0].nodal_forces(layout)
    # Each half pushes sideways with 2 / π of its force, which the plane takes.
    assert forces.sum(axis=0) == pytest.approx([25, 25 * 2 / np.pi, 8], rel=0.02)
    assert np.abs(forces[layout.points[:, 0] < 0, :2]).max() < 1e-9


def test_voxels_get_the_same_moment():
    loads = [fx.Load(wall(5), force=(3, 0), point=(0, 20), moment=100)]
    coarse = on_voxels(Setup.from_problem(bush(loads=loads)), 2.5).layout()
    forces = sum(term.nodal_forces(coarse) for term in coarse.conditions.terms)
    x, y = coarse.points.T
    assert [*forces.sum(axis=0), x @ forces[:, 1] - y @ forces[:, 0]] == pytest.approx([3, 0, 40])


def test_a_mesh_that_lumps_a_bore_into_one_node_is_refused():
    layout = layout_of(bush(loads=[fx.Load(wall(5), force=(3, 0), bearing=True)]))
    node = np.outer(
        np.arange(len(layout.points)) == np.abs(layout.points - [5, 0]).sum(1).argmin(), [1.0, 0]
    )
    with pytest.raises(fx.InputError, match="a point cannot take a moment"):
        layout.conditions.terms[0].carried(nodes=lambda _: node).check(layout, "")


TIP = fx.at(x=120)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (fx.Load(TIP), "load 1, force: it is missing. Add `force = ...` or `moment"),
        (fx.Load(TIP, moment=1, point=(0, 0)), "load 1, force: it is missing"),
        (fx.Load(TIP, moment=(0, 0, 1)), "load 1, moment: in 2D give one number"),
        (fx.Load(TIP, moment=0), "nothing loads the part"),
        (fx.Load(fx.at(x=120, y=15), moment=1), "load 1, at: a point cannot take a moment"),
        (fx.Load(fx.at(x=0), moment=1), "load: it acts only on nodes that a support holds"),
        (fx.Load(TIP, force=(1, 0), bearing=True), "load 1, at: it is flat"),
        (fx.Load(fx.at(x=(60, 120)), force=(1, 0), bearing=True), "load 1, at: it does not lie on"),
        (fx.Load(TIP, force=(1, 0), bearing=True, point=(0, 0)), "load 1, point: a bearing force"),
    ],
)
def test_a_load_that_cannot_act_is_refused_by_name(load, message):
    with pytest.raises(fx.InputError, match=message):
        Setup.from_problem(cantilever(loads=[load]))


def test_a_load_must_fit_its_symmetry_plane_and_its_bore():
    with pytest.raises(fx.InputError, match="load 1: the symmetry plane y = 0 cuts its region"):
        Setup.from_problem(cantilever(loads=[fx.Load(TIP, moment=1)], symmetry={"y": 0}))
    away = fx.Load(wall(5), force=(1, -1), bearing=True)
    with pytest.raises(fx.InputError, match="load 1, at: it lacks much of the half"):
        Setup.from_problem(bush(mesh=ring(16, 2, np.pi), loads=[away]))


@pytest.mark.slow
def test_two_moments_are_stored_drawn_and_known_to_a_checkpoint(tmp_path):
    loads = [fx.Load(TIP, moment=900), fx.Load(fx.at(x=60), moment=-400)]
    loads += [fx.Load(TIP, force=(0, 5), point=(150, 40))]
    optimize(cantilever(loads=loads), iterations=2, out=tmp_path)
    layout = store.read(tmp_path / "design.h5").layout
    found = [
        (layout.points[term.shares[:, 0] > 0, 0].max(), term.key)
        for term in layout.conditions.terms
    ]
    assert found == [(120, "moments"), (60, "moments"), (120, "remote_forces")]
    draw_setup(layout, tmp_path / "drawn.png")
    other = cantilever(loads=[replace(loads[0], moment=901), *loads[1:]])
    with pytest.raises(fx.InputError, match="what differs: moments"):
        optimize(other, iterations=3, out=tmp_path, resume=True)


@pytest.mark.slow
@needs_ccx
def test_calculix_agrees_on_a_moment_and_a_remote_force_that_turn_far(tmp_path):
    end = fx.at(x=30)
    loads = [
        fx.Load(end, moment=120, case="moment"),
        fx.Load(end, force=(0, -3), point=(40, 5), case="arm"),
    ]
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (30, 3)], (20, 2))
    problem = strip(mesh=mesh, loads=loads, material=fx.StVenantKirchhoff(young=1600, poisson=0))
    miss, rows = by_verify_and_calculix(problem, tmp_path)
    assert miss < 0.02
    assert rows["moment_moment"][-1] == 120 and rows["load_arm"][-1] == 3
    assert rows["angle_moment"][-1] == pytest.approx(np.degrees(120 * 30 / 3600), rel=0.02)
