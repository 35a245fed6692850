"""Taking lumps and terraces out of a 3D field, by diffusion along its members and not across them.

∂f/∂t = ∇·(D ∇f), where D = (I + J/τ)⁻² up to a scale. J is the structure tensor, the blurred
∇f ⊗ ∇f, and τ is a small share of its trace. So D lies along a strut, or in the plane of a wall.
A blur of the same reach in all directions would dissolve a strut that is one cell thick. So would
the first power, since the lumps of such a strut give J a share along it.
"""

import math

import numpy as np

from fx_ica._part.field import Field

# τ over J's trace.
_SHARE = 0.03
# Of a grid step squared. The explicit steps are stable up to a half.
_TIME_STEP = 0.45


def combed(field: Field, reach: float, view: float) -> Field:
    """`reach` is the standard deviation along members, and `view` that of J's blur, in cells."""
    values, steps_a_cell = (
        field.values.astype(np.float32),
        field.cell / field.grid.spacing.prod() ** (1 / 3),
    )
    view_width = view * steps_a_cell * field.grid.spacing
    slopes = np.gradient(values)
    J = {
        (a, b): field.blurred(slopes[a] * slopes[b], view_width)
        for a in range(3)
        for b in range(a + 1)
    }
    trace = J[0, 0] + J[1, 1] + J[2, 2] + 1e-12
    M = [[J[max(a, b), min(a, b)] / trace + _SHARE * (a == b) for b in range(3)] for a in range(3)]
    # M's adjugate is its inverse up to a scale, which its norm then sets to about 1.
    D = np.array([np.cross(M[a - 2], M[a - 1], axis=0) for a in range(3)])
    D = np.einsum("ab...,bc...->ac...", D, D)
    time = (reach * steps_a_cell) ** 2 / 2
    count = math.ceil(time / _TIME_STEP)
    D *= time / count / np.sqrt((D**2).sum(axis=(0, 1)))
    for _ in range(count):
        fluxes = np.einsum("ab...,b...->a...", D, np.gradient(values))
        for axis, flux in enumerate(fluxes):
            values += np.gradient(flux, axis=axis)
    return field.with_values(values.astype(float))
