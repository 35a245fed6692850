"""The tables that time the objective and its gradient over one recorded sequence of designs."""

import math
from statistics import median

from bench import Bench
from cases import cells_of
from figures import column, ratios, spread, verdict
from ledger import Record
from sections import Rows, Section

_OURS = {
    "loose": "fx-ica, loosely, as the optimiser uses it",
    "interpolated": "the same with energy interpolation, as by default",
    "exact": "fx-ica, to the full tolerance",
}
_HEADERS = (
    *("contender", "seconds a design", "objective error", "gradient error", "peak GB"),
    *("against fx-ica at that accuracy", "target"),
)


class Track:
    """The recorded sequence, and runs over it."""

    def __init__(self, bench: Bench) -> None:
        self._ledger = bench.ledger
        # An even number of rows puts a node under the load, which plain DOLFINx needs.
        rows = 2 * math.ceil(cells_of("cantilever", bench.scale)[1] / 2)
        start, length = bench.sequence_start, bench.sequence_length
        self._name = f"sequence-{4 * rows}x{rows}-start{start}-length{length}"
        settings = {"cells": [4 * rows, rows], "start": start, "length": length}
        name = f"{self._name}/recording"
        self._ledger.measure(name, "record.py", settings, once=True)
        self._folder = self._ledger.folder / name
        self._file = {"sequence": str(self._folder / "sequence.npz")}

    def ours(self, mode: str) -> list[Record]:
        file = self._folder / ("interpolated.npz" if mode == "interpolated" else "sequence.npz")
        settings = {"sequence": str(file), "mode": mode}
        name = f"{self._name}/fx-ica-auto-{mode}"
        return self._ledger.measure(name, "contenders/with_fx_ica.py", settings)

    def dolfinx(self, mode: str) -> list[Record]:
        name, settings = f"{self._name}/dolfinx-{mode}", self._file | {"mode": mode}
        return self._ledger.measure(name, "contenders/with_dolfinx.py", settings)

    def our_rows(self) -> Rows:
        for mode, label in _OURS.items():
            yield [label, *_figures(self.ours(mode))]

    def compared(self, records: list[Record], mode: str = "exact") -> list[object]:
        gains = ratios(*(column(each, "seconds_a_design") for each in (records, self.ours(mode))))
        return [*_figures(records), spread(gains, "×"), f"3×: {verdict(median(gains) >= 3)}"]


def _figures(records: list[Record]) -> list[str]:
    return [
        spread(column(records, "seconds_a_design")),
        *(f"{max(column(records, key)):.1e}" for key in ("objective_error", "gradient_error")),
        spread([peak / 1e9 for peak in column(records, "peak_bytes")]),
    ]


def _dolfinx(bench: Bench, problem: str) -> Rows:
    track = Track(bench)
    yield from track.our_rows()
    yield ["DOLFINx, one Newton step", *track.compared(track.dolfinx("loose"), "interpolated")]
    yield ["DOLFINx, to the full tolerance", *track.compared(track.dolfinx("exact"))]


_TITLE = "Objective and gradient over recorded designs, in plane strain, against plain DOLFINx"
SEQUENCE_SECTIONS = {
    "dolfinx": Section(_TITLE, _HEADERS, _dolfinx, ("cantilever",)),
}
