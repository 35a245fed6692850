"""The least width of the members that a design may have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fx_ica._part.gauges import Gauges, gap_gauges, width_gauges
from fx_ica._part.integrity import Integrity
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape
from fx_ica._part.thickness import thinnest_member
from fx_ica._responses.demand import Demand, Findings, RealPart, judge_width

# In cells. Finishing keeps members this wide in any case, or it would draw them out into hinges.
_LEAST_WIDTH = 0.6


@dataclass(frozen=True)
class FeatureSize(Demand):
    """With no `least` width, the thinnest member is only reported."""

    least: float | None

    def _verify(self, key: str, part: RealPart) -> Findings:
        thinnest = part.on_shape(_thinnest_designed)
        width, middle = thinnest or (None, None)
        entries = {"thinnest_member": width, "thinnest_member_at": middle}
        if self.least is not None:
            return Findings([judge_width(key, self.least, thinnest, part)], entries)
        if thinnest is None:
            return Findings(entries=entries)
        line = f"Its thinnest member is {width:.3g} wide, at {part.run.layout.place(thinnest[1])}."
        return Findings(entries=entries, lines=[line])

    def _gauges(self, part: Part, found: Integrity) -> Sequence[Gauges]:
        shape, symmetry = found.held(part.shape), part.layout.conditions.symmetry
        least, designed = self.least or _LEAST_WIDTH * part.field.cell, _designed(part, shape)
        members = width_gauges(shape, symmetry, least, designed & shape.free, designed)
        return [replace(members, is_demand=bool(self.least)), gap_gauges(shape, symmetry, least)]


def _thinnest_designed(part: Part, found: Integrity) -> tuple[float, np.ndarray] | None:
    if not len((shape := found.held(part.shape)).facets):
        return None
    designed = _designed(part, shape)
    return thinnest_member(shape, part.layout.conditions.symmetry, designed & shape.free, designed)


def _designed(part: Part, shape: Shape) -> np.ndarray:
    """The user drew the solid regions and the domain, so their own widths do not count."""
    return ~part.layout.solid_nodes()[shape.nodes[shape.facets]].all(axis=1)
