"""Writing numbers so that they keep their significant digits."""

from __future__ import annotations

import math


def number(value: float, se: float | None = None) -> str:
    """Write an estimate to the third digit of its standard error, or to four digits."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    if se is None or not se > 1e-13 * abs(value) or math.isinf(se):
        se = abs(value) / 10 or 0.1
    decimals = 2 - math.floor(math.log10(se))
    if decimals <= 7 and max(se, abs(value)) < 1e8:
        text = f"{value:.{max(decimals, 3 if se < 100 else 0)}f}"
        return text.lstrip("-") if float(text) == 0 else text
    magnitude = math.floor(math.log10(abs(value) or se))
    return f"{value:.{min(max(magnitude + decimals, 2), 12)}e}"


def fixed(value: float, decimals: int) -> str:
    """Write a quantity without units."""
    if math.isnan(value):
        return "n/a"
    text = f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.2e}"
    return text.lstrip("-") if float(text) == 0 else text


def pvalue(value: float) -> str:
    """Write a p-value, never as zero."""
    return "<0.001" if value < 0.001 else fixed(value, 3)
