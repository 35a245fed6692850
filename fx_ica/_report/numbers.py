"""Numbers as a reader wants them."""

import math

import numpy as np


def shown(value: float | None, digits: int = 4) -> str:
    """Rounded, with a true minus sign, and with an exponent only if it is very large or small."""
    if value is None or not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded and not 1e-3 <= abs(rounded) < 1e7:
        text = np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "")
    else:
        text = np.format_float_positional(rounded, trim="-")
    return text.replace("-", "−")


def shown_factor(value: float | None) -> str:
    """Three digits, rounded down, so that a margin which is just missed never reads as 1."""
    if value is None or not 0 < value < math.inf:
        return shown(value)
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return shown(math.floor(value / unit + 1e-9) * unit, 3)
