"""Pieces, hinges and lost loads, on designs that are drawn in text."""

import numpy as np
import pytest
from manifold3d import CrossSection
from test_results import KINDS, block, centres, layout_of

import fx_ica as fx
from fx_ica._mesh import pieces
from fx_ica._part.booleans import surface_of
from fx_ica._part.hinges import _is_edge_of_a_body
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape
from fx_ica._part.soundness import flaws
from fx_ica._part.thickness import thinnest_member


def drawn(picture, kind="quadrilateral", **given):
    """The 12 × 6 block with two cells to a character, and its density. `#` is full."""
    layout = layout_of(block(kind, cells=(24, 12, 4), **given))
    rows = np.array([list(row) for row in picture.split()])[::-1]
    x, y = centres(layout).astype(int).T[:2]
    return layout, np.where(rows[y, x] == "#", 1.0, 1e-3)


BAR_AND_ISLAND = """
    ........##..
    ........##..
    ............
    ############
    ############
    ############
"""


@pytest.mark.parametrize("kind", KINDS)
def test_an_island_is_reported_and_left_out(kind):
    layout, density = drawn(BAR_AND_ISLAND, kind)
    found = integrity(Part(layout, density))
    assert (found.findings["pieces"], found.findings["hinges"]) == (2, [])
    (island,) = found.findings["dropped"]
    np.testing.assert_allclose(island["at"][:2], (9, 5), atol=0.15)
    assert island["share"] == pytest.approx(0.095, abs=0.012)
    assert layout.points[found.piece_of >= 0, 1].max() <= 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("waist", [0.05, 0.3])
def test_a_neck_is_a_flaw_only_if_it_has_no_width(kind, waist):
    """The thin one is under a step of the field's grid, so it is a hinge or it is cut."""
    layout = layout_of(block(kind, cells=(24, 12, 4)))
    x, y = centres(layout).T[:2]
    density = np.clip(0.5 + 0.5 * (waist + 0.12 * (x - 6) ** 2 - np.abs(y - 3)), 0, 1)
    found = integrity(Part(layout, density)).findings
    assert found["pieces"] + len(found["hinges"]) == (2 if waist < 0.1 else 1)
    for hinge in found["hinges"]:
        np.testing.assert_allclose(hinge[:2], (6, 3), atol=0.6)
        assert "hangs on 1 hinge" in flaws(layout, density)[0].text


@pytest.mark.parametrize("is_neck", [False, True])
def test_a_feather_edge_is_told_from_a_neck_on_the_same_face(is_neck):
    """One wedge runs out on the plane y = 0. A second, tip to tip with it, makes a neck."""
    profile = [(-4, 0), (0, 0), *[(4, 0), (4, 2)] * is_neck, (0, 0.1), (-4, 2)]
    solid = CrossSection([profile]).extrude(8).refine_to_length(0.3)
    vertices, facets, _ = surface_of(solid)
    labels, nodes = np.zeros(len(facets), dtype=int), np.zeros(len(vertices), dtype=int)
    keys = {"origins": labels, "faces": labels, "sizes": nodes + 1.0, "nodes": nodes, "level": 0.5}
    shape = Shape(vertices=vertices, facets=facets, **keys)
    assert _is_edge_of_a_body(shape, np.array([0, 0.05, 4]), 1.0) != is_neck


def test_what_has_lost_its_material_moves_or_is_named():
    port = fx.at(x=12, y=3.5)
    layout, density = drawn(
        BAR_AND_ISLAND,
        loads=[fx.Load(fx.at(x=12, y=(1, 5)), force=(2, -5))],
        springs=[fx.Spring(fx.at(x=0, y=6), stiffness=(9, 0))],
        outputs=[fx.Output(port, direction=(0, -1))],
    )
    found = integrity(Part(layout, density))
    output, notes = found.conditions.cases[0].output, found.findings["notes"]
    np.testing.assert_allclose(output[output.any(axis=1)], [(0, -1)])
    assert "the spring at (0, 6) has lost all its material" in notes
    assert any("output at (12, 3.5) has lost all its material, and was moved" in n for n in notes)
    assert any("load at (12, 3) has lost" in note for note in notes)


