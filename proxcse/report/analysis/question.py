"""The report's title, and what was estimated."""

from __future__ import annotations

from ...core.caveats import all_named, level_of, named, verbatim
from ...core.records import Analysis, Record, Study
from ..render.document import Heading, Part, Table
from .arguments import Arguments
from .facts import has_binary_outcome, has_events, is_divided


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
    known = f"{status} is {' or '.join(values)}" if values else f"recorded as {status}"
    if "event" in (study.name_labels or {}):
        known = f"{named('event')}: {known}"
    return arguments.text("event", known)


def _attributes(analysis: Analysis, arguments: Arguments, time: str | None) -> dict[str, str]:
    study = analysis.study
    treated, control, reference = (study.arm_name(arm) for arm in (1, 0, study.a_d))
    treatment = {"Treatment": f"The whole of {treated} against {control}"}
    if is_divided(analysis):
        treatment = {
            "Treatment": f"The outcome component of {treated} against that of {control}, with the"
            f" survival component held at that of {reference}",
            "Outcome component": arguments.text("outcome_component"),
            "Survival component": arguments.text("survival_component"),
        }
    population = arguments.text("population")
    strategy = "None is needed, since nobody had the event."
    if has_events(analysis):
        population += (
            ", and of them the principal stratum who would survive to the outcome's time under"
            f" {reference}"
        )
        strategy = (
            f"Principal stratum: only those who would survive under {reference} count. That arm"
            " alone defines the stratum, so no monotonicity is assumed. No outcome is assigned"
            " after the event."
        )
    summary = "proportions" if has_binary_outcome(analysis) else "means"
    return treatment | {
        "Population": population,
        "Variable": study.outcome_name,
        "Time": time_in_words(study, arguments, time, with_window=True),
        "Intercurrent event": event_in_words(study, arguments),
        "Strategy for the event": strategy,
        "Population-level summary": f"The difference in {summary}",
    }


def _conditions(analysis: Analysis) -> str:
    """Say what the two components and the two proxies must not do."""
    study = analysis.study
    components = ""
    if study.terms["XT"]:
        components = (
            "The outcome component must affect neither the event nor any time-varying covariate,"
            " and the survival component must not affect survivors' outcomes except through those"
            " covariates. "
        )
    elif has_events(analysis):
        components = (
            "The outcome component must not affect the event, and the survival component must not"
            " affect survivors' outcomes. "
        )
    of_z = "the outcome" if study.randomized else "survival or the outcome"
    return (
        f"{components}Given the hidden cause and the covariates, the outcome proxy must not bear on"
        f" the treatment or survival, the treatment proxy must not bear on {of_z}, and the two must"
        " be unrelated."
    )


def _adjustment(analysis: Analysis, arguments: Arguments) -> list[Part]:
    study = analysis.study
    if not study.needs_proxies:
        baseline = all_named(name for role in ("W", "Z", "X0") for name in study.terms[role])
        return [
            "A trial that loses nobody has no hidden cause to remove, so the proxies need not be"
            f" valid. The baseline variables ({baseline}) bear only on the estimate's precision."
        ]
    rows = {
        "Hidden cause": arguments.text("hidden_cause"),
        "Outcome proxy": all_named(study.terms["W"]),
        "Treatment proxy": all_named(study.terms["Z"]),
        "Why they are valid": arguments.text("proxies"),
        "Baseline covariates": all_named(study.terms["X0"]) or "None",
        "Time-varying covariates": all_named(study.terms["XT"]) or "None",
    }
    table = Table("What the adjustment rests on", [], list(rows.items()), "ll")
    return [table, _conditions(analysis)]


def estimand(record: Record, arguments: Arguments, time: str | None = None) -> list[Part]:
    """Lay out the estimand's attributes, and then what identifies it."""
    analysis = record.analysis
    heading = "The estimand"
    if analysis.study.units is None:
        heading += ", by the attributes of ICH E9(R1)"
    return [
        Heading("What was estimated"),
        Table(heading, [], list(_attributes(analysis, arguments, time).items()), "ll"),
        *_adjustment(analysis, arguments),
    ]
