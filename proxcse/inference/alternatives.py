"""The alternatives of a test, and the levels that it can have."""

from __future__ import annotations

from typing import Literal

from ..core.options import check_alpha

Alternative = Literal["two-sided", "greater", "less"]
# The sides of the null value on which an estimate can reject it: above (1) or below (-1).
SIDES: dict[Alternative, tuple[int, ...]] = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}


def check_level(alpha: float, alternative: Alternative) -> None:
    """Refuse a level that a test cannot have. A one-sided one is half that of an interval."""
    check_alpha(alpha)
    if alternative != "two-sided" and alpha >= 0.5:
        raise ValueError(
            f"alpha is the one-sided level, so it must be under 0.5, not {alpha!r}. Give 0.025 for"
            " one limit of the two-sided 95% interval."
        )
