"""The report's opening: the finding, its caveats, the estimand and the patients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.caveats import Caveat, all_named, level_of, named, verbatim
from ...core.records import Record, Study
from ...diagnostics.rules.caveats import caveats
from ...diagnostics.rules.warnings import fit_warnings
from ..estimate_tables import estimates_frame, exponentiated
from ..flow import counts_table, flow_frame
from ..render.document import Heading, Items, Part, Table
from ..render.numbers import column_format
from ..words import Words
from .arguments import Arguments

_FLOW = {
    "entered": "In the two arms",
    "left out": "Outside the analysis set",
    "censored": "Censored",
    "had event": "Had the event",
    "survived": "Survived",
    "dropped": "Dropped for missing values",
    "analysed": "Analysed",
    "imputed": "Analysed with imputed values",
}
_ALWAYS_COUNTED = ("entered", "had event", "survived", "analysed")


def _effect_in_words(record: Record, arguments: Arguments) -> str:
    study = record.analysis.study
    frame = estimates_frame(record, ["cse"], arguments.alpha)
    row = frame.iloc[0]
    if np.isnan(row["estimate"]):
        return "The effect could not be estimated."
    write = column_format([row["estimate"]], [row["se"]], digits=2)
    includes = "includes" if row["lower"] <= 0 <= row["upper"] else "excludes"
    outcomes = record.analysis.fits[0].units.outcome
    summary = "the proportion with" if np.isin(outcomes, (0, 1)).all() else "mean"
    text = (
        f"Among patients who would survive under {study.arm_name(study.a_d)}, the estimated effect"
        f" on {summary} {study.outcome_name} is {write(row['estimate'])} ({arguments.level}"
        f" interval {write(row['lower'])} to {write(row['upper'])}, which {includes} zero)."
    )
    if study.log_base:
        ratio, lower, upper = exponentiated(frame, study)[["estimate", "lower", "upper"]].iloc[0]
        text += f" That is a ratio of geometric means of {ratio:.3g} ({lower:.3g} to {upper:.3g})."
    return text


def _survival_in_words(record: Record, arguments: Arguments) -> str:
    row = 100 * estimates_frame(record, ["survival_effect"], arguments.alpha).iloc[0]
    # An older file's figure may be biased, and is then shown only beside its caveat.
    if not row["se"] > 0 or "survival_effect" in record.analysis.gaps.questions:
        return ""
    if max(-row["lower"], row["upper"]) > 100:
        return " The effect on survival could not be estimated to any useful precision."
    return (
        f" The whole treatment's estimated effect on survival is {row['estimate']:+.1f} percentage"
        f" points ({arguments.level} interval {row['lower']:+.1f} to {row['upper']:+.1f})."
    )


def title(study: Study, arguments: Arguments) -> str:
    """Return the analyst's title, or else one that names the treatment and the outcome."""
    return arguments.text(
        "title", f"The separable effect of {study.arm_name(1)} on {study.outcome_name}"
    )


def opening(record: Record) -> str:
    """Say who is compared, and on what."""
    study = record.analysis.study
    kind = "a randomized trial" if study.randomized else "an observational study"
    return (
        f"This analysis of {len(record.index):,} patients in {kind} compares {study.arm_name(1)}"
        f" with {study.arm_name(0)}. The outcome, {study.outcome_name}, exists only for survivors,"
        " who are those without the event that the next section defines. The effect is that of the"
        " part of the treatment that does not act on survival."
    )


def trust(records: Sequence[Record], found: Sequence[Caveat]) -> list[Part]:
    """Say what the estimates rest on, and list their caveats."""
    study = records[-1].analysis.study
    checks = (
        "The fit's automatic checks raised doubts, which come first below. Weigh them before"
        " relying on the interval."
        if any(map(fit_warnings, records))
        else "None of the fit's automatic checks raised a warning, which does not show that the"
        " assumptions hold."
    )
    points = Words(study, plain=True).notes(found)
    if study.landmark and study.landmark.n_warnings:
        points.append(
            "Building the table of patients from their visits drew warnings about the data"
            f" ({study.landmark.n_warnings} in all), which the analyst should confirm are harmless."
        )
    parts: list[Part] = [
        "The estimate rests on two assumptions that the data cannot confirm: that the treatment can"
        " be divided in this way, and that the chosen measurements are valid proxies of whatever"
        f" hidden cause drives both survival and the outcome. {checks}",
    ]
    if points:
        parts += ["These caveats apply throughout this report.", Items(points)]
    return parts


