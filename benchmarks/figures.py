"""Repeated measurements as the cells of a Markdown table, and the machine that they are from."""

import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from statistics import median

from ledger import Record

_PACKAGES = ("fx-ica", "fenics-dolfinx", "dolfinx-solver-real", "petsc4py", "numpy", "scipy")


def totals(records: Sequence[Record]) -> list[float]:
    return [record["seconds"]["total"] for record in records]


def column(records: Sequence[Record], key: str) -> list[float]:
    return [record[key] for record in records]


def ratios(above: Sequence[float], below: Sequence[float]) -> list[float]:
    """Repeat by repeat, since runs of one repeat are closest in time."""
    return [first / second for first, second in zip(above, below, strict=False)]


def spread(values: Sequence[float], unit: str = "") -> str:
    """The median, and the range if there are several."""
    middle, low, high = (_rounded(pick(values)) for pick in (median, min, max))
    return f"{middle}{unit}" + (f" ({low}–{high})" if len(values) > 1 else "")


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"


def worsening(objective: float, reference: float) -> float:
    """Positive if worse, also for the negative objective of a mechanism."""
    return (objective - reference) / abs(reference)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def markdown(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    padded = [[*map(str, line), *[""] * (len(headers) - len(line))] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)


def machine() -> str:
    processor = platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    software = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            software.append(f"{package} {version(package)}")
    cores = len(os.sched_getaffinity(0))
    return f"{processor}, {cores} cores, {memory:.0f} GiB. {', '.join(software)}."
