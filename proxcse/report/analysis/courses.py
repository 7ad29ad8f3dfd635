"""The report's sections on what became of the patients over time, and what was seen of them."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core.caveats import verbatim
from ...core.records import RecordOverTime
from ...diagnostics.rules.across_times import times_in_words
from ..flow import count_and_share
from ..over_time import assumptions_table, fates
from ..plots.course_plots import survival_curves, time_axis
from ..render.document import Heading, Part, Table
from ..render.numbers import column_format
from .facts import MOST_LISTED_VISITS, has_binary_outcome, has_events, n_at_step
from .pictures import pictures


def flow_over_time(over: RecordOverTime, with_outcomes: bool = True) -> list[Part]:
    """Account for every patient at each time, and perhaps count those with the outcome."""
    study, seen = over.records[-1].analysis.study, over.observed
    rows = []
    for time, by_arm in zip(over.times, fates(over), strict=True):
        for arm in (1, 0):
            counts = [by_arm[arm].sum(), *by_arm[arm]]
            counts += [seen.counts[arm, seen.times.searchsorted(time)]] * with_outcomes
            rows.append([f"{time:g}" * arm, study.arm_name(arm), *(f"{each:,}" for each in counts)])
    header = [verbatim(time_axis(over)), "Arm", "Analysed", "Had the event", "Left", "Survived"]
    header += ["With the outcome"] * with_outcomes
    parts: list[Part] = [
        Heading("Patients"),
        Table("The flow of patients up to each time", header, rows, "ll".ljust(len(header), "r")),
    ]
    entered = n_at_step(study, "entered")
    if entered > len(seen.ends):
        parts.append(
            f"The analysis leaves out {entered - len(seen.ends):,} of the {entered:,} patients."
        )
    return [*parts, *assumptions_table(over, header[0])]


def observed(over: RecordOverTime) -> list[Part]:
    """Give the outcome's mean in each arm, at baseline and at each visit."""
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
    return [
        Heading("What was observed"),
        "These means are of those who were measured, and are not adjusted. Those patients may"
        " differ between the arms, so a difference in the means need not be a treatment effect.",
        Table(
            f"Observed {study.outcome_name}, by arm and visit{some}",
            header,
            list(zip(*columns, strict=True)),
            "lrrrr",
        ),
    ]


def kaplan_meier(over: RecordOverTime) -> list[Part]:
    """Draw each arm's time to the event, if there is any event and the rows are still there."""
    analysis = over.records[-1].analysis
    if not (has_events(analysis) and analysis.has_rows):
        return []
    caption = "Kaplan-Meier curves of the time to the event."
    return pictures(partial(survival_curves, over=over), caption)


def times_and_windows(over: RecordOverTime) -> str:
    """Say when the outcome was taken."""
    by_window: dict[str, list[int]] = {}
    for position, (time, record) in enumerate(zip(over.times, over.records, strict=True)):
        landmark, words = record.analysis.study.landmark, ""
        if landmark is not None and landmark.window:
            before, after = np.abs(np.subtract(landmark.window, time))
            words = f" (the nearest visit from {before:g} before to {after:g} after)"
        by_window.setdefault(words, []).append(position)
    return "; ".join(times_in_words(over, own) + words for words, own in by_window.items())
