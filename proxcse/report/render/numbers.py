"""Writing numbers so that they keep their significant digits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable


def _not_finite(value: float) -> str:
    return "n/a" if math.isnan(value) else str(value)


def fixed(value: float, decimals: int) -> str:
    """Write a quantity without units."""
    if math.isnan(value):
        return "n/a"
    text = f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.2e}"
    return text.lstrip("-") if float(text) == 0 else text


def pvalue(value: float) -> str:
    """Write a p-value, never as zero."""
    return "<0.001" if value < 0.001 else fixed(value, 3)


def significant(value: float) -> str:
    """Write a quantity to three significant digits, in full unless it is extreme."""
    if not math.isfinite(value):
        return _not_finite(value)
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:g}"


def _with_exponent(pairs: list[tuple[float, float]]) -> Callable[[float], str]:
    """Return a writer with enough digits for the most precise of some values and errors."""
    ratios = [abs(value) / se for value, se in pairs if se > 1e-13 * abs(value) > 0]
    digits = min(max(math.floor(math.log10(max([*ratios, 1]))) + 2, 2), 12)
    return lambda value: f"{value:.{digits}e}" if math.isfinite(value) else _not_finite(value)


def column_format(
    values: Iterable[float], errors: Iterable[float], digits: int = 3, decimals: int | None = None
) -> Callable[[float], str]:
    """Return a writer with one number of decimals for a whole table.

    Unless ``decimals`` says how many, they show the first standard error to ``digits``
    digits and the others to two. Extreme magnitudes are written with exponents.
    """
    pairs = [(v, se) for v, se in zip(values, errors, strict=True) if math.isfinite(v)]
    scales = [se for v, se in pairs if math.isfinite(se) and se > 1e-13 * abs(v)]
    if decimals is None:
        needs = [
            (digits if j == 0 else 2) - 1 - math.floor(math.log10(se))
            for j, se in enumerate(scales)
        ]
        decimals = max([*needs, 0] if needs else [digits])
        if decimals > 7 or max((abs(v) for v, _ in pairs), default=0) >= 1e8:
            return _with_exponent(pairs)

    def write(value: float) -> str:
        if not math.isfinite(value):
            return _not_finite(value)
        text = f"{value:.{decimals}f}"
        return text.lstrip("-") if float(text) == 0 else text

    return write
