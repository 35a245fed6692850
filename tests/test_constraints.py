"""Rigid regions, and supports that turn, pivot and slide."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from bores import bush, ring, wall
from parts import PLASTIC, cantilever, displacement_at, optimize
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from test_deck import needs_ccx
from test_moments import BENDING, END, by_verify_and_calculix, strip
from test_results import block

import fx_ica as fx
from fx_ica._pictures.setup import draw_setup
from fx_ica._problem.setup import Setup
from fx_ica._problem.voxels import on_voxels
from fx_ica._storage import store

SHEAR = 3000 / 2.8
# Of the ring, by its torque over the angle: 4 π G a² b² / (b² − a²).
TORSION = 4 * np.pi * SHEAR * 25 * 225 / 200


def moved(result):
    """The nodes' places and displacements."""
    snapshot = result._snapshot
    return snapshot.layout.points, snapshot.displacements[0]


@pytest.mark.slow
def test_a_support_that_turns_the_end_rolls_a_strip_past_half_a_turn():
    turning = fx.Support(END, fix=[], turn=270)
    result = fx.solve(strip(supports=[fx.Support(fx.at(x=0)), turning]))
    angle = 1.5 * np.pi
    assert displacement_at(result, 60, 0) + [60, 0] == pytest.approx(
        [-60 / angle, 60 / angle], 0.01
    )
    assert result.objective == pytest.approx(-BENDING * angle**2 / 60, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_column_with_a_rigid_top_buckles_as_its_flexible_part_allows(solver):
    problem = strip(rigid=[fx.Rigid(fx.at(x=(30, 60)))], loads=[fx.Load(END, force=(-0.01, 0))])
    factor = fx.solve(problem, buckling=True, solver=solver).summary["buckling_factor"]
    # kL tan kL = L / top, with k² = P / EI.
    k = brentq(lambda x: x * np.tan(x) - 1, 0.1, 1.5) / 30
    assert 0.01 * factor == pytest.approx(k**2 * BENDING, rel=0.005)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_pivot_and_a_turned_sleeve_give_a_bushs_torsional_rate(solver):
    held, mesh = fx.Support(wall(15)), ring(64, 16)
    pivoted = bush(
        mesh=mesh,
        supports=[held, fx.Support(wall(5), pivot=True)],
        loads=[fx.Load(wall(5), force=(70, 0), moment=100)],
    )
    result = fx.solve(pivoted, linear=True, solver=solver)
    assert displacement_at(result, 5, 0) == pytest.approx([0, 5 * 100 / TORSION], rel=0.01)
    assert result.summary["reactions"]["support 2"] == pytest.approx([-70, 0], abs=1e-4)
    turned = bush(mesh=mesh, supports=[held, fx.Support(wall(5), turn=2)])
    summary = fx.solve(turned, linear=True, solver=solver).summary
    work = -summary["compliance"]
    assert work == pytest.approx(TORSION * np.radians(2) ** 2, rel=0.01)
    assert summary["supports"][1]["moment"] == pytest.approx(TORSION * np.radians(2), rel=0.01)


def test_a_body_in_two_pieces_shares_a_load_and_takes_a_spring():
    # Two bars, 60 and 40 long, are joined only across the gap between them.
    ends, pull = lambda x: np.isclose(x[0], 60) | np.isclose(x[0], 80), fx.at(x=60)
    problem = cantilever(
        material=fx.SimoCiarlet(young=3000, poisson=0),
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(x=120))],
        void=[fx.at(x=(60, 80))],
        rigid=[fx.Rigid(ends)],
        loads=[fx.Load(pull, force=(90, 0))],
        springs=[fx.Spring(fx.at(x=80), stiffness=(750, 0))],
    )
    stiffness = 3000 * 30 * (1 / 60 + 1 / 40) + 750
    assert fx.solve(problem, linear=True).objective == pytest.approx(90**2 / stiffness)


