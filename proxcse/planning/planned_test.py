"""The test that a planned study will make."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.options import check_choice
from ..inference.alternatives import SIDES, Alternative, check_level


@dataclass(frozen=True)
class PlannedTest:
    """A test of cse = ``null``. If it is one-sided, ``alpha`` is all in its one tail."""

    null: float
    alternative: Alternative
    alpha: float

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, list(SIDES))
        check_level(self.alpha, self.alternative)

    @property
    def sides(self) -> tuple[int, ...]:
        """The sides of the null on which the test rejects: above (1) or below (-1)."""
        return SIDES[self.alternative]

    @property
    def tail(self) -> float:
        """The level on each of those sides."""
        return self.alpha / len(self.sides)

    def is_true_of(self, effect: float) -> bool:
        """Say whether the alternative holds, so that to reject the null is right."""
        return any(side * (effect - self.null) > 0 for side in self.sides)

    @property
    def claim(self) -> str:
        """What a rejection says of the effect."""
        if self.alternative == "two-sided":
            return f"differs from {self.null:g}"
        return f"is {self.alternative} than {self.null:g}"

    @property
    def description(self) -> str:
        """The test in words, which end a sentence."""
        level = f"{100 * self.alpha:g}% level"
        if self.alternative == "two-sided":
            return f"a two-sided test at the {level}"
        limit, where = ("lower", "above") if self.alternative == "greater" else ("upper", "below")
        return (
            f"a one-sided test at the {level}. That test asks whether the {limit} limit of the"
            f" two-sided {100 * (1 - 2 * self.alpha):g}% interval is {where} {self.null:g}"
        )
