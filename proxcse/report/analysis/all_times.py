"""One report of all the times, which is composed of the sections that the other reports have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.records import JointRecord, RecordOverTime
from ...diagnostics.rules.across_times import times_in_words
from ...diagnostics.rules.all_caveats import caveats
from ...inference.hypotheses import heterogeneity_test
from ...inference.lee_bounds import has_bounds
from ...inference.multiplier_bootstrap import simultaneous_limits
from ...inference.wald import Estimate
from ..estimate_tables import (
    simultaneous_frame,
    tidy_frame,
)
from ..over_time import OWN_SURVIVORS, mean_over_times
from ..plots.course_plots import observed_means, time_axis
from ..plots.forest import effect_label, over_time
from ..render.document import Document, Heading, Part, Table, with_numbers
from ..render.numbers import column_format, pvalue
from ..table_rows import notes_of_rows, table_by_row
from ..widened import WEAK_SET_ASSUMES, allowance_for_proxies
from ..words import Words
from . import by_row, courses, finding, methods, patients, question, tipping_table
from .arguments import Arguments
from .facts import has_events, is_divided
from .pictures import pictures


def _by_time(over: RecordOverTime, title: str, columns: Mapping[str, Sequence[str]]) -> Table:
    return table_by_row(JointRecord.alone(over), title, columns)


def _has_events(over: RecordOverTime) -> bool:
    return has_events(over.records[-1].analysis)


def _of_each(over: RecordOverTime, name: str, alpha: float) -> list[str]:
    return by_row.of_each(JointRecord.alone(over), name, alpha)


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
        text += by_row.what_bounds_assume(JointRecord.alone(over))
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


def _finding(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> list[Part]:
    record, alpha = over.records[-1], arguments.alpha
    study, alone = record.analysis.study, JointRecord.alone(over)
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
        columns["Interval for all times at once"] = by_row.intervals(together)
        text += f" {OWN_SURVIVORS}" * _has_events(over)
    text += finding.which_is_better(study)
    if arguments.null:
        text += " " + by_row.against_the_margin(alone, effects, alone.spans[0], arguments)
    if _has_events(over):
        columns["Effect on survival"] = _of_each(over, "survival_effect", alpha)
    return [
        Heading("Finding"),
        finding.opening(record, arguments, times_in_words(over, range(len(over.times)))),
        *_if_weak(over, effects, arguments),
        text,
        _by_time(over, title, columns),
        *notes_of_rows(alone, lambda each: allowance_for_proxies(each.analysis, alpha)),
        *by_row.doubts_of_survival(alone, alpha),
        *finding.listed_caveats(notes_of_rows(alone, caveats)),
        *finding.assumptions(over.records),
    ]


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


def report_over_time(over: RecordOverTime, effects: Estimate, arguments: Arguments) -> Document:
    """Return the report, given the effects with their joint covariance."""
    over = replace(over, records=tuple(map(arguments.applied_to, over.records)))
    record, alone = methods.most_imputed(over.records), JointRecord.alone(over)
    study, when = record.analysis.study, courses.times_and_windows(over)
    caption = "The observed means, each with one standard error either side."
    parts = [
        *_finding(over, effects, arguments),
        *question.estimand(over.records[-1], arguments, when, over.records),
        *courses.flow_over_time(over),
        *patients.at_baseline(study),
        *courses.observed(over),
        *pictures(partial(observed_means, over=over), caption),
        *courses.kaplan_meier(over),
        *_estimates(over, effects, arguments),
        *by_row.bounds_table(alone, arguments),
        *by_row.checks_table(alone, arguments),
        *tipping_table.tipping_points(alone, [arguments]),
        *methods.methods(record, arguments, over.records),
        *methods.reproducing(record, arguments),
    ]
    document = Document(question.title(study, arguments), with_numbers(parts))
    return Words(study, plain=True).document(document)
