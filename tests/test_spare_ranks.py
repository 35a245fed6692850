"""Ranks that have no core sleep through a run, and still get its result or its error."""

import json

import pytest
from parts import cantilever, optimize

import fx_ica as fx
from fx_ica._api.spare_ranks import _is_plain

RUN = {"iterations": 6, "filter_radius": 12}
ON_TWO_CORES = """
import json, os, signal, sys
from mpi4py import MPI
from parts import *
from test_spare_ranks import RUN
from fx_ica._run.run import Run
os.cpu_count = lambda: 2
found = [optimize(cantilever(), **RUN), optimize(cantilever(), callback=lambda _: None, **RUN)]
said = [[each.summary["ranks"], each.objective, each.density.x.array.size > 0] for each in found]
# A launcher passes a signal on to every rank.
pids, finish = MPI.COMM_WORLD.allgather(os.getpid()), Run.finish
Run.finish = lambda run: ([os.kill(each, signal.SIGTERM) for each in pids], finish(run))
try:
    optimize(cantilever(), out=sys.argv[1], **RUN)
except fx.Interrupted as error:
    said.append(error.signal)
if gathered := MPI.COMM_WORLD.gather(said):
    print(json.dumps(gathered))
"""


@pytest.mark.slow
def test_the_third_rank_on_two_cores_waits_unless_there_is_a_callback(mpirun, tmp_path):
    done = mpirun(3, "-c", ON_TWO_CORES, tmp_path)
    assert done.returncode == 0, done.stderr
    serial = pytest.approx(optimize(cantilever(), **RUN).objective, rel=1e-6)
    assert json.loads(done.stdout) == 3 * [[[2, serial, True], [3, serial, True], 15]]
    assert fx.read_result(tmp_path).iterations == 6


def test_code_and_fields_of_the_users_keep_all_ranks_at_work():
    assert _is_plain([fx.Support(fx.at(x=0)), fx.SimoCiarlet(young=1, poisson=0.3), None])
    for own in cantilever, lambda x: x[0] < 1, cantilever().mesh:
        assert not _is_plain([fx.Support(own)])
