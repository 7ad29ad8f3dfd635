"""One report of all the times, which shares its opening and its close with that of one fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.caveats import Caveat, verbatim
from ...core.records import Analysis, Record, RecordOverTime
from ...diagnostics.rules.across_times import once_each, times_in_words
from ...diagnostics.rules.all_caveats import caveats, comparator_caveats
from ...diagnostics.rules.disagreement import verdicts
from ...diagnostics.rules.imputed import imputed_counts
from ...inference.estimates import parameters
from ...inference.hypotheses import heterogeneity_test
from ...inference.lee_bounds import has_bounds
from ...inference.multiplier_bootstrap import simultaneous_limits
from ...inference.wald import Estimate
from ...inference.widening import WEAK_F
from ..bounds import bounds_in_words
from ..estimate_tables import (
    estimates_frame,
    simultaneous_frame,
    tidy_frame,
    with_interval,
)
from ..flow import count_and_share
from ..other_estimands import survival_effect_doubt
from ..over_time import OWN_SURVIVORS, assumptions_table, counts_frame, fates, mean_over_times
from ..plots.course_plots import observed_means, survival_curves, time_axis
from ..plots.forest import effect_label, over_time
from ..render.document import Document, Heading, Items, Part, Table, with_numbers
from ..render.numbers import column_format, fixed, pvalue
from ..widened import WEAK_SET_ASSUMES, allowance_for_proxies
from ..words import Words
from . import evidence, finding, methods, patients, question
from .arguments import Arguments
from .facts import MOST_LISTED_VISITS, has_binary_outcome, has_events, is_divided, n_at_step
from .pictures import pictures


def _by_time(over: RecordOverTime, title: str, columns: Mapping[str, Sequence[str]]) -> Table:
    header = [verbatim(time_axis(over)), *columns]
    rows = list(zip((f"{time:g}" for time in over.times), *columns.values(), strict=True))
    return Table(title, header, rows, "l" + "r" * len(columns))


def _has_events(over: RecordOverTime) -> bool:
    return has_events(over.records[-1].analysis)


def _bounds_in_words(over: RecordOverTime) -> str:
    found = once_each(over, lambda record: bounds_in_words(record.analysis), every_wording=True)
    return " ".join(each.reader for each in found)


def _intervals(frame: pd.DataFrame) -> list[str]:
    write = column_format(frame["upper"], (frame["upper"] - frame["lower"]) / 4, digits=2)
    return [with_interval(row, write) for _, row in frame.iterrows()]


def _of_each(over: RecordOverTime, name: str, alpha: float) -> list[str]:
    """Return one of the rows that ``compare`` can show, at each time."""
    return _intervals(pd.concat(estimates_frame(record, [name], alpha) for record in over.records))


def _against_the_margin(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> str:
    """Judge by the simultaneous intervals, at the times where they hold."""
    limits = simultaneous_limits(effects, arguments.alpha)
    sides = {"above": limits[:, 0] > arguments.null, "below": limits[:, 1] < arguments.null}
    found = [
        f"{side} {arguments.null_in_words} at {times_in_words(over, positions)}"
        for side, lies in sides.items()
        if (positions := np.flatnonzero(lies & ~effects.too_narrow).tolist())
    ]
    allowing = "Allowing for the several times, the" if len(over.times) > 1 else "The"
    if not found:
        when = "any time" + " at which the proxies are strong" * bool(effects.too_narrow.any())
        return f"{allowing} intervals do not rule out {arguments.null_in_words} at {when}."
    return f"{allowing} intervals place the effect {', and '.join(found)}."


def _if_weak(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> list[Part]:
    """Lead with what can be said without strong proxies, where a time's own interval cannot."""
    unbounded = np.isinf(effects.interval(arguments.alpha)).any(axis=1)
    weak = np.flatnonzero(unbounded | effects.too_narrow).tolist()
    if not weak:
        return []
    text, columns = f"At {times_in_words(over, weak)}, the proxies are too weak", {}
    if unbounded.any():
        text += " to determine the effect: its interval is unbounded."
    else:
        columns["Allowing for weak proxies"] = _of_each(over, "weak", arguments.alpha)
        text += (
            " for the usual intervals, so the first table has others that allow for weak proxies."
            f" {WEAK_SET_ASSUMES}"
        )
    if has_bounds(over.records[-1].analysis):
        columns["Without the proxies"] = _of_each(over, "bounds", arguments.alpha)
        among = " among those who would survive in either arm" * _has_events(over)
        text += f" Without the proxies, the trial bounds the effect{among}. "
        text += _bounds_in_words(over)
    if not columns:
        return [text]
    return [text, _by_time(over, f"{arguments.level} intervals for the effect", columns)]


