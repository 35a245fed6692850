"""Nodes that stay on planes, cylinders and spheres. Each has its own equations, on its own rank."""

from collections.abc import Sequence

import numpy as np

from fx_ica._mesh.surface_fit import Surface

# The sine of the angle within which a normal repeats the directions that already hold a node.
REPEATS = 0.02
_MOST_CORRECTIONS = 30


class Sliding:
    """Each node keeps its distance from its surfaces. Arrays have a row for each node.

    Args:
        masks: For each surface, the owned nodes on it.
        fixed: (node, axis), the components that other supports hold.
    """

    def __init__(
        self, points: np.ndarray, surfaces: Sequence[Surface], masks: np.ndarray, fixed: np.ndarray
    ) -> None:
        self.nodes, self.surfaces = np.flatnonzero(masks.any(axis=0)), surfaces
        self.points, self.is_on = points[self.nodes], masks[:, self.nodes]
        self.axes = fixed[self.nodes, :, None] * np.eye(points.shape[1])
        for index, surface in enumerate(surfaces):
            own, self.is_on[index:] = self.is_on[index:].copy(), False
            left = self.pose(0 * self.points).allowed(surface.normals(self.points)[None])[0]
            own[0] &= np.linalg.norm(left, axis=1) > REPEATS
            self.is_on[index:] = own
        self.at_rest = self.pose(0 * self.points)

    @property
    def is_flat(self) -> bool:
        return all(each.is_flat for each in self.surfaces)

    def pose(self, u: np.ndarray) -> "Tangents":
        return Tangents(self, self.points + u)

    def rates(self, prescribed: np.ndarray) -> np.ndarray:
        """The least velocity that has the prescribed components, and follows the surfaces."""
        return np.einsum(
            "nab,nb->na", self.at_rest.corrections[..., : self.points.shape[1]], prescribed
        )

    def restored(self, u: np.ndarray) -> np.ndarray | None:
        """The nearest displacement on the surfaces with the same held components, or None."""
        scale = np.abs(u).max(initial=0)
        for _ in range(_MOST_CORRECTIONS):
            misses = np.transpose([self._gaps(each, u) for each in self.surfaces] * self.is_on)
            pose = self.at_rest if self.is_flat else self.pose(u)
            u = u - np.einsum("nas,ns->na", pose.corrections[..., u.shape[1] :], misses)
            if self.is_flat or np.abs(misses).max(initial=0) <= 1e-9 * scale:
                return u
        return None

    def _gaps(self, surface: Surface, u: np.ndarray) -> np.ndarray:
        if surface.is_flat:
            return (surface.normals(self.points) * u).sum(axis=1)
        # |a + u| − |a|, written so that a small u loses no digits.
        arms, across = (self.points - surface.centre) @ surface.across, u @ surface.across
        lengths = np.linalg.norm(arms + across, axis=1) + np.linalg.norm(arms, axis=1)
        return ((2 * arms + across) * across).sum(axis=1) / np.maximum(lengths, 1e-300)


class Tangents:
    """The sliding nodes at some places. A node's rows are its held axes, and then its normals.

    Attributes:
        corrections: (node, axis, row): the least motion that changes one row by 1.
        projectors: (node, axis, axis): on the directions in which it may move.
    """

    def __init__(self, sliding: Sliding, places: np.ndarray) -> None:
        self._sliding, self._places = sliding, places
        normals = np.array([each.normals(places) for each in sliding.surfaces])
        normals *= sliding.is_on[..., None]
        rows = np.concatenate([sliding.axes, normals.swapaxes(0, 1)], axis=1)
        self.corrections = np.linalg.pinv(rows, 1e-8)
        self.projectors = np.eye(places.shape[1]) - self.corrections @ rows
        # A held component is to stay exactly as it is.
        is_free = ~sliding.axes.any(axis=1)
        self.projectors *= is_free[:, :, None] & is_free[:, None]
        self.corrections[..., places.shape[1] :] *= is_free[..., None]

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The projection of each of some (node, axis) arrays."""
        return np.einsum("nab,knb->kna", self.projectors, values)

    def _second_order(self) -> np.ndarray:
        """(node, axis, axis, axis): the acceleration, as a quadratic form in the velocity."""
        dim, sliding = self._places.shape[1], self._sliding
        found = np.zeros((len(self._places), dim, dim, dim))
        for index, surface in enumerate(sliding.surfaces):
            if not surface.is_flat:
                normals = surface.normals(self._places)
                radii = ((self._places - surface.centre) * normals).sum(axis=1)
                bends = surface.across - normals[:, :, None] * normals[:, None]
                bends /= np.where(sliding.is_on[index], radii, np.inf)[:, None, None]
                found -= self.corrections[:, :, dim + index, None, None] * bends[:, None]
        return found

    def acceleration(self, velocity: np.ndarray) -> np.ndarray:
        """κ, such that u + s v + s² κ / 2 stays on the surfaces."""
        return np.einsum("nabc,nb,nc->na", self._second_order(), velocity, velocity)

    def curvature(self, forces: np.ndarray) -> np.ndarray:
        """Each node's G, where vᵀ G v = r·κ(v)."""
        bends = np.einsum("nabc,na->nbc", self._second_order(), forces)
        return self.projectors @ bends @ self.projectors