def test_a_three_hinged_arch_stands_and_a_four_bar_linkage_does_not():
    layout = layout_of(block("quadrilateral", cells=(12, 6)))
    held = np.repeat(np.isin(layout.points @ (1, 100), (0, 4))[:, None], 2, axis=1)

    def loose(*cells):
        codes = centres(layout).astype(int) @ (1, 100)
        return pieces.loose_cells(layout.points, layout.cells[np.isin(codes, cells)], held)

    assert not loose(0, 1, 102, 103, 3).any()
    assert loose(0, 101, 102, 3).all()


@pytest.mark.parametrize(
    ("row", "causes"),
    [
        ("############", []),
        ("#####.######", ["the load at (12, 3) has lost all its material", "55 % of its"]),
        (".###########", ["the supports hold no piece of it"]),
    ],
)
def test_a_broken_load_path_is_named(row, causes):
    found = flaws(*drawn(f"{row} " * 6))
    assert [flaw.kind for flaw in found] == ["pieces"] * bool(causes)
    assert all(cause in found[0].text and "min_feature" in found[0].cure for cause in causes)


@pytest.mark.parametrize("height", [0, 6])
def test_an_output_on_another_piece_than_the_load_is_named(height):
    (flaw,) = flaws(
        *drawn(
            "############ " + "............ " * 4 + "############",
            loads=[fx.Load(fx.at(x=12, y=0), force=(0, -1))],
            outputs=[fx.Output(fx.at(x=6, y=height), direction=(0, 1))],
        )
    )
    subject = "the output at (6, 6)" if height else "50 % of its material"
    assert flaw.text == f"it falls apart: {subject} is cut off from the load"


@pytest.mark.parametrize(("ramp", "kinds"), [(1, []), (8, ["grey"])])
def test_a_bar_with_wide_grey_flanks_is_not_trusted(ramp, kinds):
    layout = layout_of(block("quadrilateral", cells=(24, 12)))
    density = np.clip(0.5 + (1.5 - np.abs(centres(layout)[:, 1] - 3)) / ramp, 0, 1)
    assert [flaw.kind for flaw in flaws(layout, density)] == kinds


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("axis_at", [3, 0])
def test_the_thinnest_member_is_the_waist_of_a_rod(kind, axis_at):
    """The rod's cut ends have sharp corners. At y = 0 the mesh holds only half of it."""
    symmetry = {} if axis_at else {"y": 0}
    layout = layout_of(block(kind, cells=(24, 18, 12), symmetry=symmetry))
    x, radial = centres(layout)[:, 0], centres(layout)[:, 1:] - (axis_at, 2)[: layout.dim - 1]
    radii = 1.7 - 0.7 * np.exp(-(((x - 8) / 2.5) ** 2))
    density = np.clip(0.5 + (radii - np.linalg.norm(radial, axis=1)) / 0.4, 0, 1)
    width, middle = thinnest_member(Part(layout, density).shape, symmetry)
    assert width == pytest.approx(2, rel=0.05)
    np.testing.assert_allclose(middle, (8, axis_at, 2)[: layout.dim], atol=0.5)


def test_a_solid_region_that_only_its_support_holds_is_a_flaw():
    ring = fx.at(x=(8, 10), y=(4, 6))
    supports = [fx.Support(fx.at(x=0)), fx.Support(fx.at(x=(8, 10), y=6))]
    (flaw,) = flaws(*drawn(BAR_AND_ISLAND, supports=supports, solid=[ring]))
    assert flaw.kind == "pieces" and "solid region at (9, 5)" in flaw.text


def test_much_loose_material_is_a_flaw_but_leaves_the_rest_to_analyse():
    layout, density = drawn(BAR_AND_ISLAND.replace("........##..", "....######.."))
    found = integrity(Part(layout, density))
    assert found.failures == [] and "% of its material is loose" in found.shortcomings[0]
    assert found.shortcomings[0] in flaws(layout, density)[0].text
