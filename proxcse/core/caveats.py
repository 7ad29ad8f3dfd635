"""What qualifies an estimate, in two wordings, with the names in it marked.

A variable may be called ``A`` or ``event``, so a label cannot be put in by searching the text.
Marks are control characters around a name. ``report.words`` turns them into labels.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

_OPEN, _BETWEEN, _CLOSE = "\x02", "\x1f", "\x03"
_MARK = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]*){_CLOSE}")
_CONTROLS = dict.fromkeys(map(ord, (_OPEN, _BETWEEN, _CLOSE)), " ")


@dataclass(frozen=True)
class Caveat:
    """The ``analyst`` gets the remedy, and the ``reader`` a short fact without Python.

    ``reader`` is empty if the matter is only one of running the program. The wording may change,
    but ``code`` does not: saved files, benchmarks and tests know a caveat by it.

    Neither wording names a patient, since summaries are shared. The sentence ``who`` may, and only
    the warning on the console has it.
    """

    code: str
    analyst: str
    reader: str
    who: str = field(default="", compare=False)

    @classmethod
    def fact(cls, code: str, text: str, remedy: str = "", who: str = "") -> Caveat:
        """Return a caveat whose fact both can read."""
        return cls(code, f"{text} {remedy}".rstrip(), text, who)

    @property
    def message(self) -> str:
        """The analyst's wording, with the data's own names."""
        return unmarked(self.analyst)

    def as_warning(self, category: type[Warning]) -> Warning:
        """Return a warning that carries the code."""
        warning = category(f"{self.message} {unmarked(self.who)}".rstrip())
        vars(warning)["code"] = self.code
        return warning


def _mark(kind: str, *parts: object) -> str:
    return _OPEN + _BETWEEN.join([kind, *(str(p).translate(_CONTROLS) for p in parts)]) + _CLOSE


def named(name: str) -> str:
    """Mark a variable, a term, or a column of a term."""
    return _mark("name", name)


def all_named(names: Iterable[str]) -> str:
    """Mark several names, as a list."""
    return ", ".join(map(named, names))


def level_of(variable: str, level: str) -> str:
    """Mark a level, which is shown without its variable."""
    return _mark("level", variable, level)


def arm_of(treatment: str, level: str) -> str:
    """Mark an arm, which is shown as ``A = 1``."""
    return _mark("arm", treatment, level)


def ours(name: str) -> str:
    """Mark one of the package's own names for a row."""
    return _mark("ours", name)


def verbatim(text: object) -> str:
    """Mark a user's text, in which nothing is replaced."""
    return _mark("verbatim", text)


def built_term(code: str, words: str, columns: Sequence[str]) -> str:
    """Mark a term that the package built. Its ``words`` have ``{}`` for each of its columns."""
    return _mark("term", words, *columns, code)


def unlabelled(kind: str, parts: Sequence[str]) -> str:
    """Return what a mark stands for if nothing is relabelled."""
    return " = ".join(parts) if kind == "arm" else parts[-1]


def unmarked(text: str) -> str:
    """Return text with the data's own names in place of its marks."""
    return with_marks_filled(text, unlabelled)


def with_marks_filled(
    text: str, fill: Callable[[str, Sequence[str]], str], rest: Callable[[str], str] = str
) -> str:
    """Replace each mark by a function of its kind and parts, and pass other text to ``rest``."""
    pieces = _MARK.split(text)
    filled = [rest(pieces[0])]
    for mark, after in zip(pieces[1::2], pieces[2::2], strict=True):
        kind, *parts = mark.split(_BETWEEN)
        n_columns = parts[0].count("{}") if parts else 0
        is_whole = len(parts) == {"level": 2, "arm": 2, "term": 2 + n_columns}.get(kind, 1)
        filled += [fill(kind, parts) if is_whole else mark, rest(after)]
    return "".join(filled)


def rough_range(low: float, high: float) -> tuple[float, float]:
    """Round a range outwards, since its ends are single patients' values.

    Each end keeps two digits, or more if the range's width needs them for its own two.
    """
    if not 0 < high - low < math.inf:
        return low, high
    sizes = (min(abs(end) or math.inf, high - low) for end in (low, high))
    down, up = (10.0 ** math.floor(math.log10(size) - 1) for size in sizes)
    return math.floor(low / down) * down, math.ceil(high / up) * up


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as a reader would."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_and(texts: Iterable[str], conjunction: str = "and") -> str:
    """Write a list as a sentence would, as in "arm, age and sex"."""
    *others, last = list(texts) or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def capitalised(text: str) -> str:
    """Start a sentence, and leave any other capitals as they are."""
    return text[:1].upper() + text[1:]
