"""A joint test that says what it tested. It imports statsmodels, and so is loaded late."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from statsmodels.stats.contrast import ContrastResults


class NamedTest(ContrastResults):  # type: ignore[misc]
    """A Wald test whose ``c_names`` are its hypotheses, as those of a t test are."""

    def __init__(self, test: ContrastResults, hypotheses: Sequence[str]) -> None:
        self.__dict__.update(vars(test))
        self.c_names = list(hypotheses)

    def summary(self, *args: Any, **options: Any) -> str:
        """Return the hypotheses and the test."""
        return f"Hypothesis: {', '.join(self.c_names)}\n{super().summary(*args, **options)}"
