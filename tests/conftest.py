import contextlib
import gc
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
# What an MPI that is already running here has set would confuse a new launcher.
_INHERITED = ("OMPI_", "PMIX_", "PMI_", "PRTE_", "OPAL_", "HYDRA_")
# `fx-ica`, as arguments of Python.
COMMAND = ("-c", "from fx_ica._cli.main import main; main()")
# A rank that waits on a core shared with the other ranks hands it over at once.
_TAKING_TURNS = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "0",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


def _cores():
    """Those that this process may use, where the system can tell."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def launch(ranks, *arguments, cwd=None, env=None):
    """Start Python on some ranks, in a process group of its own."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_INHERITED)}
    environment |= {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
        "PYTHONPATH": os.pathsep.join([str(TESTS), *filter(None, [os.getenv("PYTHONPATH")])]),
        **(_TAKING_TURNS if len(_cores()) == 1 else {}),
        **(env or {}),
    }
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=300):
    """A hang fails the test and leaves no process behind."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    # Whether it is said depends on the cache and on the machine's speed.
    stderr = stderr and re.sub("Compiling kernels.*\n", "", stderr)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


@pytest.fixture(scope="session")
def mpirun():
    return lambda ranks, *arguments, **options: finish(launch(ranks, *arguments, **options))


@pytest.fixture
def no_run_pictures(monkeypatch):
    """They take longer than a small run does."""
    monkeypatch.setattr("fx_ica._pictures.results.draw_results", lambda *_: None)
    monkeypatch.setattr("fx_ica._pictures.renderer.running_renderer", contextlib.nullcontext)


def run_gmsh(script):
    code = "import gmsh, sys; gmsh.initialize(); gmsh.open(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, script], check=True, capture_output=True)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out of `make quick`")
    # Each worker gets cores of its own. Otherwise every message to a rank would wait for a time
    # slice of another worker, and MPI jobs would take several times as long.
    if worker := getattr(config, "workerinput", None):
        number, count = int(worker["workerid"].removeprefix("gw")), worker["workercount"]
        if count <= len(_cores()):
            os.sched_setaffinity(0, _cores()[number % count :: count])


def pytest_collection_finish():
    if kernels := sys.modules.get("fx_ica._kernels"):
        kernels.NOTICE.patience = float("inf")
    # All that the test files import would be searched for garbage again and again.
    gc.freeze()
