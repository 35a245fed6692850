"""A part that meets itself, against closed forms, published values and CalculiX."""

import warnings
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from test_deck import needs_ccx, solved
from test_obstacles import SOLID, YOUNG, on_fitted_mesh
from test_results import layout_of, snapshot_of
from test_shape_derivatives import NO_SINGULARITIES
from test_verify import curve

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._finish.fitted import FittedAnalysis
from fx_ica._meter import Meter
from fx_ica._physics.contact.meeting import _tangents
from fx_ica._physics.contact.skin import foot_shares
from fx_ica._problem.meshes import mesh_from_arrays
from fx_ica._problem.settings import Settings
from fx_ica._storage.folder import write_results

# 1000 times the force on the C-shape at each stroke, by a barrier method on quadratic cells.
C_FORCES = {0.2: 0.0694, 0.3: 0.1080, 0.4: 0.1942}


def c_shape(stroke, **changes):
    """That of Bluhm, Sigmund and Poulios (2021), with a strip of void beyond its mouth."""
    given = {
        "mesh": fx.rectangle((1.05, 0.5), (42, 20), comm=MPI.COMM_SELF),
        "order": 2,
        "plane": "strain",
        "material": fx.SimoCiarlet(young=1, poisson=0.4),
        "supports": [
            fx.Support(fx.at(x=0)),
            fx.Support(fx.at(x=1, y=0.5), fix=["y"], displacement=(0, -stroke)),
        ],
        "void": [fx.at(x=(0.1, 2), y=(0.1, 0.4)), fx.at(x=(1, 2))],
        "self_contact": True,
    }
    return fx.Problem(**given | changes)


def without_void(problem):
    layout = layout_of(replace(problem, order=1, self_contact=False))
    kept = layout.cells[~layout.conditions.void]
    used, cells = np.unique(kept, return_inverse=True)
    mesh = mesh_from_arrays(MPI.COMM_SELF, layout.points[used], cells.reshape(kept.shape))
    return replace(problem, mesh=mesh, void=[])


def force_of(summary):
    return -1000 * summary["reactions"]["support 2"][1]


def stored(problem, folder):
    layout = layout_of(problem)
    density = np.where(layout.conditions.void, 1e-3, 1)
    snapshot = snapshot_of(layout, density, summary={"volume_fraction": 1, "max_stress": 1})
    write_results(snapshot, folder, pictures=False)
    return snapshot


@pytest.mark.parametrize("dim", [2, 3])
def test_a_pairs_tangent_is_the_hessian_of_its_squared_distance(dim):
    """The feet lie on faces, edges and corners."""
    random, step = np.random.default_rng(dim), 1e-6
    places, motion = random.normal(size=(2, 60, dim + 1, dim))

    def slopes(at):
        weights = np.column_stack([np.ones(len(at)), -foot_shares(at[:, 0], at[:, 1:])])
        return weights, np.einsum("pm,pn,pna->pma", weights, weights, at).reshape(len(at), -1)

    weights = slopes(places)[0]
    assert set((weights < 0).sum(axis=1)) == set(range(1, dim + 1))
    changes = (slopes(places + step * motion)[1] - slopes(places - step * motion)[1]) / (2 * step)
    found = np.add(*_tangents(places, weights)) @ motion.reshape(len(places), -1, 1)
    assert found[..., 0] == pytest.approx(changes, rel=1e-4, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "wider", "poisson"), [(2, 1, 0), (3, 2, 0), (3, 1, 0), (3, 1.02, 0.3)]
)
def test_two_beams_that_meet_share_the_load(dim, wider, poisson):
    """The upper one is 100 long, and meets the tip of the lower one at 60. Sides may be flush."""
    force, gap, bending = 0.012, 0.5, YOUNG * 2**3 / 12
    size, cells = (100, 4.5, 1)[:dim], (25, 3, 1)[:dim]
    mesh = (fx.rectangle if dim == 2 else fx.box)(size, cells)
    mesh.geometry.x[:, 1] = np.interp(mesh.geometry.x[:, 1], [0, 1.5, 3, 4.5], [0, 2, 2.5, 4.5])
    if dim == 3:
        x, y, z = mesh.geometry.x.T
        z[:] = np.where(y > 2.2, wider * (z - 0.5) + 0.5, z)
    problem = fx.Problem(
        mesh=mesh,
        order=2,
        material=fx.SimoCiarlet(young=YOUNG, poisson=poisson),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=100, y=(2.5, 4.5)), force=(0, -force, 0)[:dim])],
        void=[fx.at(y=(2, 2.5)), fx.at(x=(60, 100), y=(0, 2))],
        self_contact=True,
    )
    (contact,) = fx.solve(without_void(problem)).summary["contacts"]
    free = force * 60**2 * (300 - 60) / (6 * bending * wider)
    softness = 60**3 / (3 * bending) * (1 + 1 / wider)
    assert contact["normal_force"] == pytest.approx((free - gap) / softness, rel=0.01)


