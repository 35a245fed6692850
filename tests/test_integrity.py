"""Pieces, hinges and lost loads, on designs that are drawn in text."""

import numpy as np
import pytest
from test_results import KINDS, block, centres, layout_of

import fx_ica as fx
from fx_ica._mesh import pieces
from fx_ica._shapes.integrity import integrity, weak_points
from fx_ica._shapes.part import Part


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
@pytest.mark.parametrize(("waist", "count"), [(0.1, 1), (0.3, 0)])
def test_a_neck_is_a_hinge_only_if_it_has_no_width(kind, waist, count):
    layout = layout_of(block(kind, cells=(24, 12, 4)))
    x, y = centres(layout).T[:2]
    density = np.clip(0.5 + 0.5 * (waist + 0.12 * (x - 6) ** 2 - np.abs(y - 3)), 0, 1)
    found = integrity(Part(layout, density))
    assert found.findings["pieces"] == 1
    assert len(found.findings["hinges"]) == count
    for hinge in found.findings["hinges"]:
        np.testing.assert_allclose(hinge[:2], (6, 3), atol=0.6)
        assert "hangs on 1 hinge" in weak_points(layout, density)[0]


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
    found = weak_points(*drawn(f"{row} " * 6))
    assert len(found) == len(causes) and all(map(str.startswith, found, causes))


@pytest.mark.parametrize("height", [0, 6])
def test_an_output_on_another_piece_than_the_load_is_named(height):
    found = weak_points(
        *drawn(
            "############ " + "............ " * 4 + "############",
            loads=[fx.Load(fx.at(x=12, y=0), force=(0, -1))],
            outputs=[fx.Output(fx.at(x=6, y=height), direction=(0, 1))],
        )
    )
    subject = "the output at (6, 6)" if height else "50 % of its material"
    assert found == [f"{subject} is cut off from the load"]
