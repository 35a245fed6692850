"""Inputs that once gave a wrong answer, or blamed the wrong cause."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from conftest import finish, launch
from dolfinx import fem
from parts import cantilever, optimize
from test_regions import FAULTS

import fx_ica as fx
from fx_ica._api.calls import prepare
from fx_ica._cli.main import main
from fx_ica._files.mesh_file import read_mesh
from fx_ica._files.problem_file import read_problem
from fx_ica._problem import machine
from fx_ica._problem.meshes import mesh_from_arrays
from fx_ica._problem.setup import Setup
from fx_ica._run.memory import memory_needed
from fx_ica._storage.folder import write_results


def problem_of(name):
    return read_problem(FAULTS / f"{name}.toml", MPI.COMM_WORLD).problem


def blocks(*boxes, held=None):
    """Grids, each given by its corner, size and cells, that share only coincident corners."""
    points, cells = [], []
    for corner, size, counts in boxes:
        mesh = (fx.rectangle if len(size) == 2 else fx.box)(size, counts)
        cells.append(mesh.geometry.dofmaps[0] + sum(map(len, points)))
        points.append(mesh.geometry.x[:, : len(size)] + corner)
    points, numbers = np.unique(np.concatenate(points).round(9), axis=0, return_inverse=True)
    return fx.Problem(
        mesh=mesh_from_arrays(MPI.COMM_WORLD, points, numbers[np.concatenate(cells)]),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=x)) for x in held or [0]],
        loads=[fx.Load(fx.at(x=1.5), force=(0, -1, 0)[: points.shape[1]])],
    )


@pytest.mark.slow
def test_a_seam_is_named_and_solved_as_the_slit_it_may_be():
    with pytest.warns(UserWarning, match=r"seam between \(30, .*\(30, .*BooleanFragments"):
        assert fx.solve(problem_of("unjoined")).objective == pytest.approx(1.119, rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "compliance"), [("unjoined", 0.592), ("stacked", 0.586)])
def test_a_mended_mesh_passes_and_gives_the_right_value(name, compliance):
    """The first surface alone, where it spans the beam; else both, with their nodes merged."""
    mesh = meshio.read(FAULTS / f"{name}.msh")
    surfaces = [block.data for block in mesh.cells if block.dim == 2]
    cells = np.concatenate(surfaces[: 1 if name == "stacked" else 2])
    corners = mesh.points[cells.ravel(), :2].round(6)
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    mended = replace(
        problem_of(name),
        mesh=mesh_from_arrays(MPI.COMM_WORLD, points, numbers.reshape(cells.shape)),
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(x=60))],
    )
    # The two values are of one beam on two meshes, and so are good to about 1 %.
    assert fx.solve(mended).objective == pytest.approx(compliance, rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problem_of("stacked"), "overlap between .*count twice"),
        (lambda: problem_of("corner"), r"hangs on only a node, at \(30, 10\)"),
        (
            lambda: blocks(
                ((0, 0, 0), (2, 2, 2), (2, 2, 2)), ((0.3, 0.3, 0.3), (0.2,) * 3, (1, 1, 1))
            ),
            "overlap",
        ),
        (
            lambda: blocks(((0, 0, 0), (1, 1, 1), (2, 2, 2)), ((1, 1, 0), (1, 1, 1), (2, 2, 2))),
            "an edge.*swing",
        ),
        (
            lambda: blocks(((0, 0), (1, 1), (2, 2)), ((1, 0.1), (1, 0.7), (2, 2))),
            "free to move.*seam",
        ),
    ],
)
def test_a_mesh_with_no_right_answer_is_refused(make, message):
    with pytest.raises(fx.InputError, match=message):
        fx.solve(make())


@pytest.mark.parametrize(
    ("second", "message"),
    [(((1, 0), (1, 1), (2, 3)), "seam"), (((1, 1), (1, 1), (2, 2)), r"only a node at \(1, 1\)")],
)
def test_hanging_nodes_and_held_hinges_get_a_warning(second, message):
    with pytest.warns(UserWarning, match=message):
        Setup.from_problem(blocks(((0, 0), (1, 1), (2, 2)), second, held=[0, 2]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["ascii", "nested_groups"])
def test_ordinary_files_give_a_beams_compliance(name):
    # Timoshenko's beam, 60 long and 20 deep.
    beam = 400 * (60**3 / (3 * 3000 * 20**3 / 12) + 60 * 1.2 * 2.6 / (3000 * 20))
    assert fx.solve(problem_of(name)).objective == pytest.approx(beam, rel=0.07)


def test_single_precision_coordinates_are_selected():
    layout = Setup.from_problem(problem_of("f32")).layout()
    assert np.array_equal(layout.conditions.fixed[:, 0], layout.points[:, 0] < 100.11)


@pytest.mark.parametrize("name", ["parametric", "with_view", "node_gaps"])
def test_what_gmsh_wrote_is_read(name):
    mesh = read_mesh(FAULTS / f"{name}.msh", MPI.COMM_WORLD)
    supports, loads = (
        [fx.Support(mesh.region("at", "wall"))],
        [fx.Load(mesh.region("at", "tip"), force=(0, -1))],
    )
    layout = Setup.from_problem(cantilever(mesh=mesh.mesh, supports=supports, loads=loads)).layout()
    assert layout.volumes.sum() == pytest.approx(np.ptp(layout.points, axis=0).prod())


def test_binary_xdmf_data_is_sought_beside_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    square = meshio.Mesh([[0.0, 0], [2, 0], [2, 1], [0, 1]], {"quad": [[0, 1, 2, 3]]})
    meshio.write("part.xdmf", square, data_format="Binary")
    monkeypatch.chdir(FAULTS)
    assert read_mesh(tmp_path / "part.xdmf", MPI.COMM_WORLD).mesh.geometry.x.max() == 2


def test_the_array_of_a_dolfinx_function_is_refused_and_the_input_order_is_taken():
    problem = cantilever((36, 12), load=0.2)
    result = optimize(problem, iterations=10, continuation=False)
    for use in (
        lambda values: fx.solve(problem, density=values),
        lambda values: optimize(problem, start=values),
    ):
        with pytest.raises(fx.InputError, match=r"DOLFINx's order.*result.arrays"):
            use(0.99 * result.density.x.array)
    again = fx.solve(problem, density=result.arrays["density"])
    assert again.objective == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.slow
def test_an_energy_that_holds_a_field_runs_on_coarse_levels():
    mesh = fx.rectangle((120, 30), (48, 12))
    field = fem.Function(fem.functionspace(mesh, ("P", 1)))
    field.interpolate(lambda x: 1000 + 20 * x[0])

    def history(mu):
        material = fx.Hyperelastic(lambda F: mu * (ufl.inner(F, F) - 3 - 2 * ufl.ln(ufl.det(F))))
        problem = cantilever(mesh=mesh, material=material, plane="strain")
        return optimize(problem, levels=2, iterations=3).history

    stored, written = history(field), history(1000 + 20 * ufl.SpatialCoordinate(mesh)[0])
    assert stored[0]["level"] == 1
    assert [row["objective"] for row in stored] == pytest.approx(
        [row["objective"] for row in written]
    )


def test_check_takes_a_file_with_no_design(tmp_path, capsys):
    main(["check", str(FAULTS / "rubber_beam.toml"), "--out", str(tmp_path)])
    assert "no [design]" in capsys.readouterr().out


def test_places_far_from_the_origin_keep_their_digits():
    mesh = fx.rectangle((120, 30), (24, 6))
    mesh.geometry.x[:, :2] += [5e5, 5e6]
    solid = [fx.at(x=(500_060, 500_065), y=(5_000_010, 5_000_015))]
    problem = replace(cantilever(mesh=mesh, solid=solid, void=solid), supports=[], loads=[])
    with pytest.raises(fx.InputError, match=re.escape("(500062.5, 5000012.5)")):
        fx.solve(problem)


@pytest.mark.slow
def test_verify_keeps_the_digits_of_a_place_far_from_the_origin(tmp_path, capsys):
    mesh = fx.rectangle((120, 30), (12, 3))
    mesh.geometry.x[:, :2] += [5e5, 5e6]
    supports, loads = [fx.Support(fx.at(x=5e5))], [fx.Load(fx.at(x=500_120), force=(0, -1))]
    result = optimize(
        cantilever(mesh=mesh, supports=supports, loads=loads),
        volume_fraction=1,
        filter_radius=20,
        iterations=1,
    )
    write_results(result._snapshot, tmp_path, pictures=False)
    main(["verify", str(tmp_path)])
    place = re.search(r"peak stress is at \(([\d.]+), ([\d.]+)\)", capsys.readouterr().out)
    x, y = np.array(place.groups(), dtype=float) - [5e5, 5e6]
    assert 0 <= x < 15 and 8 < abs(y - 15) <= 15


def test_a_library_that_gmsh_lacks_is_named(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text(
        "raise OSError('libGLU.so.1: cannot open shared object file: No such file or directory')"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(fx.InputError, match="Gmsh cannot start.*libGLU.*libglu1-mesa"):
        problem_of("unjoined")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a" + ".a" * 5000 + " = 1", "nested"),
        ("a = " + "1" * 5000, "digits"),
    ],
    ids=["lists", "tables", "integer"],
)
def test_absurd_toml_is_refused(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(fx.InputError, match=message):
        read_problem(tmp_path / "p.toml", MPI.COMM_WORLD)


def test_eight_cases_count_in_the_memory_estimate():
    file = read_problem(FAULTS / "eight_cases.toml", MPI.COMM_WORLD)
    prepared = prepare(file.problem, file.design)
    assert memory_needed(*prepared, "direct") == pytest.approx(1.5e9, rel=0.3)
    assert memory_needed(*prepared, "multigrid") == pytest.approx(0.54e9, rel=0.3)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_guard_respects_a_cgroup(tmp_path, monkeypatch, line, file):
    (tmp_path / "own").write_text(line)
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("100000000\n")
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    with pytest.raises(fx.InputError, match="0.1 GB that the job's cgroup allows"):
        fx.solve(cantilever())


@pytest.mark.slow
def test_the_memory_guard_respects_ulimit(tmp_path):
    script = """
