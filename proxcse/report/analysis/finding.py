"""The report's first section, which must be safe to read alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...core.caveats import with_and
from ...core.records import Analysis, Record, Study
from ...diagnostics.rules.all_caveats import caveats
from ...diagnostics.rules.leaver_notes import assumed_in_words
from ...inference.estimates import parameters
from ..estimate_tables import estimates_frame, exponentiated, weak_limits
from ..other_estimands import survival_effect_doubt
from ..render.document import Heading, Items, Part
from ..render.numbers import column_format
from ..widened import WEAK_SET_ASSUMES, allowance_for_proxies, bounds_instead, is_unbounded
from ..words import Words
from .arguments import Arguments
from .facts import has_binary_outcome, has_events, is_divided, n_at_step
from .question import event_in_words, time_in_words


def what_is_separated(record: Record, arguments: Arguments, outcome: str = "It") -> str:
    """Say for whom an outcome counts, and which part of the treatment the effect is of."""
    analysis, event = record.analysis, event_in_words(record.analysis.study, arguments)
    if has_events(analysis):
        covariates = " or on the time-varying covariates" * bool(analysis.study.terms["XT"])
        return (
            f"{outcome} counts only for those who have not had the event by then ({event}). The"
            f" effect is that of the part of the treatment that does not act on the"
            f" event{covariates}."
        )
    if is_divided(analysis):
        return (
            "The effect is that of the part of the treatment that does not act on the time-varying"
            " covariates."
        )
    return (
        "Nobody is known to have had the event by then, so the separable effect is that of the"
        " whole treatment."
    )


def who_is_compared(record: Record) -> str:
    """Say how many patients of which study, and in which arms."""
    study = record.analysis.study
    kind = "a randomized trial" if study.randomized else "an observational study"
    analysed, entered = len(record.index), n_at_step(study, "entered")
    number = f"{analysed:,} of the {entered:,}" if entered > analysed else f"{analysed:,}"
    return (
        f"This analysis of {number} patients in {kind} compares {study.arm_name(1)}"
        f" with {study.arm_name(0)}."
    )


def opening(record: Record, arguments: Arguments, time: str | None = None) -> str:
    """Say who is compared, on what, and when."""
    study = record.analysis.study
    return (
        f"{who_is_compared(record)} The outcome is {study.outcome_name} (time:"
        f" {time_in_words(study, arguments, time, with_window=False)})."
        f" {what_is_separated(record, arguments)}"
    )


def _verdict(lower: float, upper: float, arguments: Arguments) -> str:
    """Return a clause on where an interval lies. Its side of a margin decides a trial."""
    if lower <= arguments.null <= upper:
        verdict = "includes"
    elif not arguments.null:
        verdict = "excludes"
    else:
        verdict = "lies above" if lower > arguments.null else "lies below"
    return f", which {verdict} {arguments.null_in_words}"


def _judged(lower: float, upper: float, write: Callable[[float], str], arguments: Arguments) -> str:
    return f"{write(lower)} to {write(upper)}{_verdict(lower, upper, arguments)}"


def _weak_set_in_words(
    analysis: Analysis, write: Callable[[float], str], arguments: Arguments
) -> list[str]:
    """Give the weak-proxy set, for a fit whose own interval does not take it in."""
    (lower, upper), found = weak_limits(analysis, arguments.alpha)
    weak_set = f"A {arguments.level} interval that allows for their weakness"
    sentences = []
    if np.isinf([lower, upper]).any():
        sentences = [f"{weak_set} is unbounded, so it does not rule out {arguments.null_in_words}."]
    elif not np.isnan(lower):
        sentences = [f"{weak_set} runs from {_judged(lower, upper, write, arguments)}."]
        sentences.append(WEAK_SET_ASSUMES)
    return sentences + [each.reader for each in found]


def effect_on(analysis: Analysis) -> str:
    """Name what the effect is on: a mean, or a proportion."""
    summary = "the proportion with" if has_binary_outcome(analysis) else "mean"
    return f"effect on {summary} {analysis.study.outcome_name}"


def as_a_ratio(effect: pd.DataFrame, study: Study) -> str:
    """Return a further sentence on an effect, if the outcome is a logarithm."""
    # The ratio for a negated logarithm would point the other way than the effect does.
    if study.log_base is None or study.log_base < 1:
        return ""
    ratios = exponentiated(effect, study).iloc[0][["estimate", "lower", "upper"]]
    return " That is a ratio of geometric means of {:.3g} ({:.3g} to {:.3g}).".format(*ratios)


def _effect_in_words(record: Record, arguments: Arguments) -> str:
    analysis, study = record.analysis, record.analysis.study
    frame = estimates_frame(record, ["cse"], arguments.alpha)
    estimate, se, lower, upper = frame.iloc[0][["estimate", "se", "lower", "upper"]]
    if np.isnan([estimate, lower]).any():
        return "The effect could not be estimated."
    write = column_format([estimate], [se], digits=2)
    effect, among = effect_on(analysis), "all the patients"
    if has_events(analysis):
        among = f"patients who would survive under {study.arm_name(study.a_d)}"

    allowance = [each.reader for each in allowance_for_proxies(analysis, arguments.alpha)]
    verdict = partial(_verdict, arguments=arguments)
    bounds = [
        each.reader for each in bounds_instead(analysis, arguments.alpha, digits=2, verdict=verdict)
    ]
    if parameters(analysis).too_narrow[0]:
        sentences = [
            f"The proxies are too weak for the usual estimate of the {effect} among {among}.",
            *_weak_set_in_words(analysis, write, arguments),
            *bounds,
            f"The usual estimate is {write(estimate)}, but it may be biased, and its interval"
            f" ({write(lower)} to {write(upper)}) does not allow for weak proxies.",
        ]
    elif is_unbounded(analysis, arguments.alpha):
        sentences = [
            f"The proxies are too weak to determine the {effect} among {among}. Its"
            f" {arguments.level} interval is unbounded, so it does not rule out"
            f" {arguments.null_in_words}, or any other value.",
            *allowance,
            *bounds,
            f"With the proxies the estimate is {write(estimate)}, which may be far off.",
        ]
    else:
        sentences = [
            f"Among {among}, the estimated {effect} is {write(estimate)} ({arguments.level}"
            f" interval {_judged(lower, upper, write, arguments)}).{as_a_ratio(frame, study)}",
            *allowance,
        ]
    return " ".join(sentences)


def which_is_better(study: Study) -> str:
    """Return a further sentence on what the effect's sign means, if the analyst has said."""
    if study.higher_is_better is None:
        return ""
    better, sign = ("higher", "positive") if study.higher_is_better else ("lower", "negative")
    return f" A {better} outcome is better, so a {sign} effect favours {study.arm_name(1)}."


