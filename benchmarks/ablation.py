"""Switching the search's optional rules off, one at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partialmethod
from unittest import mock

from fx_ica._search.tuning import Tuning

# For each field of `Tuning` that stands for a rule, the value that switches it off.
OFF = {
    "backs_off": False,
    "sliding": False,
    "most_sliding_span": Tuning.most_span,
    "least_slack": 1.0,
    "momentum": 0.0,
    "edge_momentum": 0.0,
    "sharp_move_limit": math.inf,
    "tolerated_loss": math.inf,
    "quick_growth": Tuning.growth,
    "patience": 10**9,
    "logarithmic_limits": False,
    "volume_passes": 0,
    "most_breach": math.inf,
    "most_loss": math.inf,
    "settled_steps": 10**9,
    "most_stage_excess": math.inf,
    "second_start": False,
    "hasty_steps": 10**9,
    "polished_gain": -1.0,
    "proofs_after_recovery": 0,
    "fast_gain": math.inf,
}


@contextmanager
def switched_off(rule: str | None) -> Iterator[None]:
    """Runs that start within it do without the rule."""
    changes = {rule: OFF[rule]} if rule else {}
    with mock.patch.object(Tuning, "__init__", partialmethod(Tuning.__init__, **changes)):
        yield
