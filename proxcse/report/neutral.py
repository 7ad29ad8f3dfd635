"""The package's own words, for a study that is not medical."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from ..core.records import Analysis, Record, Study

_NEUTRAL = {
    "survive": "stay",
    "survived": "stayed",
    "surviving": "staying",
    "survival": "retention",
    "survivor": "stayer",
    "survivors": "stayers",
    "death": "the event",
    "deaths": "events",
    "died": "had the event",
    "visit": "wave",
    "visits": "waves",
    "intercurrent": "truncating",
}
_WORD = re.compile(rf"\b(patients?|{'|'.join(_NEUTRAL)})\b", re.IGNORECASE)
_ARTICLE = re.compile(r"\b([Aa]) (?=patient\b)")
# The first letter is a fair guide, but for words such as "unit" and "European".
_VOWEL = re.compile(r"[aio]|e(?!u)|u(?!ni|s|t)", re.IGNORECASE)
_IRREGULAR = {"people": "person", "children": "child", "women": "woman", "men": "man"}


def with_units(record: Record, units: str | None) -> Record:
    """Return a record that is shown in neutral words, unless its units are patients."""
    if units is None or units == "patients":
        return record

    def neutral(analysis: Analysis) -> Analysis:
        return replace(analysis, study=replace(analysis.study, units=units))

    comparator = record.comparator and neutral(record.comparator)
    return replace(record, analysis=neutral(record.analysis), comparator=comparator)


def _singular(units: str) -> str:
    *first, last = units.split(" ")
    one = re.sub(r"(?<=ss|ch|sh)es$|s$", "", re.sub(r"ies$", "y", last))
    one = _IRREGULAR.get(last, one)
    return "unit" if one == last else " ".join([*first, one])


def vocabulary(study: Study) -> Callable[[str], str]:
    """Return what rewords text of the package's own. A user's text must not pass through it."""
    if (units := study.units) is None:
        return str
    words = _NEUTRAL | {"patients": units, "patient": _singular(units)}

    def neutral(found: re.Match[str]) -> str:
        word = words[found[0].lower()]
        return word[0].upper() + word[1:] if found[0][0].isupper() else word

    article = r"\1n " if _VOWEL.match(words["patient"]) else r"\1 "
    return lambda text: _WORD.sub(neutral, _ARTICLE.sub(article, text))
