"""The public description of a part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fx_ica._api import showing
from fx_ica._physics import list_terms
from fx_ica._physics.contact.obstacle import Obstacle
from fx_ica._physics.gravity import Gravity
from fx_ica._physics.pressure.term import Pressure
from fx_ica._physics.rigid import Rigid
from fx_ica._physics.springs import Spring
from fx_ica._problem.problem import Statement

if TYPE_CHECKING:
    from PIL.Image import Image

list_terms()

# The keys of a term's table in a problem file, with their values.
Table = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Problem(Statement):
    """A design domain with everything that acts on it, in any consistent units.

    Args:
        mesh: A DOLFINx mesh of triangles, quadrilaterals, tetrahedra or hexahedra.
        material: Such as `SimoCiarlet`.
        supports: Where it is held or moved.
        loads: The forces on it.
        pressures: Pressures on its faces, or in chambers that the design forms.
        springs: Springs to ground.
        rigid: Regions that each move as one body.
        obstacles: Rigid bodies that the part may touch, without friction.
        self_contact: Whether the part touches itself and its mirror images, without friction.
        outputs: With any, the part is a mechanism; with none, a structure to be made stiff.
        solid: Regions that stay full. A cell belongs to a region if its centre does.
        void: Regions that stay empty.
        inserts: Regions of other materials, which stay full.
        gravity: Accelerations that pull on all the material, by its density.
        body_force: Force per unit volume of solid material. It follows the density.
        thermal: The `expansion` for each degree, and the `change` of temperature, in a dictionary.
        spin: A steady rotation's `speed`, `density`, `centre` and `axis`, in a dictionary.
        cases: The weight of each named load case. One that is left out weighs 1.
        symmetry: Mirror planes on the boundary, such as ``{"y": 0}``. They hold the normal
            displacement, and pictures and exported shapes are mirrored in them.
        thickness: The depth of a 2D part.
        plane: ``"stress"`` or ``"strain"``, in 2D.
        order: 1 for linear displacement in each cell, or 2 for quadratic. By default it is 2 on a
            second-order mesh, and for rubber on triangles or tetrahedra, which would lock.
    """

    pressures: Sequence[Pressure] = ()
    springs: Sequence[Spring] = ()
    rigid: Sequence[Rigid] = field(default_factory=list)
    obstacles: Sequence[Obstacle] = ()
    gravity: Sequence[Gravity] = ()
    self_contact: bool = False
    body_force: Sequence[float] | None = None
    thermal: Table | None = None
    spin: Table | None = None

    def plot(self) -> "Image":
        """Check the problem, and draw it as the solver sees it. Returns a Pillow image."""
        return showing.plot_problem(self)
