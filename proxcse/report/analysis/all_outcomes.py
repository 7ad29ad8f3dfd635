"""The report of a main table. Each fit gives its usual sections, and each part stands once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.caveats import verbatim, with_and
from ...core.records import JointRecord, Record, RecordOverTime, records_of
from ...diagnostics.rules.across_times import rows_in_words
from ...inference.estimates import parameters
from ...inference.joint_covariance import share_imputations
from ...inference.wald import Estimate
from ..main_table import equality_in_words, main_table, table_notes, writers_of
from ..plots.table_forest import table_forest
from ..render.document import Document, Heading, Part, with_numbers
from ..table_rows import rows_by_outcome, table_by_row
from ..words import Words
from . import by_row, courses, finding, methods, patients, question, tipping_table
from .arguments import Arguments
from .facts import has_events
from .pictures import pictures
from .sources import Citations, Source
from .stated_once import parts_once, texts_once


@dataclass(frozen=True, eq=False)
class _Fit:
    """One part of the table, with the report's ``arguments`` and its own margin in them."""

    name: str
    part: Record | RecordOverTime
    arguments: Arguments

    @property
    def records(self) -> tuple[Record, ...]:
        return records_of(self.part)

    @property
    def last(self) -> Record:
        return self.records[-1]

    @property
    def words(self) -> Words:
        return Words(self.last.analysis.study, plain=True)


def _once(fits: Sequence[_Fit], section: Callable[[_Fit], Sequence[Part]]) -> list[Part]:
    return parts_once({fit.name: fit.words.parts(section(fit)) for fit in fits})


def _sentences(fits: Sequence[_Fit], found: Callable[[_Fit], Sequence[str]]) -> list[str]:
    """Return what all the fits share first, so that it cannot seem to be about one of them."""
    by_name = {fit.name: list(map(fit.words, found(fit))) for fit in fits}
    shared = set.intersection(*map(set, by_name.values()))
    return sorted(texts_once(by_name), key=lambda text: text not in shared)


def _opening(joint: JointRecord, fits: Sequence[_Fit]) -> str:
    names = [verbatim(each.name) for each in rows_by_outcome(joint)]
    outcomes = f"The report has results for {with_and(names)}."

    def sentences(fit: _Fit) -> list[str]:
        return [
            finding.who_is_compared(fit.last),
            outcomes,
            finding.what_is_separated(fit.last, fit.arguments, "An outcome"),
        ]

    return " ".join(_sentences(fits, sentences))


def _against_zero(joint: JointRecord, frame: pd.DataFrame, rows: list[int], alpha: float) -> str:
    """Say which of these rows show an effect, and which arm that favours."""
    by_side: dict[str, list[int]] = {}
    for j in (j for j in rows if frame["adjusted_pvalue"].iloc[j] <= alpha):
        is_positive, study = frame["estimate"].iloc[j] > 0, joint.records[j].analysis.study
        side = "is positive" if is_positive else "is negative"
        if study.higher_is_better is not None:
            arm = study.arm_name(int(is_positive == study.higher_is_better))
            side = f"favours {verbatim(Words(study, plain=True)(arm))}"
        by_side.setdefault(side, []).append(j)
    allowing = f"At the {100 * alpha:g}% level"
    allowing += f", allowing for the {len(frame)} rows of the next table" * (len(frame) > 1)
    whose = "" if len(rows) == len(frame) else f" {rows_in_words(joint, rows)}"
    if not by_side:
        return (
            f"{allowing}, no effect{whose} is shown to differ from zero. The intervals say how"
            " large the effects may still be."
        )
    found = "; and ".join(f"{side} {rows_in_words(joint, own)}" for side, own in by_side.items())
    others = [j for j in rows if not any(j in own for own in by_side.values())]
    rest = f" It is not shown to differ from zero {rows_in_words(joint, others)}."
    return f"{allowing}, the effect {found}." + rest * bool(others)


def _verdicts(
    joint: JointRecord, fits: Sequence[_Fit], effects: Estimate, frame: pd.DataFrame
) -> str:
    found, rows = [], []
    for fit, span in zip(fits, joint.spans, strict=True):
        if fit.arguments.null:
            found.append(by_row.against_the_margin(joint, effects, span, fit.arguments))
        else:
            rows += [j for j in span if not effects.too_narrow[j]]
    if found:
        found.append("Every p-value tests a difference of zero, and not a margin.")
    if rows:
        found.insert(0, _against_zero(joint, frame, rows, fits[0].arguments.alpha))
    return " ".join(found)


def _finding(
    joint: JointRecord, fits: Sequence[_Fit], effects: Estimate, frame: pd.DataFrame
) -> list[Part]:
    arguments = fits[0].arguments
    draw = partial(
        table_forest,
        joint=joint,
        frame=frame,
        writers=writers_of(joint, frame),
        alpha=arguments.alpha,
    )
    found: list[Part] = [
        Heading("Finding"),
        f"{verbatim(_opening(joint, fits))} {_verdicts(joint, fits, effects, frame)}",
        main_table(joint, effects, frame, arguments.alpha, plain=True),
        *finding.listed_caveats(table_notes(joint, arguments.alpha, plain=True)),
    ]
    closing = pictures(draw, "The separable effect on each outcome.")
    words = fits[0].words
    assumed = _once(fits, lambda fit: finding.assumptions(fit.records))
    return [*words.parts(found), *assumed, *words.parts(closing)]


