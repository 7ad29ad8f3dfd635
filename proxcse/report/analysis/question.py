"""The report's title, and what was estimated."""

from __future__ import annotations

from ...core.caveats import all_named, level_of, named, verbatim
from ...core.records import Record, Study
from ..neutral import is_neutral
from ..render.document import Heading, Part, Table
from .arguments import Arguments


def title(study: Study, arguments: Arguments) -> str:
    """Return the analyst's title, or else one that names the treatment and the outcome."""
    return arguments.text(
        "title", f"The separable effect of {study.arm_name(1)} on {study.outcome_name}"
    )


def time_in_words(study: Study, arguments: Arguments, known: str | None, with_window: bool) -> str:
    """Return the analyst's words for the time, or else what is ``known``, or else the landmark."""
    if known is None and study.landmark is not None:
        known = verbatim(study.landmark.time)
        if study.landmark.window and with_window:
            known += " (the nearest visit from {:g} to {:g})".format(*study.landmark.window)
    return arguments.text("time", known)


def event_in_words(study: Study, arguments: Arguments) -> str:
    """Return the analyst's words for the event, or else how it was recorded."""
    landmark = study.landmark
    if landmark is None:
        variable = study.terms["D"][-1]
        label = (study.name_labels or {}).get(variable)
        said = arguments.text("event", label and named(variable))
        return said if label else f"{said}, recorded as {all_named(study.terms['D'])}"
    status = named(landmark.status)
    values = [level_of(landmark.status, value) for value in landmark.event_values]
    known = f"{status} is {' or '.join(values)}" if values else status
    if "event" in (study.name_labels or {}):
        known = f"{named('event')}: {known}"
    return arguments.text("event", known)


def estimand(record: Record, arguments: Arguments, time: str | None = None) -> list[Part]:
    """Lay out the estimand's attributes, and then what identifies it."""
    study = record.analysis.study
    treated, control, reference = (study.arm_name(arm) for arm in (1, 0, study.a_d))
    attributes = {
        "Treatment": f"The outcome component of {treated} against that of {control}, with the"
        f" survival component held at that of {reference}",
        "Outcome component": arguments.text("outcome_component"),
        "Survival component": arguments.text("survival_component"),
        "Population": f"{arguments.text('population')}, and of them the principal stratum who would"
        f" survive to the outcome's time under {reference}",
        "Variable": study.outcome_name,
        "Time": time_in_words(study, arguments, time, with_window=True),
        "Intercurrent event": event_in_words(study, arguments),
        "Strategy for the event": "Principal stratum: only those who would survive under"
        f" {reference} count. That arm alone defines the stratum, so no monotonicity is assumed. No"
        " outcome is assigned after the event.",
        "Population-level summary": "The difference in means",
    }
    assumptions = {
        "Hidden cause": arguments.text("hidden_cause"),
        "Outcome proxy": all_named(study.terms["W"]),
        "Treatment proxy": all_named(study.terms["Z"]),
        "Why they are valid": arguments.text("proxies"),
        "Baseline covariates": all_named(study.terms["X0"]) or "None",
        "Time-varying covariates": all_named(study.terms["XT"]) or "None",
    }
    heading = "The estimand" + ", by the attributes of ICH E9(R1)" * (not is_neutral(study))
    of_z = "the outcome" if study.randomized else "survival or the outcome"
    return [
        Heading("What was estimated"),
        Table(heading, [], list(attributes.items()), "ll"),
        Table("What the adjustment rests on", [], list(assumptions.items()), "ll"),
        "The outcome component must affect neither the event nor any time-varying covariate, and"
        " the survival component must not affect survivors' outcomes except through those. Given"
        " the hidden cause and the covariates, the outcome proxy must not bear on the treatment or"
        f" survival, the treatment proxy must not bear on {of_z}, and the two must be unrelated.",
    ]
