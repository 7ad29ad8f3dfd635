"""Refusing a keyword that ``fit`` does not take, and saying what was probably meant."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields
from difflib import get_close_matches

from .fit_options import FitOptions

_OF_FIT = tuple(field.name for field in fields(FitOptions))
_OF_BOTH_BUILDERS = (
    *("formula", "time_varying", "design", "treated", "control", "a_d", "missing", "subset"),
    *("weights", "groups", "auxiliary", "strata", "higher_is_better", "eval_env"),
)
_OF_VISITS_ALONE = (
    *("visits", "at", "window", "id", "time", "followup", "status", "event_values", "patients"),
    *("start", "parameter", "baseline_time", "earlier", "history_times", "completers", "leavers"),
)
# The builders stand above this module, so a test compares these names with their signatures.
_OF_BUILDERS = {
    "from_formula": ("data", "event", *_OF_BOTH_BUILDERS),
    "from_visits": (*_OF_VISITS_ALONE, *_OF_BOTH_BUILDERS),
}
# Other packages' words, which are spelt nothing like ours.
_SYNONYMS = {"seed": "rng", "random_state": "rng", "method": "backend", "cluster": "groups"}


def refuse_cov_type(keywords: Collection[str]) -> None:
    """Answer statsmodels' covariance options with the way to ask for the same here."""
    for option in ("cov_type", "cov_kwds"):
        if option in keywords:
            raise TypeError(
                f"There is no {option}=: standard errors are always robust. For clusters,"
                " pass groups= when you build the model."
            )


def check_fit_keywords(keywords: Collection[str]) -> None:
    """Refuse the first keyword that is not an option of ``fit``."""
    refuse_cov_type(keywords)
    for name in keywords:
        if name not in _OF_FIT:
            raise TypeError(f"fit has no argument {name}=. {_advice(name)}")


def _advice(name: str) -> str:
    known = {*_OF_FIT, *(each for own in _OF_BUILDERS.values() for each in own)}
    nearest = get_close_matches(_SYNONYMS.get(name, name.lower()), known, n=1, cutoff=0.7)
    if not nearest:
        return f"Its arguments are {', '.join(_OF_FIT)}."
    (meant,) = nearest
    question = "" if meant == name else f"Did you mean {meant}=?"
    if meant in _OF_FIT:
        return question
    builders = " and ".join(builder for builder, own in _OF_BUILDERS.items() if meant in own)
    place = f"That is an argument of {builders}, so pass it when you build the model."
    return f"{question} {place}".lstrip()
