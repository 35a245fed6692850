"""What to measure, and the optimisation runs that the sections share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cases import cells_of
from ledger import Ledger, Record


@dataclass(frozen=True)
class Bench:
    """`scale` multiplies the cells along each axis."""

    ledger: Ledger
    scale: float
    iterations: int
    sequence_start: int
    sequence_length: int
    rivals: Path
    baseline: Path | None

    def optimise(
        self,
        problem: str,
        strategy: str,
        *,
        enlarge: float = 1,
        ranks: int = 1,
        source: Path | None = None,
        **options: Any,
    ) -> list[Record]:
        """On one mesh and for the usual number of iterations, unless `options` say otherwise.

        `source` is the checkout of another release, which then runs its own script.
        """
        cells = cells_of(problem, self.scale * enlarge)
        options = {"iterations": self.iterations, "levels": 1} | options
        words = [f"{key}{value:g}" for key, value in options.items() if value is not None]
        name = "-".join([strategy, *words, f"ranks{ranks}", *([source.name] if source else [])])
        return self.ledger.measure(
            f"{problem}-{'x'.join(map(str, cells))}/{name}",
            "optimise.py",
            {"problem": problem, "cells": cells, "strategy": strategy, **options},
            ranks=ranks,
            source=source,
            warm=(problem, "auto" if strategy == "auto" else "N"),
        )
