"""What a working column or a term is called: as code for the analyst, and in a reader's words."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...core.caveats import built_term


@dataclass(frozen=True)
class Name:
    """``words`` has ``{}`` for each of the formula's ``columns``, which the user may relabel.

    A name of one column has that column's ``factors``, as a formula must write them.
    """

    code: str
    words: str
    columns: tuple[str, ...] = ()
    is_residual: bool = False
    factors: tuple[str, ...] = ()

    @classmethod
    def of_column(cls, column: str, factors: Iterable[str] = ()) -> Name:
        """Return the name of one of the formula's columns."""
        return cls(column, "{}", (column,), factors=tuple(factors))

    def within(self, code: str, words: str) -> Name:
        """Return a longer name, in which this one stands at the ``{}``."""
        return replace(self, code=code.format(self.code), words=words.format(self.words))

    def times(self, other: Name) -> Name:
        """Return the name of a product."""
        words = f"{self.words} by {other.words}"
        return Name(f"{self.code} * {other.code}", words, self.columns + other.columns)

    @property
    def marked(self) -> str:
        """The name as results keep it."""
        return built_term(self.code, self.words, self.columns)
