"""Coarse to fine on meshes that are no grids."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from parts import cantilever, optimize
from test_checkpoints import interrupting

import fx_ica as fx
from fx_ica._problem.setup import Setup
from fx_ica._problem.voxels import on_voxels
from fx_ica._storage.folder import read_snapshot

pytestmark = pytest.mark.usefixtures("no_run_pictures")

RUN = {"filter_radius": 6, "levels": 2}


def triangles(*, without=lambda x, y: x < 0):
    whole = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (120, 30)], (72, 18))
    cells = np.arange(whole.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = dolfinx.mesh.compute_midpoints(whole, 2, cells).T
    return dolfinx.mesh.create_submesh(whole, 2, cells[~without(x, y)])[0]


def holed(height=19):
    mesh = triangles(without=lambda x, y: np.hypot(x - 50, y - height) < 7)
    return cantilever(mesh=mesh, load=0.3, solid=[fx.at(x=(110, 120), y=(10, 20))])


def test_voxels_keep_the_volume_and_the_loads_total_and_moment():
    fine = Setup.from_problem(holed())
    coarse = on_voxels(fine, 3.1)
    assert coarse.domain.cell_count < fine.domain.cell_count / 5
    assert coarse.domain.volumes.sum() == pytest.approx(3600 - 49 * np.pi, rel=0.01)
    assert coarse.domain.volumes[coarse.conditions.solid].sum() == pytest.approx(100, rel=0.25)
    force = coarse.conditions.cases[0].force
    assert force.sum(axis=0) == pytest.approx([0, -36])
    assert force[:, 1] @ coarse.domain.points == pytest.approx([-36 * 120, -36 * 15])


@pytest.fixture(scope="module")
def two_levels():
    return optimize(holed(), **RUN)


@pytest.mark.slow
def test_two_levels_end_as_well_as_one(two_levels):
    one = optimize(holed(), **RUN | {"levels": 1})
    assert two_levels.converged
    assert two_levels.objective < 1.01 * one.objective
    assert 0 < sum(row["level"] == 2 for row in two_levels.history) < len(one.history)


@pytest.mark.slow
def test_a_run_on_voxels_resumes_on_two_ranks(two_levels, mpirun, tmp_path):
    with pytest.raises(fx.Interrupted):
        optimize(holed(), out=tmp_path, callback=interrupting(5), **RUN)
    script = "import sys; from test_levels import *\n"
    done = mpirun(
        2, "-c", script + "optimize(holed(), out=sys.argv[1], resume=True, **RUN)", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert read_snapshot(tmp_path).summary["objective"] == pytest.approx(two_levels.objective, 0.01)


@pytest.mark.slow
def test_a_run_on_one_mesh_resumes_where_levels_are_now_automatic(tmp_path, monkeypatch):
    with pytest.raises(fx.Interrupted):
        optimize(holed(), out=tmp_path, callback=interrupting(5), filter_radius=6, levels=1)
    monkeypatch.setattr("fx_ica._run.levels._FEWEST_CELLS", 4)
    resumed = optimize(holed(), out=tmp_path, resume=True, filter_radius=6, iterations=8)
    assert [row["iteration"] for row in resumed.history] == list(range(1, 9))


@pytest.mark.slow
def test_limits_and_design_maps_carry_over():
    tip = fx.DisplacementLimit(fx.at(x=120, y=15), direction=(0, -1), limit=6, name="tip")
    result = optimize(
        holed(15), minimize="volume", displacement_limits=[tip], mirror={"y": 15}, **RUN
    )
    assert {row["level"] for row in result.history} == {1, 2}
    assert result.summary["max_displacement"] == pytest.approx(6, rel=0.06)


def test_voxels_that_would_close_a_slit_are_not_used():
    mesh = triangles(without=lambda x, y: (np.abs(x - 30.8) < 0.8) & (y > 8))
    with pytest.warns(UserWarning, match="using 1, not 2.*deform differently"):
        optimize(cantilever(mesh=mesh, load=0.05), filter_radius=6.5, levels=2, iterations=1)
