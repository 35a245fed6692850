"""All the constraints of one load case, on flat arrays of this rank's unknowns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fx_ica._assembly.assembler import Assembler
from fx_ica._errors import SolveError
from fx_ica._mesh.surface_fit import Surface
from fx_ica._parallel import total
from fx_ica._physics.constraints.body import Body
from fx_ica._physics.constraints.sliding import Sliding

# Of a support's turn, in one step of the load. The nodes alone cannot tell 270° from −90°.
_LONGEST_TURN = np.pi / 4

# A surface, and a mask of the owned nodes that slide on it.
Guide = tuple[Surface, np.ndarray]


class Constraints:
    """Under `linear` they are those of small motions. Every method but `rates` is collective.

    Attributes:
        is_rigid: A mask of the unknowns of the bodies.
        longest_step: Of the load factor.
        reach: The size of the largest body, by which its nodes' round-off grows.
    """

    def __init__(
        self,
        mesh: Assembler,
        parts: Sequence[Body | Guide],
        fixed: np.ndarray,
        prescribed: np.ndarray,
        *,
        linear: bool,
    ) -> None:
        self.comm, self.dim, self.linear = mesh.comm, mesh.domain.dim, linear
        self.fixed, points = fixed, mesh.domain.points[: mesh.domain.owned_nodes]
        self.bodies = [each for each in parts if isinstance(each, Body)]
        is_rigid = np.zeros(len(points), dtype=bool)
        for body in self.bodies:
            is_rigid[body.nodes] = True
        if total(self.comm, is_rigid.sum()) < sum(body.count for body in self.bodies):
            raise SolveError("two rigid regions share nodes on this mesh. Set them further apart")
        self.is_rigid = is_rigid.repeat(self.dim)
        self.sliding, self._rates = None, prescribed.copy()
        if guides := [each for each in parts if not isinstance(each, Body)]:
            surfaces, masks = zip(*guides, strict=True)
            self.sliding = Sliding(
                points, surfaces, np.array(masks) & ~is_rigid, self.by_node(fixed)
            )
            rates, nodes = self.by_node(self._rates), self.sliding.nodes
            rates[nodes] = self.sliding.rates(rates[nodes])
        self.parts: list[Any] = self.bodies + [self.sliding] * bool(guides)
        turns = [np.linalg.norm(b.drive.turn) for b in self.bodies if b.drive.turn is not None]
        self.longest_step = np.inf if linear or not any(turns) else _LONGEST_TURN / max(turns)
        self.reach = max((body.size for body in self.bodies), default=0.0)
        self._last = 0 * prescribed, Motions(self, 0 * prescribed)

    def by_node(self, flat: np.ndarray) -> np.ndarray:
        """A view of a flat array, or of a block of them, with the axis last."""
        return flat.reshape(*flat.shape[:-1], flat.shape[-1] // self.dim, self.dim)

    def rates(self, load_factor: float) -> np.ndarray:
        """An allowed velocity by the load factor. Its product with ∂Π/∂u is the supports' power."""
        rates = self._rates.copy()
        for body in self.bodies:
            self.by_node(rates)[body.nodes] = body.rates(0 if self.linear else load_factor)
        return rates

    def motions(self, u: np.ndarray) -> "Motions":
        """Those that are allowed at a displacement."""
        if u is not self._last[0] and not self.linear:
            self._last = u, Motions(self, u)
        return self._last[1]

    def restored(self, u: np.ndarray, load_factor: float) -> np.ndarray | None:
        """The nearest allowed displacement, with `fixed` components as they are, or None."""
        if self.linear:
            driven = load_factor * self.rates(load_factor)
            return np.where(self.fixed, u, driven + self.motions(u).allowed(u - driven))
        own, failures = self.by_node(u.copy()), 0
        for part in self.parts:
            at = (load_factor,) if isinstance(part, Body) else ()
            if (found := part.restored(own[part.nodes], *at)) is None:
                failures += 1
            else:
                own[part.nodes] = found
        return None if total(self.comm, failures) else own.ravel()


class Motions:
    """The tangent space at one displacement. `poses` go with the constraints' `parts`."""

    def __init__(self, constraints: Constraints, u: np.ndarray) -> None:
        self._of = constraints
        self.poses = [each.pose(constraints.by_node(u)[each.nodes]) for each in constraints.parts]

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """P times a flat array, or times each of a block's rows."""
        found = np.atleast_2d(values * ~self._of.fixed)
        own = self._of.by_node(found)
        for part, pose in zip(self._of.parts, self.poses, strict=True):
            own[:, part.nodes] = pose.allowed(own[:, part.nodes])
        return found.reshape(values.shape)

    def acceleration(self, velocity: np.ndarray) -> np.ndarray:
        """κ, such that u + s v + s² κ / 2 stays allowed."""
        own, found = self._of.by_node(velocity), self._of.by_node(0 * velocity)
        for part, pose in zip(self._of.parts, self.poses, strict=True):
            found[part.nodes] = pose.acceleration(own[part.nodes])
        return found.ravel()

    def basis(self) -> np.ndarray:
        """The bodies' freedoms, as orthonormal rows."""
        blocks = [np.zeros((0, len(self._of.fixed)))]
        for body, pose in zip(self._of.bodies, self.poses, strict=False):
            blocks.append(np.zeros((len(pose.freedoms), len(self._of.fixed))))
            self._of.by_node(blocks[-1])[:, body.nodes] = pose.basis()
        return np.vstack(blocks)
