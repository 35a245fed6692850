"""Nothing is lost: signals, kills, damaged files, full disks and rival runs."""

import errno
import json
import os
import shutil
import signal
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from conftest import finish, launch
from parts import cantilever, optimize

import fx_ica as fx
from fx_ica._storage import recorder
from fx_ica._storage.folder import read_snapshot
from fx_ica._storage.lock import claim_folder

pytestmark = pytest.mark.usefixtures("no_run_pictures")

FIXTURE = Path(__file__).parent / "fixtures" / "checkpoint_v1"
RUN = {"strategy": "N", "iterations": 24}

# It saves at every iteration, and is slow enough to be caught in the middle.
SCRIPT = """
import sys, time
from parts import *
from fx_ica._storage import recorder
recorder._WORK_TO_SAVING = 0
with fx.command_line(cells=(24, 6)) as options:
    optimize(cantilever(), callback=lambda _: time.sleep(0.05), **options.run)
"""


def start(ranks, folder, *more):
    options = ["--strategy", "N", "--iterations", 24, "--out", folder, *more]
    return launch(ranks, "-c", SCRIPT, *options)


def wait_for_iteration(process, folder, number):
    while process.poll() is None:
        summary = folder / "summary.json"
        if summary.exists() and json.loads(summary.read_text())["iterations"] >= number:
            return
        time.sleep(0.01)
    pytest.fail(process.stderr.read())


@pytest.fixture(scope="module")
def unbroken():
    return optimize(cantilever(), **RUN)


def assert_same_end(folder, unbroken):
    resumed = read_snapshot(folder)
    assert [row["iteration"] for row in resumed.history] == list(range(1, 25))
    assert resumed.summary["objective"] == pytest.approx(unbroken.objective, rel=1e-6)
    assert resumed.density == pytest.approx(unbroken._snapshot.density, abs=1e-6)


@pytest.mark.slow
def test_a_killed_run_resumes_on_other_ranks(tmp_path, unbroken):
    for iteration, delay in ((2, 0.0), (9, 0.055), (14, 0.07)):
        process = start(1, tmp_path, "--resume")
        wait_for_iteration(process, tmp_path, iteration)
        time.sleep(delay)
        process.kill()
        assert finish(process).returncode == -signal.SIGKILL
    assert finish(start(2, tmp_path, "--resume")).returncode == 0
    assert_same_end(tmp_path, unbroken)


@pytest.mark.parametrize(
    ("ranks", "number"), [(1, signal.SIGINT), (1, signal.SIGTERM), (2, signal.SIGTERM)]
)
@pytest.mark.slow
def test_a_signal_finishes_the_step_and_saves(tmp_path, unbroken, ranks, number):
    process = start(ranks, tmp_path)
    wait_for_iteration(process, tmp_path, 3)
    process.send_signal(number)
    ended = finish(process)
    assert read_snapshot(tmp_path).summary["iterations"] < 24
    if ranks == 1:
        assert ended.returncode == 128 + number
        assert read_snapshot(tmp_path).summary["stop_reason"] == "interrupted"
    optimize(cantilever(), out=tmp_path, resume=True, **RUN)
    assert_same_end(tmp_path, unbroken)


@pytest.mark.slow
def test_a_stored_checkpoint_of_format_1_resumes(tmp_path, unbroken):
    shutil.copy(FIXTURE / "checkpoint.npz", tmp_path)
    seen = []
    optimize(
        cantilever(), out=tmp_path, resume=True, callback=lambda i: seen.append(i.number), **RUN
    )
    assert seen == list(range(8, 25))
    assert_same_end(tmp_path, unbroken)


def interrupting(number):
    return lambda iteration: iteration.number == number and os.kill(os.getpid(), signal.SIGTERM)


@pytest.mark.slow
def test_a_default_run_resumes_to_the_same_end(tmp_path):
    problem = cantilever((32, 8), load=0.5)
    with pytest.raises(fx.Interrupted):
        optimize(problem, out=tmp_path, callback=interrupting(25))
    resumed, unbroken = optimize(problem, out=tmp_path, resume=True), optimize(problem)
    assert resumed.converged and resumed.history[24]["iteration"] == 25
    assert resumed.objective == pytest.approx(unbroken.objective, rel=0.01)


def test_a_signal_that_comes_as_a_run_ends_is_not_lost(tmp_path):
    with pytest.raises(fx.Interrupted, match="it is saved"):
        optimize(cantilever(), out=tmp_path, iterations=3, callback=interrupting(3))
    assert fx.read_result(tmp_path).iterations == 3


