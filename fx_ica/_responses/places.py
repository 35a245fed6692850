"""Where the demands are measured, as a result stores it."""

from collections.abc import Sequence
from dataclasses import replace

from fx_ica._problem.layout import Layout
from fx_ica._problem.setup import Setup
from fx_ica._responses.base import Response


def with_places(layout: Layout, responses: Sequence[tuple[str, Response]], setup: Setup) -> Layout:
    """The setup's layout, with the probes and the zones of these responses. Collective."""
    probes, zones = {}, dict(layout.conditions.zones)
    for key, each in responses:
        zones |= each._zones(key, setup)
        if (weights := each._probe(key, setup)) is not None:
            probes[key] = setup.domain.whole_nodes(weights)
    return replace(layout, conditions=replace(layout.conditions, probes=probes, zones=zones))
