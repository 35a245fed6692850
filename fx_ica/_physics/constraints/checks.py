"""Refusing loads and outputs that a constraint leaves nothing to move."""

from collections.abc import Callable

import numpy as np

from fx_ica._errors import InputError
from fx_ica._physics.spread_load import SpreadLoad
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.term import Constraint


def check_can_move(
    layout: Layout,
    constraint: Constraint,
    name: str,
    allowed: Callable[[Conditions, np.ndarray], np.ndarray],
) -> None:
    """`allowed` gives the part of some values on its nodes that a load case lets them follow."""
    for index, case in enumerate(layout.conditions.cases):
        if constraint.case not in (None, index):
            continue
        conditions, acting = layout.conditions.of_case(index), {"output": case.output}
        loads = [term for term in conditions.terms_of(index) if term.is_load]
        spread = [term.nodal_forces(layout) for term in loads if isinstance(term, SpreadLoad)]
        if not conditions.is_driven:
            acting |= {"load": sum(spread, case.force)} if len(spread) == len(loads) else {}
        for kind, values in acting.items():
            own = values[constraint.mask]
            if not own.any() or values[~constraint.mask].any():
                continue
            if np.abs(allowed(conditions, own)).sum() < 1e-6 * np.abs(own).sum():
                raise InputError(
                    f"{kind}{conditions.case_suffix(index)}: it acts only on {name}, which cannot "
                    "move that way. Move it, or free that motion"
                )
