"""Other people's machines: local disks, compiler wrappers, a full TMPDIR, kills and fonts."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from threading import Thread

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from conftest import finish, launch
from parts import cantilever

import fx_ica as fx
from fx_ica._child import ChildFailure, run_child, work_folder
from fx_ica._kernels import compile_c
from fx_ica._pictures.canvas import literal, new_figure, save

KERNEL = "void fill(double *out) { out[0] = VALUE; }\n"


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    monkeypatch.setattr(dolfinx.jit, "get_options", lambda: {"cache_dir": tmp_path / "cache"})
    (tmp_path / "kernel.c").write_text(KERNEL)
    return tmp_path / "kernel.c"


@contextmanager
def files_of_at_most(size):
    """Stands in for a full disk, in this process and its children."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def test_the_compiler_may_have_a_wrapper_and_options(kernel, monkeypatch):
    monkeypatch.setenv("CC", "env gcc '-DVALUE=(3 + 4)'")
    compile_c(kernel, {}, MPI.COMM_SELF)("fill", out := np.zeros(1))
    assert out[0] == 7
    monkeypatch.setenv("CC", "env no-cc -m64")
    with pytest.raises(fx.SolveError, match=r"no C compiler \(no-cc\)"):
        compile_c(kernel, {"VALUE": 1}, MPI.COMM_SELF)


def test_a_kernel_is_compiled_while_another_is_in_progress(kernel):
    other = Thread(target=compile_c, args=(kernel, {"VALUE": 2}, MPI.COMM_SELF), daemon=True)

    def in_progress():
        other.start()
        other.join(timeout=60)
        assert not other.is_alive()
        return {"VALUE": 1}

    compile_c(kernel, {}, MPI.COMM_SELF, in_progress)
    assert len(list(kernel.parent.rglob("*.so"))) == 2


@pytest.mark.slow
def test_each_rank_may_have_a_cache_of_its_own_or_none(kernel, tmp_path):
    (tmp_path / "cache2").touch()
    script = """
import os, pathlib
from mpi4py import MPI
os.environ["XDG_CACHE_HOME"] = os.path.abspath(f"cache{MPI.COMM_WORLD.rank}")
import numpy as np
from fx_ica._kernels import compile_c
compile_c(pathlib.Path("kernel.c"), {"VALUE": 5}, MPI.COMM_WORLD)("fill", out := np.zeros(1))
assert out[0] == 5
"""
    done = finish(launch(3, "-c", script, cwd=tmp_path))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("cache2/fenics") == 1
    assert [len(list((tmp_path / f"cache{rank}").rglob("*.so"))) for rank in (0, 1)] == [1, 1]


@pytest.mark.parametrize("size", [10, 10**5], ids=["output", "input"])
def test_a_full_temporary_folder_is_the_cause_of_a_childs_failure(temporary, tmp_path, size):
    script = tmp_path / "script.py"
    script.write_text("import sys; open(sys.argv[1] + '/big', 'wb').write(bytes(10**6))")
    with (
        pytest.raises(fx.SolveError, match=f"{temporary} is full.*TMPDIR"),
        files_of_at_most(10**5),
        work_folder() as work,
    ):
        run_child(script, work, {"values": np.zeros(size)})
    script.write_text("raise Exception('a thin wall')")
    with pytest.raises(ChildFailure, match="^a thin wall$"), work_folder() as work:
        run_child(script, work, {})
    assert not list(temporary.iterdir())


def test_a_full_temporary_folder_is_the_cause_of_a_compilers_failure(temporary, kernel):
    with pytest.raises(fx.SolveError, match="is full.*TMPDIR"), files_of_at_most(4000):
        compile_c(kernel, {"VALUE": 1}, MPI.COMM_SELF)


def test_an_abandoned_folder_is_removed_and_one_in_use_is_not(temporary):
    with work_folder() as used:
        (abandoned := used.with_name(used.name[:-8] + "abcdefgh")).mkdir()
        (abandoned / ".in-use").touch()
        with work_folder() as new:
            assert set(temporary.iterdir()) == {used, new}


@pytest.mark.slow
def test_a_child_and_its_folder_go_when_the_parent_is_killed(temporary, tmp_path):
    os.mkfifo(tmp_path / "alive")
    (tmp_path / "child.py").write_text("import time; pipe = open('alive', 'w'); time.sleep(100)")
    script = (
        "from fx_ica._child import *\nwith work_folder() as work: run_child('child.py', work, {})"
    )
    parent = launch(1, "-c", script, cwd=tmp_path, env={"TMPDIR": str(temporary)})
    alive = os.open(tmp_path / "alive", os.O_RDONLY | os.O_NONBLOCK)

    def is_running():
        try:
            return bool(os.read(alive, 1))
        except BlockingIOError:  # The pipe has a writer.
            return True

    assert soon(is_running) and list(temporary.glob("fx-ica-*"))
    parent.kill()
    finish(parent)
    assert soon(lambda: not is_running()) and not list(temporary.glob("fx-ica-*"))
    os.close(alive)


@pytest.mark.slow
def test_importing_after_h5py_prints_nothing():
    clean = {name: value for name, value in os.environ.items() if not name.startswith("UCX_")}
    command = [sys.executable, "-c", "import h5py, fx_ica"]
    done = subprocess.run(command, env=clean, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_names_in_any_script_are_drawn_without_a_warning(tmp_path):
    # The default font lacks ⌀ and 𝐀, which others of matplotlib's own have.
    figure = new_figure(2, 1)
    figure.subplots().set_title(literal("工况 ⌀ 𝐀"))
    with warnings.catch_warnings(action="error"):
        save(figure, tmp_path / "title.png")
    assert literal("ä 𝐀") == "ä 𝐀" and literal("工") in ("工", "<U+5DE5>")
    assert (tmp_path / "title.png").stat().st_size


def test_more_load_cases_than_mpich_has_communicators_for_are_refused(monkeypatch):
    monkeypatch.setattr(MPI, "Get_library_version", lambda: "MPICH Version: 4.3")
    loads = [fx.Load(fx.at(x=120), force=(0, -1), case=str(number)) for number in range(500)]
    with pytest.raises(fx.InputError, match="500 analyses.*fewer load cases"):
        fx.solve(cantilever((4, 2), loads=loads))
