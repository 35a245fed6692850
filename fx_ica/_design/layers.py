"""Printing a lattice layer by layer, after Langelaar (2017).

A node is printed as the smaller of its blueprint and the largest of the nodes that can carry it:
the one beneath, and that one's neighbours along each axis. Layers are the first axis.

The smooth minimum and maximum are means with exponential weights. These are exact for equal values
and for crisp ones, so neither a uniform start nor a solid wall fades with height.
"""

import numpy as np
from scipy import ndimage

from fx_ica._design.base import LEAST_DENSITY

# They differ from the true minimum and maximum by under 0.02, a tenth of the step from cell to cell
# across a filtered edge.
_SHARPNESS = 40.0
# Nodes from the middle of a prop to its side. One of fewer does not survive on tetrahedra.
_PROP_DEPTH = 2


class Print:
    """`printed` from a blueprint. Nodes that are not `free` are printed as they are drawn."""

    def __init__(self, blueprint: np.ndarray, free: np.ndarray) -> None:
        self.printed = blueprint.copy()
        self._by_support = np.zeros(blueprint.shape)
        self._support, self._weights, self._totals = np.ones((3, *blueprint.shape))
        for layer in range(1, len(blueprint)):
            below, drawn = self.printed[layer - 1], blueprint[layer]
            weights = np.exp(_SHARPNESS * below)
            totals = _with_neighbours(weights)
            support = _with_neighbours(weights * below) / totals
            excess = drawn - support
            step = np.tanh(_SHARPNESS / 2 * excess)
            self.printed[layer] -= free[layer] * excess * (1 + step) / 2
            slope = (1 + step) / 2 + _SHARPNESS / 4 * excess * (1 - step**2)
            self._by_support[layer] = free[layer] * slope
            self._support[layer], self._weights[layer], self._totals[layer] = (
                support,
                weights,
                totals,
            )

    def transpose(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient by what is printed, as one by the blueprint."""
        gradient = gradient.copy()
        for layer in range(len(gradient) - 1, 0, -1):
            passed = gradient[layer] * self._by_support[layer] / self._totals[layer]
            gradient[layer - 1] += self._weights[layer] * (
                (1 + _SHARPNESS * self.printed[layer - 1]) * _with_neighbours(passed)
                - _SHARPNESS * _with_neighbours(passed * self._support[layer])
            )
        return gradient * (1 - self._by_support)


def propped(solid: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The solid nodes with what carries them: a keel that tapers to a prop, down to the plate.

    The optimiser has no reason to build it, since a solid region is there with or without.
    """
    needed = solid.copy()
    for layer in range(len(solid) - 1, 0, -1):
        above = needed[layer]
        if not above.any():
            continue
        # The edge of the room is a wall to lean on, so nothing tapers away from it.
        filled = above | ~room[layer]
        if not filled.all():
            depth = ndimage.distance_transform_cdt(filled, "taxicab") * above
            is_prop = ndimage.maximum_filter(depth, 2 * _PROP_DEPTH + 3) <= _PROP_DEPTH
            above = above & ((depth > 1) | is_prop)
        needed[layer - 1] |= above & room[layer - 1]
    return needed


def blueprint_of(solid: np.ndarray) -> np.ndarray:
    return np.where(solid, 1.0, LEAST_DENSITY)


def _with_neighbours(layer: np.ndarray) -> np.ndarray:
    """Each node plus its neighbours. At an edge it stands in for the one that is missing."""
    sums = layer.copy()
    for axis in range(layer.ndim):
        into, values = sums.swapaxes(0, axis), layer.swapaxes(0, axis)
        into[1:] += values[:-1]
        into[:-1] += values[1:]
        into[0] += values[0]
        into[-1] += values[-1]
    return sums