@pytest.mark.slow
def test_a_face_stays_rigid_and_turns_about_the_point_that_holds_it():
    cap, corner = fx.at(x=12), fx.at(x=12, y=0, z=0)
    problem = block(
        "hexahedron",
        rigid=[fx.Rigid(cap)],
        supports=[fx.Support(fx.at(x=0)), fx.Support(corner, displacement=(0, 1, 0.5))],
        loads=[fx.Load(cap, moment=(9000, 0, 3000))],
    )
    points, u = moved(fx.solve(problem))
    arms, on_cap = points - [12, 0, 0], points[:, 0] == 12
    turn, miss = Rotation.align_vectors((arms + u - [0, 1, 0.5])[on_cap], arms[on_cap])[:2]
    assert turn.magnitude() > 0.2 and miss < 1e-5


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_slanted_block_on_slides_is_in_uniaxial_stress(solver):
    mesh, along, across = (
        fx.rectangle((120, 30), (8, 4)),
        np.array([0.8, 0.6]),
        np.array([-0.6, 0.8]),
    )
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ [along, across]

    def face(normal, height):
        return lambda x: np.isclose(normal @ x[:2], height)

    slides = [fx.Support(face(normal, 0), slide=True) for normal in (along, across)]
    load = fx.Load(face(along, 120), force=90 * along)
    problem = fx.Problem(mesh=mesh, material=PLASTIC, supports=slides, loads=[load])
    result = fx.solve(problem, linear=True, solver=solver)
    points, u = moved(result)
    strain = 0.001 * (np.outer(along, along) - 0.4 * np.outer(across, across))
    np.testing.assert_allclose(u, points @ strain, atol=1e-7)
    assert result.summary["reactions"]["support 1"] == pytest.approx(-90 * along, abs=1e-4)


def test_a_bore_slides_round_its_pin_with_no_stress():
    supports = [fx.Support(wall(5), slide=True), fx.Support(wall(15), fix=[], turn=100)]
    result = fx.solve(bush(supports=supports))
    points, u = moved(result)
    turn = Rotation.from_euler("z", 100, degrees=True).as_matrix()[:2, :2]
    np.testing.assert_allclose(points + u, points @ turn.T, atol=1e-6)


@pytest.mark.slow
def test_half_a_pivot_in_3d_gives_the_whole_ones_rate():
    problem = bush(
        mesh=ring(32, 8, depth=4),
        symmetry={"z": 0},
        supports=[fx.Support(wall(15)), fx.Support(wall(5), pivot=True)],
        loads=[fx.Load(wall(5), moment=(0, 0, 400))],
    )
    angle = fx.solve(problem, linear=True).objective / 400
    assert angle == pytest.approx(400 / (4 * TORSION), rel=0.02)


def test_voxels_keep_a_pivot():
    supports = [fx.Support(wall(15)), fx.Support(wall(5), pivot=True)]
    setup = Setup.from_problem(bush(supports=supports, loads=[fx.Load(wall(5), moment=1)]))
    coarse = on_voxels(setup, 2).layout()
    radii = np.linalg.norm(coarse.points, axis=1)
    assert np.abs(radii[coarse.conditions.tied] - 5).max() < 1.5
    assert set(coarse.conditions.supported()[coarse.conditions.tied].ravel()) == {2}


CLAMP, TIP = fx.Support(fx.at(x=0)), fx.at(x=120)
SLIDE = fx.Support(TIP, slide=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rigid": [fx.Rigid(fx.at(x=120, y=0))]}, "rigid 1, at: a point cannot turn"),
        ({"rigid": [fx.Rigid(TIP), fx.Rigid(fx.at(y=0))]}, "rigid 2: it shares nodes with rigid 1"),
        (
            {
                "rigid": [fx.Rigid(TIP)],
                "supports": [CLAMP, *(fx.Support(fx.at(x=120, y=y), fix=["x"]) for y in (0, 30))],
            },
            "support 3: it and support 2 both hold the body of rigid 1 along one axis",
        ),
        (
            {"rigid": [fx.Rigid(fx.at(x=0))], "supports": [fx.Support(fx.at(x=0, y=15))]},
            "support: the part is free to rotate about z",
        ),
        (
            {"rigid": [fx.Rigid(TIP)], "supports": [CLAMP, fx.Support(fx.at(x=120, y=0))]},
            "load: it acts only on the rigid region at .120, 15., which cannot move that way",
        ),
        (
            {"rigid": [fx.Rigid(fx.at(x=0))], "outputs": [fx.Output(fx.at(x=0), direction=(1, 0))]},
            "output: it acts only on the rigid region at .0, 15.",
        ),
        (
            {"supports": [CLAMP, SLIDE], "loads": [fx.Load(TIP, force=(5, 0))]},
            "load: it acts only on the sliding face of support 2",
        ),
        ({"supports": [fx.Support(fx.at(x=0), slide=True)]}, "the part is free to move along y"),
        ({"supports": [fx.Support(fx.at(x=0), pivot=True)]}, "support 1, at: it is flat"),
        ({"supports": [fx.Support(fx.at(x=(0, 20)), slide=True)]}, "at: it does not lie on one"),
        ({"supports": [replace(CLAMP, slide=True, fix=["x"])]}, "fix: it cannot go with `slide`"),
        ({"supports": [replace(CLAMP, pivot=True, turn=5)]}, "turn: it cannot go with `pivot`"),
        ({"supports": [replace(CLAMP, point=(0, 0))]}, "point: it is the centre of a `turn`"),
        ({"supports": [replace(CLAMP, turn=(0, 0, 5))]}, "turn: in 2D give one number"),
        (
            {"supports": [CLAMP, fx.Support(TIP, turn=5)], "symmetry": {"y": 0}},
            "support 2: it moves a rigid body out of the symmetry plane y = 0",
        ),
        (
            {"supports": [replace(CLAMP, displacement=(0, 1)), fx.Support(fx.at(y=0), slide=True)]},
            "support 2: it shares nodes with support 1, which moves them off its face",
        ),
    ],
)
def test_conditions_that_contradict_are_refused_by_name(changes, message):
    with pytest.raises(fx.InputError, match=message):
        Setup.from_problem(cantilever(**changes))