@pytest.mark.slow
def test_verify_finds_the_forces_of_the_c_shape(tmp_path):
    stored(c_shape(0.4, order=1), tmp_path)
    found, table = fx.verify(tmp_path, MPI.COMM_SELF), curve(tmp_path)
    forces = 1000 * np.interp(list(C_FORCES), table["motion_2"], table["reaction_2"])
    assert forces == pytest.approx(list(C_FORCES.values()), rel=0.02)
    assert found["self_contact"] is None and 0 < found["contacts"][0]["penetration"] < 1e-4
    assert table["contact_itself"][20] == 0 < table["contact_itself"][-1]


@pytest.mark.slow
def test_shape_derivatives_hold_where_a_part_has_met_itself():
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (1.05, 0.5)], (21, 5))
    layout = layout_of(without_void(c_shape(0.4, mesh=mesh, plane="stress")))
    terms = tuple(replace(term, modulus=0.0) for term in layout.conditions.terms)
    layout = replace(layout, conditions=replace(layout.conditions, terms=terms))
    demands = [("force", fx.ForceTarget(strokes=[0.4], forces=[1]))]
    settings = Settings(tolerance=1e-13)
    analysis = FittedAnalysis(layout, NO_SINGULARITIES, demands, settings, MPI.COMM_SELF, Meter())
    motion, step = np.random.default_rng(0).uniform(-1, 1, layout.points.shape), 1e-6
    assert analysis.read_from_rest(layout.points).values[0] > 0.15e-3
    slopes = np.tensordot(analysis.gradients(), motion)
    ahead, behind = (analysis.read(layout.points + s * motion).values for s in (step, -step))
    analysis.close()
    assert slopes == pytest.approx((ahead - behind) / (2 * step), rel=1e-4)


@pytest.mark.slow
def test_the_third_medium_nears_the_force_of_the_c_shape():
    """Linear cells are 7 % too stiff by themselves. With no contact the force is a fifth lower."""
    assert force_of(fx.solve(c_shape(0.4, order=1)).summary) == pytest.approx(C_FORCES[0.4], 0.1)


def test_solve_warns_of_a_part_that_passes_through_itself():
    with pytest.warns(UserWarning, match=r"self_contact: the material from .* passes through"):
        fx.solve(c_shape(0.36, order=1, self_contact=False))
    with warnings.catch_warnings(action="error"):
        fx.solve(c_shape(0.2, order=1, self_contact=False))


def test_an_arm_stops_at_its_mirror_image():
    force, bending = 0.006, YOUNG * 2**3 / 12
    mesh = fx.rectangle((100, 2.5), (50, 2))
    mesh.geometry.x[:, 1] = np.interp(mesh.geometry.x[:, 1], [0, 1.25, 2.5], [0, 0.5, 2.5])
    problem = fx.Problem(
        mesh=mesh,
        order=2,
        material=SOLID,
        symmetry={"y": 0},
        supports=[fx.Support(fx.at(x=(0, 2)))],
        loads=[fx.Load(fx.at(x=100, y=(0.5, 2.5)), force=(0, -force))],
        void=[fx.at(x=(2, 100), y=(0, 0.5))],
        self_contact=True,
    )
    _, mirror = fx.solve(without_void(problem)).summary["contacts"]
    assert mirror["name"] == "the mirror image in y"
    assert mirror["normal_force"] == pytest.approx(force - 0.5 * 3 * bending / 98**3, rel=0.01)


def test_the_key_is_read_and_what_it_cannot_do_is_refused(tmp_path):
    text = "domain = { size = [2, 1], cells = [2, 1], Self-Contact = true }\n"
    (tmp_path / "a.toml").write_text(text + "material = { young = 1, poisson = 0.3 }")
    assert read_problem(tmp_path / "a.toml", MPI.COMM_SELF).problem.self_contact is True
    with pytest.raises(fx.InputError, match="self_contact: give true or false"):
        fx.solve(c_shape(0.1, self_contact=1))
    with pytest.raises(fx.InputError, match="linear: self_contact"):
        fx.solve(c_shape(0.1, order=1), linear=True)
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (1.05, 0.5)], (21, 10))
    with pytest.raises(fx.InputError, match="self_contact: linear triangles .* `order = 2`"):
        fx.solve(c_shape(0.1, mesh=mesh, order=1))


@pytest.mark.slow
@needs_ccx
def test_calculix_finds_the_same_contact_with_itself_and_with_its_image(tmp_path):
    """The upper tine of a fork pushes the lower one on to the symmetry plane."""
    problem = fx.Problem(
        mesh=fx.rectangle((14, 6), (14, 6), comm=MPI.COMM_SELF),
        plane="strain",
        material=SOLID,
        symmetry={"y": 0},
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=14, y=(4, 6)), force=(0, -8))],
        void=[fx.at(x=(2, 14), y=(0, 1)), fx.at(x=(2, 14), y=(3, 4)), fx.at(x=(12, 14), y=(0, 4))],
        self_contact=True,
    )
    snapshot = stored(problem, tmp_path)
    ours, (theirs,) = on_fitted_mesh(snapshot), solved(snapshot, tmp_path)
    assert all(each["normal_force"] > 1 for each in ours.summary["contacts"])
    (u,) = ours.displacements
    assert np.abs(theirs[:, :2] - u).max() < 0.02 * np.abs(u).max()
