"""How much of a moulded or milled part's surface may be out of its tools' reach."""

from collections.abc import Sequence

import numpy as np

from fx_ica._part.gauges import Gauges, draft_gauges
from fx_ica._part.integrity import Integrity
from fx_ica._part.part import Part
from fx_ica._responses.demand import Demand, Findings, Reading, RealPart, judge

# A share of the surface. Specks in the corners where members meet exact faces stay below it.
_MOST_HIDDEN = 0.005


class UndercutShare(Demand):
    """The tools are those with which the shape was cut."""

    def _verify(self, key: str, part: RealPart) -> Findings:
        share, own = part.on_shape(_shares)
        note = "share of the surface that is undercut, or lacks its draft"
        if own >= 5e-5:
            note += f"; a further {own:.2g} is on faces of the domain, to be cored or machined"
        check = judge(key, "at most", _MOST_HIDDEN, lambda: Reading(share, note), slack=0)
        return Findings([check], {"undercut_share": share, "undercut_share_of_domain": own})

    def _gauges(self, part: Part, found: Integrity) -> Sequence[Gauges]:
        assert part.rules.tools is not None
        return [draft_gauges(found.held(part.shape), part.rules.tools)]


def _shares(part: Part, _: Integrity) -> tuple[float, float]:
    """Of the exported surface: what counts, and what lies on the domain or on a void region."""
    assert part.rules.tools is not None
    whole = part.without_islands().mirrored(part.layout.conditions.symmetry)
    areas = np.linalg.norm(whole.areas(), axis=1)
    shares = areas * part.rules.tools.hidden(whole, part.field.cell) / max(areas.sum(), 1e-300)
    return float(shares[whole.free].sum()), float(shares[~whole.free].sum())