def _survival_in_words(record: Record, arguments: Arguments) -> list[str]:
    row = 100 * estimates_frame(record, ["survival_effect"], arguments.alpha).iloc[0]
    # A figure that cannot be taken as it stands is shown only beside its caveat.
    if not row["se"] > 0 or "survival_effect" in record.analysis.questions:
        return []
    doubt = survival_effect_doubt(record.analysis, arguments.alpha)
    return [
        f"The whole treatment's estimated effect on the share who survive is {row['estimate']:+.1f}"
        f" percentage points ({arguments.level} interval {row['lower']:+.1f} to"
        f" {row['upper']:+.1f}){f', but {doubt}' if doubt else ''}."
    ]


def _of_the_design(analysis: Analysis) -> list[str]:
    study = analysis.study
    if not study.needs_proxies:
        return ["The arms were randomized, and the data hold everyone who was."]
    found = []
    if has_events(analysis):
        nor = " or the time-varying covariates" * bool(study.terms["XT"])
        through = ", except through those covariates" * bool(study.terms["XT"])
        found.append(
            f"The treatment has two separable parts. One does not affect the event{nor}, and the"
            f" other does not affect survivors' outcomes{through}."
        )
    elif is_divided(analysis):
        found.append(
            "The treatment has two separable parts. One does not affect the time-varying"
            " covariates, and the other affects the outcome only through them."
        )
    # A hidden cause does harm by driving one of these as well as the outcome.
    driven = [] if study.randomized else ["the treatment"]
    driven += ["the event"] if has_events(analysis) else []
    driven += ["the time-varying covariates"] if study.terms["XT"] else []
    if driven:
        found.append(
            "The proxies are valid, and reflect every hidden cause of the outcome that also drives"
            f" {with_and(driven, 'or')}."
        )
    if not study.randomized:
        found.append(
            "Among patients who are alike in the covariates and those hidden causes, it was as good"
            " as random who was treated."
        )
        found.append("Patients of every kind had some chance of either treatment (positivity).")
    elif analysis.is_adjusted or not driven:
        found.append("The data hold everyone who was randomized.")
    if has_events(analysis):
        found.append(
            f"Patients of every kind who would survive under {study.arm_name(study.a_d)} have some"
            f" chance of doing so under {study.arm_name(1 - study.a_d)} (positivity)."
        )
    if driven:
        found.append("Either the models of the outcome or the weights have the right form.")
    return found


def _of_the_losses(analyses: Sequence[Analysis]) -> list[str]:
    studies = [analysis.study for analysis in analyses]
    study, landmark, found = studies[-1], studies[-1].landmark, []
    leavers = landmark and landmark.leavers
    if any(n_at_step(each, "censored") for each in studies) and not leavers:
        given = "" if study.weights is None else ", once the weights are allowed for"
        if landmark is not None and landmark.censoring is not None:
            terms = with_and(landmark.censoring_names)
            given = f", given {terms}" if terms else ""
        found.append(f"Being censored is unrelated to the event and to the outcome{given}.")
    if any(n_at_step(each, "dropped") for each in studies):
        found.append("Those who were dropped for missing values are like those who were analysed.")
    if study.is_pooled:
        found.append("The analyst's own model for the missing values is right.")
    elif any(len(analysis.fits) > 1 for analysis in analyses):
        assumed = assumed_in_words(analyses) if leavers else "values are missing at random"
        found.append(f"The imputation is right to suppose that {assumed}.")
    return found


def listed_caveats(texts: Sequence[str]) -> list[Part]:
    """List the estimates' caveats. Having none earns no praise."""
    return ["Read the results with these caveats.", Items(texts)] if texts else []


def assumptions(records: Sequence[Record]) -> list[Part]:
    """List what a fit assumes, at its one time or at all its times."""
    analyses = [record.analysis for record in records]
    return [
        "The result depends on these assumptions, which the data cannot confirm.",
        Items(_of_the_design(analyses[-1]) + _of_the_losses(analyses)),
    ]


def finding(record: Record, arguments: Arguments) -> list[Part]:
    """Say what was found, what casts doubt on it, and what it assumes."""
    return [
        Heading("Finding"),
        opening(record, arguments),
        _effect_in_words(record, arguments) + which_is_better(record.analysis.study),
        *_survival_in_words(record, arguments),
        *listed_caveats(Words(record.analysis.study, plain=True).notes(caveats(record))),
        *assumptions([record]),
    ]