def _average_in_words(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> str:
    """Return a further sentence on the mean effect, unless weak proxies leave a time unbounded."""
    if np.isinf(effects.interval(arguments.alpha)).any():
        return ""
    mean = mean_over_times(effects)
    average = tidy_frame(mean, ["average"], arguments.alpha)
    write = column_format(average["estimate"], average["se"], digits=2)
    estimate, lower, upper = map(write, average.iloc[0][["estimate", "lower", "upper"]])
    doubt = ", which does not allow for the weak proxies" * bool(mean.too_narrow[0])
    return (
        f" {'Its average over the times' if len(over.times) > 1 else 'It'} is {estimate}"
        f" ({arguments.level} interval {lower} to {upper}{doubt})."
        + finding.as_a_ratio(average, over.records[-1].analysis.study)
    )


def _doubts_of_the_table(over: RecordOverTime, alpha: float) -> list[str]:
    """Say at which times an interval is widened, and the effect on survival is in doubt."""

    def of_survival(record: Record) -> list[Caveat]:
        clause = survival_effect_doubt(record.analysis, alpha)
        text = f"The effect on survival is in doubt: {clause}."
        return [Caveat.fact("survival in doubt", text)] * bool(clause)

    found = once_each(over, lambda record: allowance_for_proxies(record.analysis, alpha))
    return [each.reader for each in found + once_each(over, of_survival, every_wording=True)]


def _finding(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> list[Part]:
    record, alpha = over.records[-1], arguments.alpha
    study = record.analysis.study
    limits = simultaneous_limits(effects, alpha)
    together = pd.DataFrame({"estimate": np.nan, "lower": limits[:, 0], "upper": limits[:, 1]})
    columns = {f"Effect ({arguments.level} interval)": _of_each(over, "cse", alpha)}
    among, title = "all the patients", "The effect at each time"
    if _has_events(over):
        among = f"patients who would survive to each time under {study.arm_name(study.a_d)}"
        title = "The separable effect, and the whole treatment's on the share surviving"
    text = f"The next table gives the estimated {finding.effect_on(record.analysis)} among {among}."
    text += _average_in_words(over, effects, arguments)
    if len(over.times) > 1:
        columns["Interval for all times at once"] = _intervals(together)
        text += f" {OWN_SURVIVORS}" * _has_events(over)
    text += finding.which_is_better(study)
    if arguments.null:
        text += " " + _against_the_margin(over, effects, arguments)
    if _has_events(over):
        columns["Effect on survival"] = _of_each(over, "survival_effect", alpha)
    return [
        Heading("Finding"),
        finding.opening(record, arguments, times_in_words(over, range(len(over.times)))),
        *_if_weak(over, effects, arguments),
        text,
        _by_time(over, title, columns),
        *_doubts_of_the_table(over, alpha),
        *finding.caveats_and_assumptions(over.records, once_each(over, caveats)),
    ]


def _patients(over: RecordOverTime) -> list[Part]:
    study, seen = over.records[-1].analysis.study, over.observed
    rows = []
    for time, by_arm in zip(over.times, fates(over), strict=True):
        for arm in (1, 0):
            measured = seen.counts[arm, seen.times.searchsorted(time)]
            counts = [by_arm[arm].sum(), *by_arm[arm], measured]
            rows.append([f"{time:g}" * arm, study.arm_name(arm), *(f"{each:,}" for each in counts)])
    header = [
        verbatim(time_axis(over)),
        "Arm",
        "Analysed",
        "Had the event",
        "Left",
        "Survived",
        "With the outcome",
    ]
    parts: list[Part] = [
        Heading("Patients"),
        Table("The flow of patients up to each time", header, rows, "llrrrrr"),
    ]
    entered = n_at_step(study, "entered")
    if entered > len(seen.ends):
        parts.append(
            f"The analysis leaves out {entered - len(seen.ends):,} of the {entered:,} patients."
        )
    return [*parts, *assumptions_table(over, header[0])]


def _observed(over: RecordOverTime) -> list[Part]:
    study, seen = over.records[-1].analysis.study, over.observed
    write = column_format(
        seen.means.ravel(), (seen.sds / np.sqrt(np.maximum(seen.counts, 1))).ravel(), digits=2
    )
    step = -(-(len(seen.times) - 1) // MOST_LISTED_VISITS) or 1
    shown = np.isin(seen.times, [*seen.times[::step], *over.times])
    header, columns = [verbatim(time_axis(over))], [[f"{time:.4g}" for time in seen.times[shown]]]
    is_binary = all(has_binary_outcome(record.analysis) for record in over.records)
    for arm in (1, 0):
        counts, means, sds = (each[arm, shown] for each in (seen.counts, seen.means, seen.sds))
        if is_binary:
            heading, cells = "Outcome = 1, n (%)", list(map(count_and_share, counts, means))
        else:
            heading = "Mean (SD)"
            cells = [f"{write(m)} ({write(s)})" for m, s in zip(means, sds, strict=True)]
        header += [f"{study.arm_name(arm)}: number", heading]
        columns += [[f"{n:,}" for n in counts], cells]
    some = "" if shown.all() else f" ({shown.sum()} of the {len(shown)} visits)"
    parts: list[Part] = [
        Heading("What was observed"),
        "These means are of those who were measured, and are not adjusted. Those patients may"
        " differ between the arms, so a difference in the means need not be a treatment effect.",
        Table(
            f"Observed {study.outcome_name}, by arm and visit{some}",
            header,
            list(zip(*columns, strict=True)),
            "lrrrr",
        ),
        *pictures(
            partial(observed_means, over=over),
            "The observed means, each with one standard error either side.",
        ),
    ]
    if _has_events(over) and over.records[-1].analysis.has_rows:
        caption = "Kaplan-Meier curves of the time to the event."
        parts += pictures(partial(survival_curves, over=over), caption)
    return parts


def _estimates(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> list[Part]:
    alpha, study = arguments.alpha, over.records[-1].analysis.study
    frame = simultaneous_frame(
        effects,
        over.times.tolist(),
        alpha,
        simultaneous_limits(effects, alpha),
        [0] * len(over.times),
    )
    columns = {name: _of_each(over, name, alpha) for name in ("psi_1", "psi_0")}
    title, among = "The two means", "all the patients"
    if _has_events(over):
        columns["survival"] = _of_each(over, "survival", alpha)
        title += " and the share surviving"
        among = f"those who would survive under {study.arm_name(study.a_d)}"
    under = "under each arm"
    if is_divided(over.records[-1].analysis):
        under = "with each arm's outcome component"
    text = f"The means are of {study.outcome_name} {under}, among {among}."
    if np.isfinite(equal := heterogeneity_test(effects).pvalue):
        text += (
            f" The test that the effect is the same at all times has a p-value of {pvalue(equal)}"
            f"{', which does not allow for the weak proxies' * bool(effects.weak)}."
        )
    if effects.weak:
        # In a trial, the arm a_d shows its own mean and survival.
        which = f" of the mean for {study.arm_name(1 - study.a_d)}" * study.randomized
        text += (
            f" At {times_in_words(over, sorted(effects.weak))}, the next table's intervals{which}"
            " do not allow for the weak proxies."
        )
    draw = partial(
        over_time,
        frame=frame,
        times=over.times.tolist(),
        unit=time_axis(over),
        study=study,
        quantity=effect_label(over.records),
        alpha=alpha,
    )
    return [
        Heading("Estimates"),
        text,
        _by_time(over, f"{title}, with {arguments.level} intervals", columns),
        *pictures(draw, "The separable effect at each time."),
    ]


def _bounds(over: RecordOverTime, arguments: Arguments) -> list[Part]:
    if not (has_bounds(over.records[-1].analysis) and _has_events(over)):
        return []
    columns = {f"{arguments.level} interval": _of_each(over, "bounds", arguments.alpha)}
    return [
        Heading("Without the proxies"),
        _bounds_in_words(over),
        _by_time(over, "Bounds on the effect among those who would survive in either arm", columns),
    ]


def _routes_in_brief(analysis: Analysis) -> str:
    judged = [each for each in verdicts(analysis) if each.is_judged]
    return f"{sum(each.flagged for each in judged)} of {len(judged)}" if judged else "not checked"


def _checks(over: RecordOverTime, arguments: Arguments) -> list[Part]:
    analyses = [record.analysis for record in over.records]
    columns = {
        "First-stage F": [fixed(each, 1) for each in counts_frame(over)["first_stage_f"]],
        "Outcomes imputed": [f"{imputed_counts(each)['outcomes']:,.0f}" for each in analyses],
        "Missing information": [fixed(parameters(a).missing_information[0], 2) for a in analyses],
        "Checks that disagree": list(map(_routes_in_brief, analyses)),
    }
    text = (
        "The proxies must be related to each other given the covariates: a first-stage F below"
        f" {WEAK_F:.0f} is weak. The checks estimate each effect by other models. They"
        " count only where they could be fitted and tested, and can agree even if the proxies are"
        " weak or not valid."
    )
    if over.records[-1].comparator is not None:
        columns["comparator"] = _of_each(over, "comparator", arguments.alpha)
        text += " The comparator estimate assumes no hidden cause."
    notes = Words(analyses[-1].study, plain=True).notes(once_each(over, comparator_caveats))
    return [
        Heading("Checks"),
        text,
        _by_time(over, "Checks at each time", columns),
        *[Items(notes)] * bool(notes),
    ]


def _sensitivity(over: RecordOverTime, arguments: Arguments) -> list[Part]:
    sentences: dict[str, list[str]] = {}
    for position, record in enumerate(over.records):
        when = times_in_words(over, [position])
        for kind, found in evidence.sensitivities(record, arguments):
            sentences.setdefault(kind.lead, []).append(f"At {when}: {verbatim(found.sentence)}")
    parts: list[Part] = [
        Heading("Sensitivity to the assumptions"),
        evidence.sensitivity_in_words(over.records, arguments.alpha),
    ]
    return parts + [part for lead, own in sentences.items() for part in (lead, Items(own))]


def _most_imputed(over: RecordOverTime) -> Record:
    """Return the last time that has all the steps which the methods must describe."""
    return max(reversed(over.records), key=lambda record: len(record.analysis.fits))


def _times_and_windows(over: RecordOverTime) -> str:
    by_window: dict[str, list[int]] = {}
    for position, (time, record) in enumerate(zip(over.times, over.records, strict=True)):
        landmark, words = record.analysis.study.landmark, ""
        if landmark is not None and landmark.window:
            before, after = np.abs(np.subtract(landmark.window, time))
            words = f" (the nearest visit from {before:g} before to {after:g} after)"
        by_window.setdefault(words, []).append(position)
    return "; ".join(times_in_words(over, own) + words for words, own in by_window.items())


def report_over_time(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> Document:
    """Return the report, given the effects with their joint covariance."""
    over = replace(over, records=tuple(map(arguments.applied_to, over.records)))
    record = _most_imputed(over)
    study = record.analysis.study
    parts = [
        *_finding(over, effects, arguments),
        *question.estimand(over.records[-1], arguments, _times_and_windows(over), over.records),
        *_patients(over),
        *patients.at_baseline(study),
        *_observed(over),
        *_estimates(over, effects, arguments),
        *_bounds(over, arguments),
        *_checks(over, arguments),
        *_sensitivity(over, arguments),
        *methods.methods(record, arguments, over.records),
        *methods.reproducing(record, arguments),
    ]
    document = Document(question.title(study, arguments), with_numbers(parts))
    return Words(study, plain=True).document(document)
