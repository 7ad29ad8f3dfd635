"""The package's own words, for an event that need not be death and units that are not patients.

The code's sentences speak of patients who survive. A reader gets those words only if the analyst
has said that the event is death. The words for any other event are true of death too.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from ..core.caveats import all_named, level_of, named
from ..core.records import Study
from .plain_names import level_key

_DEATH = re.compile(
    r"(all[- ]cause )?(deaths?|mortality)( (from|of) any cause)?|dead|died|deceased", re.IGNORECASE
)
# For patients, and for other units. A phrase comes before the word that it starts with.
_WITHOUT_DEATH = {
    "survival component": ("event component", "retention component"),
    "survival": ("freedom from the event", "retention"),
    "survive": ("remain event-free", "stay"),
    "survived": ("remained event-free", "stayed"),
    "surviving": ("remaining event-free", "staying"),
    "survivor": ("event-free patient", "stayer"),
    "survivors": ("event-free patients", "stayers"),
    "death": ("the event",) * 2,
    "deaths": ("events",) * 2,
    "died": ("had the event",) * 2,
    "the dead": ("those who had the event",) * 2,
}
_NOT_MEDICAL = {"patient": "unit", "visit": "wave", "visits": "waves", "intercurrent": "truncating"}
# A message shows the data's own names and values in quotes.
_QUOTED = r"(?<!\w)'\w[^']*'(?!\w)"


def is_death(study: Study) -> bool:
    """Say whether the event's label, or else each of its statuses, means death and nothing more.

    A column's name is no evidence: ``died`` may have been recoded to hold transplants too.
    """
    landmark, labels = study.landmark, study.name_labels or {}
    said = [labels.get(name, "") for name in study.terms["D"]]
    if landmark is not None and not any(said):
        levels = (study.level_labels or {}).get(landmark.status, {})
        said = [levels.get(level_key(value), value) for value in landmark.event_values]
    return bool(said) and all(_DEATH.fullmatch(each.strip(" .")) for each in said)


def event_name(study: Study) -> str:
    """Name the event by the user's own column: ``from_visits`` makes up the one that it fits."""
    landmark, names = study.landmark, study.terms["D"]
    if landmark is None or landmark.leavers is None or names[0] in (study.name_labels or {}):
        return all_named(names)
    return named(landmark.status)


def event_as_recorded(study: Study) -> str:
    """Say which of the data's columns and values are the event."""
    landmark = study.landmark
    if landmark is None:
        return f"recorded as {all_named(study.terms['D'])}"
    status = named(landmark.status)
    values = [level_of(landmark.status, value) for value in landmark.event_values]
    return f"{status} is {' or '.join(values)}" if values else f"recorded as {status}"


def survival_defined(study: Study) -> str:
    """Return a further sentence for the analyst's tables, whose rows keep the names of the code."""
    if is_death(study):
        return ""
    return f" To survive here means to be free of the event ({event_as_recorded(study)})."


def vocabulary(study: Study) -> Callable[[str], str]:
    """Return what rewords our own text for a reader. A user's text must not pass through it."""
    words = {} if study.units is None else _NOT_MEDICAL | {"patients": study.units}
    if not is_death(study):
        words |= {word: own[study.units is not None] for word, own in _WITHOUT_DEATH.items()}
    if not words:
        return str
    pattern = re.compile(rf"{_QUOTED}|\b({'|'.join(words)})\b", re.IGNORECASE)

    def reworded(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        word = words[found[1].lower()]
        return word[0].upper() + word[1:] if found[1][0].isupper() else word

    return lambda text: pattern.sub(reworded, text)
