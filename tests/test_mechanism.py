"""A mechanism at large deformation, with a minimum feature size, from its start to its end."""

import numpy as np
import pytest
from parts import inverter, optimize

import fx_ica as fx
from fx_ica._storage.folder import write_results

CELLS = (56, 28)


def one_node_hinges(result):
    """How many nodes have solid cells on one diagonal, and void on the other."""
    solid = np.zeros(CELLS, dtype=bool)
    at = (result.arrays["centres"] / (300, 150) * CELLS).astype(int)
    solid[tuple(at.T)] = result.arrays["density"] > 0.5
    a, b, c, d = solid[:-1, :-1], solid[1:, 1:], solid[1:, :-1], solid[:-1, 1:]
    return np.count_nonzero((a == b) & (c == d) & (a != c))


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
def test_a_nonlinear_inverter_with_a_minimum_feature_size_ends_with_no_hinge(tmp_path, robust):
    design = {"volume_fraction": 0.35, "filter_radius": None, "min_feature": 20}
    result = optimize(inverter(CELLS), **design, robust=robust)
    assert result.converged and not result.summary["flaws"]
    assert one_node_hinges(result) == 0
    # With `robust`, the objective is that of the worst of the eroded, nominal and dilated designs.
    nominal = result.summary["nominal_objective"]
    assert nominal < -3 and nominal <= result.objective < -1.5
    # The limit acts on the dilated design, and must not lag when the projection sharpens.
    # One design alone does not need all of the volume.
    excesses = np.array([row["volume_fraction"] - 0.35 for row in result.history[40:]])
    assert excesses.max() < 0.005
    # A step that cuts the eroded design also sheds volume, for a few iterations.
    assert not robust or np.quantile(np.abs(excesses), 0.98) < 0.005
    write_results(result._snapshot, tmp_path, pictures=False)
    verified = fx.verify(tmp_path)
    assert verified["pieces"] == 1 and not verified["linear"]
    # Stepped cells misjudge a flexure of the least width, and one design has more of those.
    assert verified["objective"] == pytest.approx(nominal, rel=0.1 if robust else 0.15)
