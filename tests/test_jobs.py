"""A job ends, saves or goes on as it should: errors on one rank, signals and lost output."""

import json
import os
import signal
import sys
import time

import numpy as np
import pytest
from conftest import finish, launch
from parts import cantilever, optimize

from fx_ica._storage import recorder

pytestmark = pytest.mark.slow

# Raises at the N-th line of fx-ica that one rank runs. With N = 0 it prints each rank's count.
INJECTING = """
import sys
from parts import *
from mpi4py import MPI
fx._parallel._PATIENCE = 1
rank, due, kind, out = int(sys.argv[1]), int(sys.argv[2]), eval(sys.argv[3]), sys.argv[4]
lines = 0
def trace(frame, event, _):
    global lines
    # Writing C happens only with a cold cache, and would make the count differ between runs.
    if "fx_ica/" not in frame.f_code.co_filename or "statements" in frame.f_code.co_filename:
        return None
    lines += event == "line"
    if lines == due > 0:
        sys.settrace(None)
        raise kind("injected fault")
    return trace
problem = cantilever((48, 12))
if MPI.COMM_WORLD.rank == rank or not due:
    sys.settrace(trace)
try:
    optimize(problem, iterations=2, levels=2, out=out)
except kind as error:
    # A script that handles the error must not leave the other rank waiting either.
    sys.exit(f"caught {error}")
sys.settrace(None)
print(*MPI.COMM_WORLD.gather(lines) or ())
"""


def test_an_error_at_any_point_on_either_rank_ends_the_job(tmp_path):
    def start(rank, line, kind):
        return launch(2, "-c", INJECTING, rank, line, kind, tmp_path / f"{rank}-{line}")

    random = np.random.default_rng(int(os.getenv("SEED", "0")))
    counts = finish(start(0, 0, "KeyError")).stdout.split()
    for rank, lines in zip((0, 1), map(int, counts), strict=True):
        for kind in ("MemoryError", "fx.InputError", "KeyboardInterrupt"):
            line = random.integers(20, 0.97 * lines)
            done = finish(start(rank, line, kind), timeout=60)
            assert done.returncode != 0 and "injected fault" in done.stderr, (rank, line, kind)


def test_a_callback_that_fails_between_its_collective_calls_ends_the_job(mpirun):
    script = """
from parts import *
from mpi4py import MPI
fx._parallel._PATIENCE = 1
optimize(cantilever(), callback=lambda _: MPI.COMM_WORLD.allreduce(1 / MPI.COMM_WORLD.rank))
"""
    done = mpirun(2, "-c", script)
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


RUN = """
import os, signal
from parts import *
def hang_up(iteration):
    if iteration.number == 2 and os.getenv("HANG_UP"):
        os.kill(os.getpid(), signal.SIGHUP)
with fx.command_line() as options:
    optimize(cantilever(), callback=hang_up, progress=True, **options.run)
"""


def start(folder, shell, ranks=1, env=None):
    """A run whose command is "$@" in a line of the shell, on each rank."""
    relay = "import os, sys; os.execvp('sh', ['sh', '-c', *sys.argv[1:]])"
    command = [sys.executable, "-c", RUN, "--iterations", 4, "--out", folder]
    return launch(ranks, "-c", relay, shell, "sh", *command, env=env)


@pytest.mark.parametrize(("shell", "status"), [('exec nohup "$@"', 0), ('exec "$@"', 129)])
def test_nohup_protects_a_run_and_a_hang_up_saves_it(tmp_path, shell, status):
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    process = start(tmp_path, shell, env={"HANG_UP": "1"})
    signal.signal(signal.SIGHUP, before)
    assert finish(process).returncode == status
    assert summary(tmp_path)["stop_reason"] == ("interrupted" if status else "iteration limit")


@pytest.mark.parametrize(
    ("ranks", "shell"), [(2, 'exec "$@" >/dev/full'), (1, 'exec "$@" >&-'), (1, '"$@" | true')]
)
def test_lost_output_costs_no_work(tmp_path, ranks, shell):
    done = finish(start(tmp_path, shell, ranks), timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    assert summary(tmp_path)["iterations"] == 4


def test_sigterm_during_solve_gives_status_143():
    script = """
import os
from parts import *
with fx.command_line():
    fx.solve(cantilever(solid=[lambda x: os.kill(os.getpid(), 15) or x[0] < 9]))
"""
    done = finish(launch(1, "-c", script))
    assert (done.returncode, done.stderr) == (143, "Interrupted\n")


def test_a_slow_first_save_does_not_delay_the_second(tmp_path, monkeypatch, no_run_pictures):
    saves, write = [], recorder.write_checkpoint

    def slow_at_first(progress, path):
        time.sleep(0 if saves else 0.5)
        saves.append(len(progress.arrays["history"]))
        write(progress, path)

    monkeypatch.setattr(recorder, "write_checkpoint", slow_at_first)
    optimize(cantilever(), iterations=4, out=tmp_path)
    assert saves[:2] == [1, 2]
