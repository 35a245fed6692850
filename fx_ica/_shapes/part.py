"""The part that a design stands for: what is exported, drawn and verified."""

import numpy as np

from fx_ica._problem.layout import Layout
from fx_ica._shapes.contour import Contours
from fx_ica._shapes.shape import Shape


def part_shape(layout: Layout, density: np.ndarray) -> Shape:
    """The whole part, mirrored in its symmetry planes, with the volume of the grey design."""
    contours = Contours(layout, density)
    return contours.shape(contours.volume_keeping_level())
