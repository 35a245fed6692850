"""The force and the moment that each support exerts on the part."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fx_ica._mesh.geometry import AXES, patches, resultant
from fx_ica._physics.springs import Springs
from fx_ica._problem.layout import Layout


def support_loads(
    layout: Layout, displacements: np.ndarray, imbalances: np.ndarray, *, linear: bool
) -> list[dict[str, Any]]:
    """An entry for each load case and each support, symmetry plane and patch of springs.

    The arrays are (load case, node, axis), and `imbalances` is ∂Π/∂u. The moment is taken in the
    position where equilibrium holds: the deformed one, unless the analysis is linear.
    """
    found = []
    for index, case in enumerate(layout.conditions.cases):
        u, imbalance = displacements[index], imbalances[index]
        supports = supports_of(layout.of_case(index))
        positions = layout.points if linear else layout.points + u
        held = [(name, mask.any(axis=1), imbalance * mask) for name, mask in supports]
        for name, nodes, forces in (*held, *_springs(layout, u)):
            # Unlike their mean, the middle of the nodes' box does not depend on the mesh.
            about = (positions[nodes].min(axis=0) + positions[nodes].max(axis=0)) / 2
            force, moment = resultant(positions[nodes] - about, forces[nodes])
            numbers = {"force": force.tolist(), "moment": moment.tolist(), "about": about.tolist()}
            found.append({"name": name, "case": case.name, **numbers})
    return found


def supports_of(layout: Layout) -> Iterator[tuple[str, np.ndarray]]:
    """The name of each support and symmetry plane, and a (node, axis) mask of what it holds."""
    found = {}
    for own in map(layout.of_case, layout.conditions.by_supports()):
        numbers = own.conditions.supported()
        for number in np.unique(numbers[numbers > 0]).tolist():
            plane = _plane_name(own, own.conditions.support_numbers == number)
            found[number] = plane or f"support {number}", numbers == number
    yield from (found[number] for number in sorted(found))


def _plane_name(layout: Layout, held: np.ndarray) -> str | None:
    """None unless `held` is a symmetry plane's, whose number is the highest on that plane."""
    conditions = layout.conditions
    for name, position in conditions.symmetry.items():
        across = AXES.index(name)
        on_plane = np.abs(layout.points[:, across] - position) <= 1e-6 * layout.extent
        numbers = conditions.support_numbers[:, across]
        last = on_plane & (numbers == numbers[on_plane].max(initial=0))
        if held.any() and np.array_equal(held, np.outer(last, np.arange(layout.dim) == across)):
            return f"symmetry plane {name} = {position:g}"
    return None


def _springs(layout: Layout, u: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for term in layout.conditions.terms:
        if isinstance(term, Springs):
            for nodes in patches(layout.cell_nodes, term.stiffness.any(axis=1)):
                centre = np.average(layout.points[nodes], 0, term.stiffness[nodes].sum(axis=1))
                yield f"spring at {layout.place(centre)}", nodes, -term.stiffness * u