@pytest.mark.slow
def test_a_run_is_stored_drawn_and_known_to_its_checkpoint(tmp_path):
    supports = [
        CLAMP,
        fx.Support(fx.at(x=(40, 60), y=0), slide=True),
        fx.Support(TIP, fix=[], turn=3),
    ]
    problem = cantilever(supports=supports, rigid=[fx.Rigid(fx.at(x=(110, 120)))])
    result = optimize(problem, iterations=3, out=tmp_path, levels=2, filter_radius=16)
    stored = store.read(tmp_path / "design.h5").layout
    assert np.array_equal(stored.conditions.tied, stored.points[:, 0] >= 110)
    assert result._snapshot.density[stored.points[stored.cells, 0].min(axis=1) >= 110].min() == 1
    draw_setup(stored, tmp_path / "drawn.png")
    other = replace(problem, supports=[*supports[:2], replace(supports[2], turn=4)])
    with pytest.raises(fx.InputError, match="what differs: rigid_supports"):
        optimize(other, iterations=3, out=tmp_path, resume=True, levels=2, filter_radius=16)


ELASTIC = fx.StVenantKirchhoff(young=1600, poisson=0)


@pytest.mark.slow
@needs_ccx
def test_calculix_agrees_on_a_rigid_end_that_is_turned_or_loaded_beside_a_slide(tmp_path):
    end = fx.at(x=(24, 30))
    problem = strip(
        mesh=dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (30, 3)], (20, 2)),
        material=ELASTIC,
        rigid=[fx.Rigid(end)],
        supports=[
            CLAMP,
            fx.Support(end, fix=["y"], displacement=(0, 4), turn=40, case="turned"),
            fx.Support(fx.at(x=(0, 9), y=0), slide=True, case="loaded"),
        ],
        loads=[fx.Load(fx.at(x=30), force=(0, -15), case="loaded")],
    )
    miss, rows = by_verify_and_calculix(problem, tmp_path)
    assert miss < 0.02
    furthest = store.read(tmp_path / "design.h5").summary["max_displacement"]
    assert rows["max_displacement"][-1] == pytest.approx(furthest, rel=0.02)
    # With c = 4 at the body's centre, the end of the free length L = 24 rises by c − 3 θ.
    angle = np.radians(rows["turn_2"][1])
    rise = 0.1 * 4 - 3 * angle
    shear, moment = 3600 * np.array([[12 / 24, -6], [-6, 4 * 24]]) @ [rise, angle] / 24**2
    assert rows["torque_2_turned"][1] == pytest.approx(moment - 3 * shear, rel=0.03)


@pytest.mark.slow
@needs_ccx
@pytest.mark.parametrize("kind", ["slide", "pivot"])
def test_calculix_agrees_on_a_bore_that_turns_under_a_bearing_load(kind, tmp_path):
    rim = fx.at(x=(-15, -11), y=(-3, 3))
    problem = bush(
        mesh=ring(32, 3),
        material=ELASTIC,
        supports=[fx.Support(wall(5), **{kind: True})],
        springs=[fx.Spring(rim, stiffness=(0, 100))],
        loads=[
            fx.Load(fx.at(x=(11, 15), y=(-3, 3)), force=(0, 200)),
            fx.Load(wall(15), force=(100, 0), bearing=True),
        ],
    )
    miss, rows = by_verify_and_calculix(problem, tmp_path)
    assert miss < 0.02 and rows["max_displacement"][-1] > 2
    assert rows["load"][-1] == pytest.approx(300)