def finding(record: Record, arguments: Arguments) -> list[Part]:
    """Say what was found, and how far to trust it."""
    return [
        Heading("Finding"),
        opening(record),
        _effect_in_words(record, arguments) + _survival_in_words(record, arguments),
        *trust([record], caveats(record)),
    ]


def _event(study: Study, arguments: Arguments) -> str:
    landmark = study.landmark
    if landmark is None:
        variable = study.terms["D"][-1]
        label = (study.name_labels or {}).get(variable)
        said = arguments.text("event", label and named(variable))
        return said if label else f"{said} (recorded as {all_named(study.terms['D'])})"
    status = named(landmark.status)
    values = [level_of(landmark.status, value) for value in landmark.event_values]
    known = f"{status} is {' or '.join(values)}" if values else status
    if "event" in (study.name_labels or {}):
        known = f"{named('event')} ({known})"
    return arguments.text("event", f"{known}, by the time of the outcome")


def estimand(record: Record, arguments: Arguments, time: str | None = None) -> list[Part]:
    """Lay out the estimand's attributes, and then what identifies it."""
    study = record.analysis.study
    treated, control, reference = (study.arm_name(arm) for arm in (1, 0, study.a_d))
    if time is None and study.landmark is not None:
        time = verbatim(study.landmark.time)
        if study.landmark.window:
            time += " (the nearest visit from {:g} to {:g})".format(*study.landmark.window)
    attributes = {
        "Treatment": f"The outcome component of {treated} against that of {control}, with the"
        f" survival component held at that of {reference}",
        "Outcome component": arguments.text("outcome_component"),
        "Survival component": arguments.text("survival_component"),
        "Population": arguments.text("population"),
        "Variable": study.outcome_name,
        "Time": arguments.text("time", time),
        "Intercurrent event": _event(study, arguments),
        "Strategy for the event": "A conditional separable effect: only those who would survive"
        f" under {reference} count. It resembles a principal stratum, but under the assumptions it"
        " is the group of that arm's survivors. No outcome is assigned after the event.",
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
    of_z = "the outcome" if study.randomized else "survival or the outcome"
    return [
        Heading("What was estimated"),
        Table("The estimand, by the attributes of ICH E9(R1)", [], list(attributes.items()), "ll"),
        Table("What the adjustment rests on", [], list(assumptions.items()), "ll"),
        "The outcome component must affect neither the event nor any time-varying covariate, and"
        " the survival component must not affect survivors' outcomes except through those. Given"
        " the hidden cause and the covariates, the outcome proxy must not bear on the treatment or"
        f" survival, the treatment proxy must not bear on {of_z}, and the two must be unrelated.",
    ]


def patients(record: Record, arguments: Arguments) -> list[Part]:
    """Account for every patient in the data."""
    study = record.analysis.study
    if study.flow is None:
        older = "An earlier release made these results, and counted only the analysed patients."
        return [Heading("Patients"), counts_table(record.analysis), older]
    flow = flow_frame(study)
    arms = {study.labels[arm]: study.arm_name(arm) for arm in (0, 1)}
    header = ["", *(arms.get(arm, level_of(study.terms["A"][0], arm)) for arm in flow), "All"]
    words = Words(study)
    rows = [
        [
            verbatim(name if words.ours(step) == step else words.ours(step)),
            *(f"{count:,}" for count in (*flow.loc[step], flow.loc[step].sum())),
        ]
        for step, name in _FLOW.items()
        if step in _ALWAYS_COUNTED or flow.loc[step].any()
    ]
    return [Heading("Patients"), Table("", header, rows, "l".ljust(len(header), "r"))]
