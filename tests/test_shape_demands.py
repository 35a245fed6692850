"""The demands that need no analysis, on shapes of known size."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from test_demands import row, rows, stored
from test_pressure import box_with_chamber
from test_results import block, centres, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._part.rules import Rules
from fx_ica._problem.setup import Setup
from fx_ica._responses.demand import RealPart
from fx_ica._responses.stored import demands_of


def shape_checks(density, settings, problem=None, setup=None, **given):
    """The rules of shape need no mesher and no analysis."""
    run = stored(None, problem or block("quadrilateral", (48, 24), **given), density, settings)
    cut, demands = Part.of(run), demands_of(run)
    part = RealPart(
        singularities=None,
        comm=MPI.COMM_SELF,
        run=run,
        demands=demands,
        cut=(cut, integrity(cut)),
        setup=setup,
        states={},
        failure="no analysis",
    )
    return rows(vars(check) for key, each in demands for check in each._verify(key, part).checks)


@pytest.mark.parametrize(("least", "met"), [(2.05, True), (2.1, False)])
def test_a_member_may_be_3_per_cent_thin_and_a_solid_region_any_width(least, met):
    found = shape_checks(
        lambda x, y: (y < 2) | (y > 5.5),
        {"min_feature": least, "volume_fraction": 0.4},
        solid=[fx.at(y=(5.5, 6))],
    )
    assert found["min_feature"] == (least, pytest.approx(2, rel=0.005), met)
    assert found["volume_fraction"] == row(0.4, 2.5 / 6, False)


@pytest.mark.parametrize(("plane", "pieces"), [(0, 1), (6, 2)])
def test_a_part_that_does_not_touch_its_mirror_image_is_two_pieces(plane, pieces):
    found = shape_checks(lambda x, y: y < 2, {}, symmetry={"y": plane})
    assert found == {"pieces": (1, pieces, pieces == 1)}


@pytest.mark.parametrize("kind", ["quadrilateral", "hexahedron"])
def test_the_wall_of_a_chamber_is_measured_and_a_rib_within_it_is_not(kind):
    problem, walls = box_with_chamber(kind, cells=(24, 12, 8))

    def ribbed(x, y, *_):
        return walls | (abs(x - 3.75) < 0.3) & (y < 3)

    found = shape_checks(ribbed, {"wall": 1.3}, problem, setup=Setup.from_problem(problem))
    # The lid is 1 thick.
    thinnest = 1.5 if kind == "quadrilateral" else 1
    assert found["wall"] == (1.3, pytest.approx(thinnest, rel=0.12), thinnest > 1.3)
    assert shape_checks(ribbed, {"wall": 1.3}, problem)["wall"] == (1.3, None, False)


def test_a_ledge_cannot_be_printed_upwards_even_with_a_jagged_underside():
    def ledge(x, y):
        return (x < 2) | (y > 4)

    up, down = (shape_checks(ledge, {"overhang": [0, way]}) for way in (1, -1))
    assert not all(met for name, (*_, met) in up.items() if name.startswith("overhang"))
    assert down == {"overhang": (0.01, 0, True), "pieces": (1, 1, True)}


def test_a_spike_from_a_steep_roof_starts_in_mid_air():
    def arch(x, y):
        return y > 0.3 + 1.5 * (3 - abs(x - 6))

    def spiked(x, y):
        return arch(x, y) | (y > 2 + 3 * abs(x - 6))

    sound, unsound = (shape_checks(each, {"overhang": [0, 1]}) for each in (arch, spiked))
    assert sound == {"overhang": (0.01, pytest.approx(0, abs=0.01), True), "pieces": (1, 1, True)}
    assert unsound["overhang, tips in mid-air"] == (0, 1, False)


def test_the_roof_of_a_void_region_hangs_over():
    void = [fx.at(x=(4, 8), y=(2, 4))]
    found = shape_checks(lambda x, y: x > 0, {"overhang": [0, 1]}, void=void)
    assert found["overhang"] == (0.01, pytest.approx(4 / (36 + 12), rel=0.01), False)


@pytest.mark.parametrize("rule", [{"mirror": {"y": 3}}, {"extrude": [1, 0]}])
@pytest.mark.parametrize("is_obeyed", [True, False])
def test_mirror_and_extrude_are_measured_on_the_shape(rule, is_obeyed):
    layout = layout_of(block("triangle", cells=(12, 6)))
    x, y = centres(layout).T
    density = np.abs(y - 3) < 1 if is_obeyed else y < 2 + x / 6
    run = snapshot_of(layout, density, summary={"settings": rule})
    part = Part.of(run) if is_obeyed else Part(layout, density)
    assert len(part.shape.facets)
    part.rules = Rules.of(run.settings)
    ((key, demand),) = [each for each in demands_of(run) if each[0] in rule]
    (check,) = demand._verify(key, SimpleNamespace(on_shape=lambda read: read(part, None))).checks
    assert check.met == is_obeyed
