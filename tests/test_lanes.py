"""The cell loop's own elementary functions, against NumPy's."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from fx_ica import _assembly
from fx_ica._kernels import compile_c

DRIVER = """
void apply(int64_t count, const double *x, const double *y, double *out) {
  for (int64_t at = 0; at < count; at += LANES) {
    real a = GATHER(x[at + lane]), b = GATHER(y[at + lane]);
    real found[] = {exp_of(a), ln_of(a), tanh_of(a), pow_of(a, b)};
    EACH(kind, 4) EACH(lane, LANES) out[kind * count + at + lane] = found[kind][lane];
  }
}
"""


def test_they_are_right_to_round_off_and_at_odd_arguments(tmp_path):
    (driver := tmp_path / "driver.c").write_text(DRIVER)
    kernel = compile_c([Path(_assembly.__file__).with_name("lanes.c"), driver], {}, MPI.COMM_SELF)
    random = np.random.default_rng(0)
    odd = [0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 1e308, 709, 710, -740, 1 + 1e-15, 2**0.5]
    spread = random.choice([-1, 1], 4000) * 10 ** random.uniform(-20, 3, 4000)
    x = random.permutation(np.concatenate([odd * 8, spread, random.uniform(0, 3, 4000)]))
    y = random.choice([-2 / 3, 0, 1, 2, 2.7, 3], len(x))
    found = np.empty((4, len(x)))
    kernel("apply", len(x), x, y, found)
    with np.errstate(all="ignore"):
        expected = np.exp(x), np.log(x), np.tanh(x), x**y
    for ours, theirs, error in zip(found, expected, (1e-15, 1e-15, 1e-15, 3e-14), strict=True):
        assert ours == pytest.approx(theirs, rel=error, abs=0, nan_ok=True)
