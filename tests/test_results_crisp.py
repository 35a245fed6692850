"""Thresholding, pieces and hinges, on designs that are drawn in text."""

import numpy as np
import pytest
from test_results import block, centres, layout_of

import fx_ica as fx
from fx_ica._mesh import pieces
from fx_ica._shapes.crisp import crisp_design


def drawn(picture, kind="quadrilateral", **given):
    """The 12 × 6 block with unit cells, and its density. `#` is full."""
    layout = layout_of(block(kind, cells=(12, 6, 2), **given))
    rows = np.array([list(row) for row in picture.split()])[::-1]
    x, y = centres(layout).astype(int).T[:2]
    return layout, np.where(rows[y, x] == "#", 1.0, 1e-3)


BAR_WITH_LITTER = """
    ..........#.
    ...##.......
    .....#......
    ############
    ############
    ............
"""


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_islands_and_flaps_are_reported_and_left_out(kind):
    design = crisp_design(*drawn(BAR_WITH_LITTER, kind))
    found = design.findings
    assert found["pieces"] == 2
    assert {tuple(point[:2]) for point in found["hinges"]} == {(5, 4)}
    np.testing.assert_allclose(
        [part["at"][:2] for part in found["dropped"]], [(4, 4.5), (10.5, 5.5)]
    )
    assert [part["share"] for part in found["dropped"]] == pytest.approx([2 / 28, 1 / 28])
    assert {tuple(cell) for cell in centres(design.layout).astype(int)[:, :2]} == {
        (5, 3), *((x, y) for x in range(12) for y in (1, 2))
    }  # fmt: skip


def test_the_threshold_keeps_the_volume_and_the_fixed_regions():
    layout = layout_of(block("triangle", cells=(24, 12), solid=[fx.at(y=(0, 1))]))
    density = np.where(layout.conditions.solid, 1, (1 - centres(layout)[:, 1] / 6) ** 2)
    design = crisp_design(layout, density)
    assert design.findings["volume_fraction"] == pytest.approx(density.mean(), abs=1 / 48)
    assert design.findings["level"] == pytest.approx((1 - density.mean()) ** 2, abs=0.04)


def test_loads_springs_and_ports_keep_their_totals():
    port = fx.at(x=12, y=4)
    layout, density = drawn(
        BAR_WITH_LITTER,
        loads=[fx.Load(fx.at(x=12), force=(2, -5)), fx.Load(fx.at(x=(6, 8), y=1), force=(0, 7))],
        springs=[fx.Spring(port, stiffness=(0, 3)), fx.Spring(fx.at(x=0, y=6), stiffness=(9, 0))],
        outputs=[fx.Output(port, direction=(0, -1))],
    )
    design = crisp_design(layout, density)
    points, conditions = design.layout.points, design.layout.conditions
    case, tip = conditions.cases[0], points[:, 0] == 12
    np.testing.assert_allclose(case.force[tip].sum(axis=0), (2, -5))
    np.testing.assert_allclose(case.force[~tip].sum(axis=0), (0, 7))
    for values, total in ((case.output, (0, -1)), (conditions.springs, (0, 3))):
        np.testing.assert_allclose(values[values.any(axis=1)], [total])
        np.testing.assert_allclose(points[values.any(axis=1)], [(12, 3)])
    notes = design.findings["notes"]
    assert "the spring at (0, 6) has lost all its material" in notes
    assert "the output at (12, 4) has lost all its material, and was moved to (12, 3)" in notes
    assert any("load at (12, 3) has lost 50 %" in note for note in notes)


def test_a_hinge_in_a_closed_loop_is_found_and_kept():
    design = crisp_design(
        *drawn("............ ######...... #.....###### #..........# ############ ............")
    )
    assert design.findings["hinges"].tolist() == [[6, 4]]
    assert not design.findings["dropped"]


def test_a_three_hinged_arch_stands_and_a_four_bar_linkage_does_not():
    layout, _ = drawn("............ " * 6)
    held = np.repeat(np.isin(layout.points @ (1, 100), (0, 4))[:, None], 2, axis=1)

    def loose(*cells):
        codes = centres(layout).astype(int) @ (1, 100)
        return pieces.loose_cells(layout.points, layout.cells[np.isin(codes, cells)], held)

    assert not loose(0, 1, 102, 103, 3).any()
    assert loose(0, 101, 102, 3).all()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("#####.######", "the load at (12, 3) has lost all its material"),
        (".###########", "the supports hold no piece of it"),
    ],
)
def test_a_broken_load_path_is_named(row, cause):
    design = crisp_design(*drawn(f"{row} " * 6))
    assert design.layout is None
    assert design.failure == cause


@pytest.mark.parametrize("height", [0, 6])
def test_an_output_on_another_piece_than_the_load_is_named(height):
    layout, density = drawn(
        "############ " + "............ " * 4 + "############",
        loads=[fx.Load(fx.at(x=12, y=0), force=(0, -1))],
        outputs=[fx.Output(fx.at(x=6, y=height), direction=(0, 1))],
    )
    notes = crisp_design(layout, density).findings["notes"]
    assert notes == (["the output at (6, 6) is cut off from the load"] if height else [])
