"""The formulas that ``from_visits`` is given: one, or several with a name each."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...core.options import check_keys
from ...data.formula.syntax import parse_formula
from ...data.frames import listing


@dataclass(frozen=True)
class Outcome:
    """A formula and its direction. One that was given alone has no ``name``."""

    name: Hashable | None
    formula: str
    higher_is_better: bool | None

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say which outcome an error is about."""
        try:
            yield
        except ValueError as error:
            if self.name is None:
                raise
            raise ValueError(f"Outcome {self.name!r}. {error}") from None


def outcomes_of(formulas: Any, higher_is_better: Any) -> list[Outcome]:
    """Read those two arguments. The formulas of a list are named by their outcomes."""
    if isinstance(formulas, Mapping):
        names, texts = list(formulas), list(formulas.values())
    elif isinstance(formulas, list | tuple):
        names, texts = [parse_formula(each, ()).outcome for each in formulas], list(formulas)
    else:
        return [Outcome(None, formulas, higher_is_better)]
    if not names or None in names or len(set(map(str, names))) < len(names):
        raise ValueError(
            "Several formulas need a name each, and the names must differ, but they are"
            f" {listing(names) or 'none'}. Pass a dict, as in"
            " {'Pain': 'pain ~ arm | pain_0 | grip'}."
        )
    directions = _directions(names, higher_is_better)
    return list(map(Outcome, names, texts, directions))


def _directions(names: Sequence[Hashable], higher_is_better: Any) -> list[Any]:
    if not isinstance(higher_is_better, Mapping):
        return [higher_is_better] * len(names)
    check_keys("higher_is_better", higher_is_better, names)
    return [higher_is_better.get(name) for name in names]
