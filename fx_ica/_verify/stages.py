"""Saying what a long command is doing."""

import time

from fx_ica._console import OUTPUT

# Seconds between two lines on the steps of one stage.
_STEP_PERIOD = 5.0


class Stages:
    """Call it as each stage begins. It prints only if `shown`."""

    def __init__(self, *, shown: bool) -> None:
        self._shown = shown
        self._last = time.monotonic()

    def __call__(self, stage: str) -> None:
        self.line(f"{stage} ...")

    def line(self, text: str) -> None:
        self._last = time.monotonic()
        if self._shown:
            OUTPUT.line(text)

    def step(self, step: str) -> None:
        """Printed only if the last line is some seconds old."""
        if time.monotonic() > self._last + _STEP_PERIOD:
            self(f"  {step}")
