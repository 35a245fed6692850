"""What a first run says while it compiles, and the plane stress that keeps that short."""

import time

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import fx_ica as fx
from fx_ica import _kernels


@pytest.mark.slow
def test_a_slow_compilation_is_announced_once_and_a_cached_one_never(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_kernels, "NOTICE", _kernels._Notice(patience=0))
    monkeypatch.setattr("dolfinx.jit.get_options", lambda: {"cache_dir": tmp_path})
    (source := tmp_path / "empty.c").write_text("void nothing(void) {}")

    def slowly():
        time.sleep(1.3)
        return {}

    for variant in (1, 2):
        _kernels.compile_c(source, {"VARIANT": variant}, MPI.COMM_SELF, slowly)
    assert capsys.readouterr().err.count("Compiling kernels") == 1
    monkeypatch.setattr(_kernels, "NOTICE", _kernels._Notice(patience=0))
    _kernels.compile_c(source, {"VARIANT": 1}, MPI.COMM_SELF, slowly)
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_plane_stress_from_any_energy_is_that_of_the_closed_form():
    known, mesh = fx.SimoCiarlet(young=3, poisson=0.45), fx.rectangle((1, 1), (1, 1))
    F = fem.Constant(mesh, np.array([[1.4, 0.3], [-0.1, 0.9]]))
    both = [each._plane_stress(F) for each in (fx.Hyperelastic(known.energy), known)]
    kernel = _kernels.compile_expression(ufl.as_tensor(both), np.zeros((1, 2)), mesh.comm)
    found, expected = kernel.eval(mesh, np.zeros(1, dtype=np.int32)).reshape(2, 4)
    assert found == pytest.approx(expected, rel=1e-6)
