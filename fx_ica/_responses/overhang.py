"""How much of a printed part's surface may hang over."""

from collections.abc import Sequence

import numpy as np

from fx_ica._mesh.geometry import components
from fx_ica._part.gauges import Gauges, slope_gauges
from fx_ica._part.integrity import Integrity, places
from fx_ica._part.part import Part
from fx_ica._part.printing import ALLOWANCE
from fx_ica._part.shape import sides
from fx_ica._responses.demand import Demand, Findings, Reading, RealPart, judge

# A share of the surface. The rounded tips of a sound design's roofs stay below it.
_MOST_HANGING = 0.01
# In cells. The run cannot see a shallower dip in a roof.
_DEEPEST_RIPPLE = 0.5


class OverhangShare(Demand):
    """The direction and the angle are those with which the shape was cut."""

    def _verify(self, key: str, part: RealPart) -> Findings:
        entries = part.on_shape(_shares)
        note = f"share of the surface over {ALLOWANCE}° beyond the angle"
        if (own := entries["overhang_share_of_domain"]) >= 5e-5:
            note += f"; {own:.2g} is on faces of the domain, such as the roof of a bore"
        reading = Reading(entries["overhang_share"], note)
        checks = [judge(key, "at most", _MOST_HANGING, lambda: reading, slack=0)]
        if tips := part.on_shape(_tips):
            count = Reading(len(tips), f"at {places(tips, part.run.layout.extent)}")
            checks.append(judge(f"{key}, tips in mid-air", "at most", 0, lambda: count))
        return Findings(checks, entries)

    def _gauges(self, part: Part, found: Integrity) -> Sequence[Gauges]:
        assert part.printer is not None
        return [slope_gauges(found.held(part.shape), part.printer)]


def _shares(part: Part, _: Integrity) -> dict[str, float]:
    assert part.printer is not None
    return part.printer.findings(part.shape.mirrored(part.layout.conditions.symmetry))


def _tips(part: Part, _: Integrity) -> list[np.ndarray]:
    """Local lowest points off the plate. However steep their sides, nothing holds them."""
    assert part.printer is not None
    shape, up = part.shape.mirrored(part.layout.conditions.symmetry), part.printer.up
    edges = sides(shape.facets).reshape(-1, 2) if shape.dim == 3 else shape.facets
    heights = shape.vertices @ up
    lowest_beside = np.full(len(heights), np.inf)
    np.minimum.at(lowest_beside, edges, heights[edges[:, ::-1]])
    margin = 1e-3 * shape.sizes.min()
    is_tip = (heights < lowest_beside - margin) & (heights > heights.min() + margin)
    tips = []
    for tip in np.flatnonzero(is_tip & (shape.on_vertices(shape.areas()) @ up < 0)):
        # It is only a ripple if, a little higher, it joins something that starts lower.
        below = heights[edges].max(axis=1) < heights[tip] + _DEEPEST_RIPPLE * shape.sizes[tip]
        labels = components(edges[below], len(heights))
        if heights[labels == labels[tip]].min() >= heights[tip]:
            tips.append(shape.vertices[tip])
    return tips