@pytest.mark.slow
def test_a_run_resumes_on_a_coarse_level(tmp_path):
    problem = cantilever((48, 12))
    run = {"strategy": "N", "iterations": 20, "levels": 2, "projection": True}

    with pytest.raises(fx.Interrupted):
        optimize(problem, out=tmp_path, callback=interrupting(5), **run)
    resumed = optimize(problem, out=tmp_path, resume=True, **run)
    assert resumed.objective == pytest.approx(optimize(problem, **run).objective, rel=1e-6)


@pytest.mark.parametrize(
    ("problem", "design", "part"),
    [
        ({"load": 1.01}, {}, "loads"),
        ({"cells": (18, 8)}, {}, "mesh"),
        ({"material": fx.SimoCiarlet(young=3000, poisson=0.3)}, {}, "material"),
        ({}, {"volume_fraction": 0.4}, "volume_fraction"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(tmp_path, problem, design, part):
    shutil.copy(FIXTURE / "checkpoint.npz", tmp_path)
    with pytest.raises(fx.InputError, match=f"checkpoint.npz: .*different problem.* {part}"):
        optimize(cantilever(**problem), out=tmp_path, resume=True, **RUN, **design)
    assert (tmp_path / "checkpoint.npz").read_bytes() == (FIXTURE / "checkpoint.npz").read_bytes()


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-200], lambda b: b[:3000] + b"x" + b[3001:]]
)
def test_a_damaged_checkpoint_is_refused(tmp_path, damage):
    (tmp_path / "checkpoint.npz").write_bytes(damage((FIXTURE / "checkpoint.npz").read_bytes()))
    with pytest.raises(fx.InputError, match="checkpoint.npz: the checkpoint is damaged"):
        optimize(cantilever(), out=tmp_path, resume=True, **RUN)


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_save(tmp_path, monkeypatch, unbroken):
    def full(path, **_):
        Path(path).write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill(iteration):
        if iteration.number == 4:
            monkeypatch.setattr(np, "savez", full)

    monkeypatch.setattr(recorder, "_WORK_TO_SAVING", 0)
    with pytest.raises(fx.SolveError, match="No space left.*resume=True"):
        optimize(cantilever(), out=tmp_path, callback=fill, **RUN)
    assert read_snapshot(tmp_path).summary["iterations"] == 4
    monkeypatch.undo()
    optimize(cantilever(), out=tmp_path, resume=True, **RUN)
    assert_same_end(tmp_path, unbroken)


def test_two_runs_cannot_share_a_folder_nor_one_overwrite_another(tmp_path, unbroken):
    with (
        claim_folder(MPI.COMM_WORLD, tmp_path, overwrite=False),
        pytest.raises(fx.InputError, match="another run is writing"),
    ):
        optimize(cantilever(), out=tmp_path, overwrite=True)
    unbroken.save(tmp_path)
    for keywords in ({}, {"resume": True}):
        with pytest.raises(fx.InputError, match="already holds a result"):
            optimize(cantilever(), out=tmp_path, **keywords)


@pytest.mark.slow
def test_rival_compilations_and_a_stale_lock_do_no_harm(tmp_path):
    def solve():
        script = "from parts import *; print(fx.solve(cantilever((40, 10)), linear=True).objective)"
        return launch(1, "-c", script, env={"XDG_CACHE_HOME": str(tmp_path)})

    runs = [finish(process) for process in (solve(), solve())]
    # A killed compilation leaves its source file, and no marker.
    first, second, *_ = tmp_path.rglob("*.c.cached")
    first.unlink()
    # One that is interrupted just after its end leaves the marker, and no source.
    second.with_suffix("").unlink()
    for run in (*runs, finish(solve(), timeout=120)):
        assert float(run.stdout) == pytest.approx(1278.61998), run.stderr


@pytest.mark.slow
def test_a_run_of_format_2_opens_and_resumes(tmp_path):
    stored = shutil.copytree(FIXTURE.with_name("run_v2"), tmp_path / "run")
    snapshot = read_snapshot(stored)
    work = np.vdot(snapshot.layout.conditions.cases[0].force, snapshot.displacements[0])
    assert snapshot.displacements.shape == (1, 33 * 9, 2)
    assert work == pytest.approx(snapshot.summary["objective"], rel=0.01)
    problem, keywords = cantilever((16, 4), order=2), {"filter_radius": 15, "projection": True}
    resumed = optimize(problem, out=stored, resume=True, iterations=14, **keywords)
    assert resumed.history[:12] == snapshot.history[:12] and resumed.iterations == 14
    assert resumed.history[12]["objective"] == pytest.approx(work, rel=0.15)