def _estimand(fit: _Fit) -> list[Part]:
    when = courses.times_and_windows(fit.part) if isinstance(fit.part, RecordOverTime) else None
    return question.estimand(fit.last, fit.arguments, when, fit.records)


def _flow(fit: _Fit) -> list[Part]:
    if isinstance(fit.part, Record):
        return patients.flow(fit.part)
    return courses.flow_over_time(fit.part, with_outcomes=False)


def _survival(joint: JointRecord, fits: Sequence[_Fit]) -> list[Part]:
    """Give survival once for the fits that have the same patients and events, by the first."""

    def course(fit: _Fit) -> str:
        studies = [record.analysis.study for record in fit.records]
        steps = ("entered", "censored", "had event")
        return repr([(each.a_d, [each.flow[step] for step in steps]) for each in studies])

    firsts = {course(fit): fit for fit in reversed(fits) if has_events(fit.last.analysis)}
    chosen = [fit for fit in fits if fit in firsts.values()]
    if not chosen:
        return []
    parts = tuple(fit.part for fit in chosen)
    is_alone = len(chosen) == 1 and isinstance(parts[0], RecordOverTime)
    names = (None,) if is_alone else tuple(fit.name for fit in chosen)
    own, arguments = JointRecord(names, parts, tuple(range(len(parts)))), fits[0].arguments
    text = (
        "The separable effects say nothing about who has the event, so read them beside the whole"
        " treatment's effect on that. The share surviving is that of the arm which defines the"
        " population."
    )
    lasts = [parameters(fit.last.analysis).values[-1] for fit in fits]
    if len(chosen) < len(fits) and not np.allclose(lasts, lasts[0]):
        text += (
            " Each outcome's analysis has its own estimates of these, and the table gives those of"
            f" {with_and(verbatim(fit.name) for fit in chosen)}."
        )
    columns = {n: by_row.of_each(own, n, arguments.alpha) for n in ("survival", "survival_effect")}
    title = f"The share surviving, and the effect on it, with {arguments.level} intervals"
    found: list[Part] = [
        Heading("Survival"),
        text,
        table_by_row(own, title, columns, is_of_outcomes=False),
    ]
    found += by_row.doubts_of_survival(own, arguments.alpha)
    curves = _once(chosen, lambda fit: _of_times(courses.kaplan_meier, fit))
    return fits[0].words.parts(found) + curves


def _of_times(section: Callable[[RecordOverTime], list[Part]], fit: _Fit) -> list[Part]:
    return section(fit.part) if isinstance(fit.part, RecordOverTime) else []


def _methods(joint: JointRecord, fits: Sequence[_Fit]) -> list[Part]:
    cite, analyses = Citations(), [record.analysis for record in joint.records]
    multiplicity = [
        "The p-values were adjusted for all the rows by the step-down max-t method"
        f" {cite(Source.WESTFALL)}, in normal draws with the estimates' joint covariance.",
        methods.simultaneous_in_words("rows"),
    ]
    is_together = len(fits) > 1 and share_imputations(analyses)

    def described(fit: _Fit) -> list[list[str]]:
        records = [_without_the_others(each, fits) if is_together else each for each in fit.records]
        design, bridges, missing, inference = methods.by_topic(
            records, multiplicity, cite, analyses
        )
        missing += [
            "One set of imputations served all the outcomes, and each helped to predict the others."
        ] * is_together
        return [design, bridges, missing, inference]

    topics = zip(*map(described, fits), strict=True)
    by_fit = (dict(zip(fits, topic, strict=True)) for topic in topics)
    paragraphs = [list(map(verbatim, _sentences(fits, each.__getitem__))) for each in by_fit]
    return fits[0].words.parts(methods.with_references(paragraphs, cite))


def _without_the_others(record: Record, fits: Sequence[_Fit]) -> Record:
    """Keep as auxiliary only what is so for every outcome, and so in no formula."""
    study, others = record.analysis.study, [fit.last.analysis.study.auxiliary or () for fit in fits]
    shared = tuple(name for name in study.auxiliary or () if all(name in own for own in others))
    return replace(
        record, analysis=replace(record.analysis, study=replace(study, auxiliary=shared))
    )


def report_of_table(
    joint: JointRecord, effects: Estimate, frame: pd.DataFrame, by_part: Sequence[Arguments]
) -> Document:
    """Return the report, given the effects, their ``summary_frame`` and each part's arguments."""
    arguments = by_part[0]
    joint = joint.edited(arguments.applied_to)
    fits = list(map(_Fit, map(str, joint.names), joint.parts, by_part))
    words = fits[0].words
    parts = [
        *_finding(joint, fits, effects, frame),
        *_once(fits, _estimand),
        *_once(fits, _flow),
        *_once(fits, lambda fit: patients.at_baseline(fit.last.analysis.study)),
        *_survival(joint, fits),
        *_once(fits, partial(_of_times, courses.observed)),
        *words.parts(by_row.bounds_table(joint, arguments)),
        *words.parts(by_row.checks_table(joint, arguments)),
        *words.parts(filter(None, [equality_in_words(joint, effects)])),
        *words.parts(tipping_table.tipping_points(joint, by_part)),
        *_methods(joint, fits),
        *_once(fits, lambda fit: methods.reproducing(methods.most_imputed(fit.records), arguments)),
    ]
    arms = with_and(
        dict.fromkeys(verbatim(f.words(f.last.analysis.study.arm_name(1))) for f in fits)
    )
    title = arguments.text("title", f"The separable effects of {arms}")
    return Document(words(title), with_numbers(parts))