import resource, sys
from fx_ica._cli.main import main
from fx_ica._problem.machine import _status
resource.setrlimit(resource.RLIMIT_AS, (_status("VmSize") + 500_000_000,) * 2)
main(sys.argv[1:])
"""
    done = finish(
        launch(
            1, "-c", script, "run", FAULTS / "eight_cases.toml", "--solver", "direct", cwd=tmp_path
        )
    )
    assert done.returncode == 2 and "`ulimit -v` leaves" in done.stderr, done.stderr


SOLVE = """
from parts import *
with fx.command_line():
    print(fx.solve(cantilever((40, 10)), linear=True).objective)
"""


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    done = finish(launch(2, "-c", SOLVE, env={"XDG_CACHE_HOME": str(tmp_path / "file")}))
    assert float(done.stdout[:10]) == pytest.approx(1278.61998), done.stderr
    assert done.stderr.count("XDG_CACHE_HOME") == 1


@pytest.mark.slow
def test_a_missing_compiler_is_named(tmp_path):
    done = finish(launch(1, "-c", SOLVE, env={"XDG_CACHE_HOME": str(tmp_path), "CC": "no-cc"}))
    assert done.returncode == 1 and "no C compiler (no-cc)" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_full_disk_in_solve_is_a_clear_error(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Path, "write_bytes", lambda _, data: open("/dev/full", "wb", 0).write(data))  # noqa: PTH123, SIM115
    with pytest.raises(SystemExit) as stop:
        main(["solve", str(FAULTS / "ascii.toml"), "--out", str(tmp_path)])
    assert stop.value.code == 1 and "No space left" in capsys.readouterr().err


@pytest.mark.slow
def test_the_package_imports_inside_a_checkout():
    root = Path(__file__).parents[1]
    script = "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'Edit' not in str(f)]\n"
    subprocess.run([sys.executable, "-c", script + "import fx_ica"], cwd=root, check=True)


@pytest.mark.slow
def test_a_checkpoint_that_spread_boxes_over_whole_cells_resumes(tmp_path, no_run_pictures):
    shutil.copy(Path(__file__).parent / "fixtures/checkpoint_v1_auto/checkpoint.npz", tmp_path)
    problem = cantilever(loads=[fx.Load(fx.at(x=120, y=(8, 21)), force=(0, -60))])
    with pytest.warns(UserWarning, match="whole cells"):
        optimize(problem, out=tmp_path, resume=True, iterations=40)
    assert json.loads((tmp_path / "summary.json").read_text())["iterations"] == 40
