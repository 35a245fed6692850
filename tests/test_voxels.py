"""Runs that end on voxels, and hand their result to the problem's own mesh."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from parts import optimize
from test_checkpoints import interrupting
from test_levels import holed

import fx_ica as fx
from fx_ica._api.calls import prepare
from fx_ica._part.part import Part
from fx_ica._problem.setup import Setup
from fx_ica._problem.voxels import on_voxels
from fx_ica._run.levels import last_level
from fx_ica._run.options import Options
from fx_ica._storage.folder import read_snapshot

pytestmark = pytest.mark.usefixtures("no_run_pictures")

RUN = {"filter_radius": 6, "iterations": 30, "continuation": False}


def test_fitted_voxels_give_a_wall_its_thickness():
    whole = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (11, 11)], (11, 11))
    cells = np.arange(242, dtype=np.int32)
    x, y, _ = dolfinx.mesh.compute_midpoints(whole, 2, cells).T
    problem = fx.Problem(
        mesh=dolfinx.mesh.create_submesh(whole, 2, cells[(x < 2) | (y < 2)])[0],
        material=fx.SimoCiarlet(young=1, poisson=0.3),
        supports=[fx.Support(fx.at(y=11))],
        loads=[fx.Load(fx.at(x=11), force=(0, -1e-4))],
    )
    setup = Setup.from_problem(problem)
    plain, fitted = (on_voxels(setup, 1.23, fitted=each).domain for each in (False, True))
    assert fitted.volumes.sum() == pytest.approx(40)
    assert plain.volumes.sum() > 45


@pytest.fixture(scope="module")
def on_both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("voxels")
    return optimize(holed(), voxels=True, out=folder, **RUN), optimize(holed(), **RUN), folder


@pytest.mark.slow
def test_the_result_is_on_the_problems_mesh_with_the_same_volume(on_both):
    result, plain, _ = on_both
    assert result.summary["settings"]["voxels"] and not plain.summary["settings"]["voxels"]
    assert result.arrays["centres"] == pytest.approx(plain.arrays["centres"])
    volume = dolfinx.fem.assemble_scalar(dolfinx.fem.form(result.density * ufl.dx))
    area = result._snapshot.layout.volumes.sum()
    assert volume / area == pytest.approx(result.volume_fraction, rel=1e-6)
    tip = np.linalg.norm(result.arrays["points"] - (120, 15), axis=1).argmin()
    assert -36 * result.arrays["displacement"][tip, 1] == pytest.approx(result.objective, 1e-6)
    assert result.objective == pytest.approx(plain.objective, rel=0.1)


@pytest.mark.slow
def test_a_stored_result_cuts_its_shape_from_its_voxels_and_goes_on_there(on_both):
    result, _, folder = on_both
    stored = read_snapshot(folder)
    assert stored.voxels.density == pytest.approx(result._snapshot.voxels.density)
    edge = stored.voxels.layout.volumes[0] ** 0.5
    assert Part.of(stored).field.cell == pytest.approx(edge)
    again = optimize(holed(), start=fx.read_result(folder), voxels=True, **RUN | {"iterations": 1})
    assert again.objective == pytest.approx(result.objective, rel=2e-3)


@pytest.mark.slow
def test_a_resumed_run_stays_on_its_voxels(on_both, tmp_path):
    with pytest.raises(fx.Interrupted):
        optimize(holed(), voxels=True, out=tmp_path, callback=interrupting(25), **RUN)
    resumed = optimize(holed(), out=tmp_path, resume=True, **RUN)
    assert resumed.objective == pytest.approx(on_both[0].objective, rel=1e-3)


def test_voxels_shrink_to_resolve_a_least_width():
    problem, options = holed(), Options(voxels=True)
    width = 1.6 * Setup.from_problem(problem).domain.cell_size
    design = {"volume_fraction": 0.5, "min_feature": width, "robust": False}
    setup, formulation = prepare(problem, design, options)
    assert last_level(setup, formulation, options=options).domain.cell_size <= width / 3
    with pytest.raises(fx.InputError, match="cannot resolve"):
        prepare(problem, design)


def test_an_integral_of_the_users_is_not_moved_to_voxels():
    sway = fx.Limit("sway", lambda u, density: density * u[1] ** 2, at_most=1e9)
    with pytest.raises(fx.InputError, match="voxels: limit 1 is an integral"):
        optimize(holed(), voxels=True, limits=[sway], **RUN)
