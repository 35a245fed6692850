"""A box spreads a total over what it holds: checked by the moments of the shares."""

import warnings
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parts import cantilever
from test_results import KINDS, SIZE, block

import fx_ica as fx
from fx_ica._api.calls import prepare
from fx_ica._files.problem_file import read_problem
from fx_ica._problem.domain import Domain
from fx_ica._problem.selection import shares_in
from fx_ica._problem.setup import Setup
from fx_ica._words import place

FAULTS = Path(__file__).parent / "data" / "faults"


@pytest.fixture(scope="module", params=KINDS)
def distorted(request):
    mesh = block(request.param).mesh
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    inner = ((x > 0) & (x < SIZE[: x.shape[1]])).all(axis=1)
    # Warped faces have no one volume, so hexahedra stay as they are.
    x[inner] += np.random.default_rng(1).uniform(-0.3, 0.3, x[inner].shape) * (
        request.param != KINDS[3]
    )
    return Domain(mesh)


# Twelfths of a side land on nodes, between them, on the boundary and outside it.
ends = st.integers(-1, 13)
extents = st.one_of(
    st.none(), st.integers(0, 12).map(lambda n: (n, n)), st.tuples(ends, ends).map(sorted)
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.tuples(extents, extents, extents))
def test_the_shares_centre_on_the_part_of_the_box_that_is_in_the_mesh(distorted, twelfths):
    size = np.array(SIZE[: distorted.dim])
    ranges = np.array([extent or (-1, 13) for extent in twelfths[: len(size)]]) * size[:, None] / 12
    box = fx.at(**{axis: tuple(pair) for axis, pair in zip("xyz", ranges, strict=False)})
    if (ranges[:, 1] < 0).any() or (ranges[:, 0] > size).any():
        with pytest.raises(fx.InputError, match="selects no part"):
            shares_in(distorted, box, "at")
        return
    shares = shares_in(distorted, box, "at")
    assert shares.min() >= 0 and shares.sum() == pytest.approx(1)
    assert shares @ distorted.points == pytest.approx(ranges.clip(0, size[:, None]).mean(axis=1))


def test_a_band_on_a_graded_mesh_acts_as_the_edge_it_follows():
    problem = read_problem(FAULTS / "band_load.toml", MPI.COMM_WORLD).problem
    assert fx.solve(problem).objective == pytest.approx(2.54, rel=0.005)


def test_a_box_that_ends_at_a_void_region_stays_out_of_it():
    problem = cantilever(
        (20, 7),
        loads=[fx.Load(fx.at(x=120, y=(5, 14)), force=(0, -1))],
        void=[fx.at(x=(60, 120), y=(14, 30))],
    )
    layout = Setup.from_problem(problem).layout()
    force = layout.conditions.cases[0].force[:, 1]
    assert force.sum() == pytest.approx(-1) and layout.points[force != 0, 1].max() < 14


def test_a_predicate_that_loses_much_of_its_region_says_so():
    def band_and_patch(x):
        return (x[1] > 29) | ((x[0] > 114) & (x[1] > 24))

    with pytest.warns(UserWarning, match="load 1, at: .*leaves out 85%"):
        Setup.from_problem(cantilever(loads=[fx.Load(band_and_patch, force=(0, -1))]))
    with warnings.catch_warnings(action="error"):
        Setup.from_problem(cantilever(loads=[fx.Load(lambda x: x[1] > 29, force=(0, -1))]))


def test_only_material_that_may_go_is_warned_of():
    edge = cantilever(loads=[fx.Load(fx.at(x=120), force=(0, -1))])
    design = {"volume_fraction": 0.5, "filter_radius": 10}
    with warnings.catch_warnings(action="error"):
        prepare(edge, design)
    port = replace(edge, outputs=[fx.Output(fx.at(x=120, y=30), direction=(0, 1))])
    with pytest.warns(match=r"load: .* between \(120, 0\) and \(120, 30\), is free to vanish"):
        prepare(port, design)
    assert place([-2.985e-18, 1e-6], size=30) == "(0, 1e-06)"
