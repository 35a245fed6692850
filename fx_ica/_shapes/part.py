"""The part that a design stands for: what is exported, drawn and verified."""

from functools import cached_property

import numpy as np

from fx_ica._problem.layout import Layout
from fx_ica._shapes.contour import Contour
from fx_ica._shapes.linear import on_linear_cells
from fx_ica._shapes.shape import Shape
from fx_ica._shapes.smoothing import smoothed


class Part:
    """A design, cut and smoothed. It has the grey design's volume, and is not mirrored."""

    def __init__(self, layout: Layout, density: np.ndarray) -> None:
        self.layout, density = on_linear_cells(layout, density)
        self.contour = Contour(self.layout, density)

    @cached_property
    def shape(self) -> Shape:
        walls, symmetry = self.layout.points[self.contour.walls], self.layout.conditions.symmetry
        return smoothed(self.contour.shape(), walls, self.contour.measure, symmetry)


def part_shape(layout: Layout, density: np.ndarray) -> Shape:
    """The whole part, mirrored in its symmetry planes."""
    return Part(layout, density).shape.mirrored(layout.conditions.symmetry)
