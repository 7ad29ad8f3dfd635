"""The report's first section, which must be safe to read alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.caveats import Caveat, all_named
from ...core.records import Analysis, Record, Study
from ...diagnostics.rules.caveats import caveats
from ...diagnostics.rules.imputed import ASSUMPTIONS
from ...diagnostics.rules.proxies import further_cause, weak_proxies
from ...diagnostics.rules.warnings import fit_warnings
from ...inference.bounds import has_bounds
from ..estimate_tables import bounds_limits, estimates_frame, exponentiated, weak_limits
from ..render.document import Heading, Items, Part
from ..render.numbers import column_format
from ..words import Words
from .arguments import Arguments
from .question import event_in_words, time_in_words


def is_weak(analysis: Analysis) -> bool:
    """Say whether the proxies are too weak for the usual interval to lead."""
    return bool(weak_proxies(analysis) or further_cause(analysis))


def opening(record: Record, arguments: Arguments, time: str | None = None) -> str:
    """Say who is compared, on what, and when."""
    study = record.analysis.study
    kind = "a randomized trial" if study.randomized else "an observational study"
    return (
        f"This analysis of {len(record.index):,} patients in {kind} compares {study.arm_name(1)}"
        f" with {study.arm_name(0)}. The outcome is {study.outcome_name} (time:"
        f" {time_in_words(study, arguments, time, with_window=False)}). It exists only for"
        f" survivors, who are those without the event by then ({event_in_words(study, arguments)})."
        " The effect is that of the part of the treatment that does not act on survival."
    )


def _effect_in_words(record: Record, arguments: Arguments) -> str:
    analysis, study = record.analysis, record.analysis.study
    frame = estimates_frame(record, ["cse"], arguments.alpha)
    row = frame.iloc[0]
    if np.isnan(row["estimate"]):
        return "The effect could not be estimated."
    write = column_format([row["estimate"]], [row["se"]], digits=2)
    is_binary = np.isin(analysis.fits[0].units.outcome, (0, 1)).all()
    effect = f"effect on {'the proportion with' if is_binary else 'mean'} {study.outcome_name}"
    among = f"patients who would survive under {study.arm_name(study.a_d)}"

    def limits(lower: float, upper: float, judged: bool = True) -> str:
        includes = "includes" if lower <= arguments.null <= upper else "excludes"
        verdict = f", which {includes} {arguments.null_in_words}"
        return f"{write(lower)} to {write(upper)}{verdict * judged}"

    if not is_weak(analysis):
        text = (
            f"Among {among}, the estimated {effect} is {write(row['estimate'])} ({arguments.level}"
            f" interval {limits(row['lower'], row['upper'])})."
        )
        if study.log_base:
            ratios = exponentiated(frame, study).iloc[0][["estimate", "lower", "upper"]]
            text += " That is a ratio of geometric means of {:.3g} ({:.3g} to {:.3g}).".format(
                *ratios
            )
        return text

    (lower, upper), doubts = weak_limits(analysis, arguments.alpha)
    weak_set = f"A {arguments.level} interval that allows for their weakness"
    if np.isnan(lower):
        weak_set = " ".join(each.reader for each in doubts)
    elif np.isinf([lower, upper]).any():
        weak_set += " is unbounded, so it leaves any effect open."
    else:
        weak_set += f" runs from {limits(lower, upper)}."
    sentences = [f"The proxies are too weak for the usual estimate of the {effect} among {among}."]
    sentences.append(weak_set)
    if has_bounds(analysis):
        sentences.append(
            "Without the proxies, and if the arm with more survivors harms nobody's survival, the"
            f" effect among those who would survive in either arm has the {arguments.level}"
            f" interval {limits(*bounds_limits(analysis, arguments.alpha))}."
        )
    sentences.append(
        f"The usual estimate is {write(row['estimate'])}, but its interval"
        f" ({limits(row['lower'], row['upper'], judged=False)}) may be too narrow."
    )
    return " ".join(sentences)


def _survival_in_words(record: Record, arguments: Arguments) -> str:
    row = 100 * estimates_frame(record, ["survival_effect"], arguments.alpha).iloc[0]
    # An older file's figure may be biased, and is then shown only beside its caveat.
    if not row["se"] > 0 or "survival_effect" in record.analysis.gaps.questions:
        return ""
    # Outside a trial, it rests on the same proxies.
    is_doubtful = is_weak(record.analysis) and not record.analysis.study.randomized
    if is_doubtful or max(-row["lower"], row["upper"]) > 100:
        return " The effect on survival could not be estimated to any useful precision."
    return (
        f" The whole treatment's estimated effect on survival is {row['estimate']:+.1f} percentage"
        f" points ({arguments.level} interval {row['lower']:+.1f} to {row['upper']:+.1f})."
    )


def _counted(studies: Sequence[Study], step: str) -> bool:
    return any(any(study.flow[step].values()) for study in studies if study.flow)


def _of_the_design(analysis: Analysis) -> list[str]:
    study = analysis.study
    if not study.needs_proxies:
        return ["The arms were randomized, and the table holds everyone who was."]
    found = []
    if not analysis.fits[0].cohort.alive.all() or study.terms["XT"]:
        found.append("The treatment can be divided into a part that acts on survival and the rest.")
    driven = "survival" if study.randomized else "the treatment or survival"
    found.append(
        f"The proxies are valid, and reflect every hidden cause that drives both {driven} and the"
        " outcome."
    )
    if not study.randomized:
        found.append("Nothing else that was not measured decided who was treated.")
    elif analysis.is_adjusted:
        found.append("The data hold everyone who was randomized.")
    arms = "have survived in" if study.randomized else "have been, and have survived, in"
    return [*found, f"Every kind of patient who counts could {arms} either arm (positivity)."]


def _of_the_losses(analyses: Sequence[Analysis]) -> list[str]:
    studies = [analysis.study for analysis in analyses]
    study, landmark, found = studies[-1], studies[-1].landmark, []
    leavers = landmark and landmark.leavers
    if _counted(studies, "censored") and not leavers:
        given = ", once the weights are allowed for" * (study.weights is not None)
        if landmark is not None and landmark.censoring is not None:
            given = f", given {all_named(landmark.censoring_terms)}" * bool(
                landmark.censoring_terms
            )
        found.append(f"Being censored is unrelated to the event and to the outcome{given}.")
    if _counted(studies, "dropped"):
        found.append("Those who were dropped for missing values are like those who were analysed.")
    if any(len(analysis.fits) > 1 for analysis in analyses):
        assumed = ASSUMPTIONS[leavers] if leavers else "values are missing at random"
        found.append(f"The imputation is right to suppose that {assumed}.")
    return found


def trust(records: Sequence[Record], found: Sequence[Caveat]) -> list[Part]:
    """List the estimates' caveats, and then what they assume."""
    analyses = [record.analysis for record in records]
    study = analyses[-1].study
    points = Words(study, plain=True).notes(found)
    if study.landmark and study.landmark.n_warnings:
        points.append(
            "Building the table of patients from their visits drew warnings about the data"
            f" ({study.landmark.n_warnings} in all), which the analyst should confirm are harmless."
        )
    parts: list[Part] = []
    if points:
        doubts = "The fit's automatic checks raised doubts, which come first below. "
        lead = doubts * any(map(fit_warnings, records))
        parts += [f"{lead}These caveats apply throughout this report.", Items(points)]
    quiet = "None of the fit's automatic checks raised a warning. " * (not points)
    return [
        *parts,
        f"{quiet}The result rests on these assumptions, which the data cannot confirm.",
        Items(_of_the_design(analyses[-1]) + _of_the_losses(analyses)),
    ]


def finding(record: Record, arguments: Arguments) -> list[Part]:
    """Say what was found, and how far to trust it."""
    return [
        Heading("Finding"),
        opening(record, arguments),
        _effect_in_words(record, arguments) + _survival_in_words(record, arguments),
        *trust([record], caveats(record)),
    ]
