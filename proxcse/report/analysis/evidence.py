"""The report's middle: the estimates, their checks and the sensitivity analyses."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...core.caveats import Caveat, named, verbatim
from ...core.records import PARAMETERS, Analysis, Record
from ...diagnostics.averages import overlap_table, strength_table
from ...diagnostics.rules.all_caveats import caveats, comparator_caveats
from ...diagnostics.rules.formulas import formula_doubts
from ...inference.estimates import parameters
from ...inference.lee_bounds import effect_bounds, has_bounds, imbens_manski_interval
from ...inference.weak_proxies import has_weak_proxies
from ...inference.widening import WEAK_F
from ..agreement import checks_in_words, checks_tables, formulas_table, spare_z_in_words
from ..bounds import bounds_in_words
from ..comparison import UNTESTED
from ..estimate_tables import estimates_frame, weak_limits, with_interval
from ..other_estimands import other_estimands_frame
from ..plots.fit_plots import agreement_forest
from ..plots.love_plot import BALANCED, balance_plot, to_be_balanced
from ..render.document import Heading, Items, Part, Table
from ..render.numbers import column_format, fixed, pvalue, significant
from ..sensitivity import Sensitivity
from ..violations import KINDS, available, nearest, whole_of_z
from ..widened import is_unbounded
from ..words import Words
from .arguments import Arguments
from .facts import has_events, imputes_courses, is_divided, n_at_step
from .finding import effect_on
from .pictures import pictures

_SENSITIVITY = (
    "Each analysis takes one kind of violation, and seeks the size at which it would change the"
    " conclusion. Smaller violations of several kinds could do so together."
    " Whether one of that size is plausible is a matter of subject knowledge. None covers an"
    " outcome component that affects the event, or a hidden cause that the proxies miss."
)
_NO_ALLOWANCE = ". Its interval does not allow for the weak proxies"


def _table(title: str, record: Record, meanings: dict[str, str], arguments: Arguments) -> Table:
    """Return some of the rows that ``compare`` can show, each with what it means."""
    frame = estimates_frame(record, list(meanings), arguments.alpha)
    rows = []
    for name, row in frame.iterrows():
        # The standard error, where there is one, gives the same digits as in the finding.
        value, error = row["estimate"], row["se"]
        if not np.isfinite(error):
            value, error = row["upper"], (row["upper"] - row["lower"]) / 4
        write = column_format([value], [error], digits=2)
        test = "" if name in UNTESTED else pvalue(row["pvalue"])
        rows.append([str(name), with_interval(row, write), test, meanings[str(name)]])
    return Table(
        title, ["", f"Estimate ({arguments.level} interval)", "p", "Meaning"], rows, "lrrl"
    )


def _notes(record: Record, own: Sequence[Caveat] = ()) -> list[Part]:
    """Return a table's own caveats, and point to those that all the estimates share."""
    words = Words(record.analysis.study, plain=True)
    texts = words.notes(own)
    texts += ["See also the caveats under Finding."] * bool(words.notes(caveats(record)))
    return [Items(texts)] if len(texts) > 1 else list(texts)


def shows_weak_set(analysis: Analysis) -> bool:
    """Say whether the proxies have a weak direction that the effect's own interval leaves out."""
    if has_weak_proxies(analysis):
        return not analysis.method.widens_interval
    has_weak_direction = any(row["weakest_f"] < WEAK_F for row in strength_table(analysis).values())
    return analysis.study.needs_proxies and has_weak_direction


def estimates(record: Record, arguments: Arguments) -> list[Part]:
    """Give the parameters, and the weak-proxy set if the proxies call for it."""
    analysis = record.analysis
    study = analysis.study
    reference = study.arm_name(study.a_d)
    meanings = dict(
        zip(
            PARAMETERS,
            [
                "The difference of the two means",
                f"With the outcome component of {study.arm_name(1)}",
                f"With the outcome component of {study.arm_name(0)}",
                f"Under {reference}",
            ],
            strict=True,
        )
    )
    among = f"among those who would survive under {reference}"
    if not has_events(analysis):
        among = "among all the patients"
        del meanings["survival"]
    if not is_divided(analysis):
        meanings |= {f"psi_{arm}": f"Under {study.arm_name(arm)}" for arm in (1, 0)}
    for name, is_narrow in zip(PARAMETERS, parameters(analysis).too_narrow, strict=True):
        if is_narrow and name in meanings:
            meanings[name] += _NO_ALLOWANCE
    text = f"The means are of {study.outcome_name}, {among}."
    if arguments.null:
        text += " Every p-value in this report tests a difference of zero, and not the margin."
    own: list[Caveat] = []
    if shows_weak_set(analysis):
        meanings["weak"] = "Holds however weak the proxies are, under a linear model"
        own = weak_limits(analysis, arguments.alpha)[1]
    return [
        Heading("Estimates"),
        text,
        _table("The separable effect, and the means behind it", record, meanings, arguments),
        *_missing_information(record),
        *_notes(record, own),
    ]


def _missing_information(record: Record) -> list[Part]:
    if len(record.analysis.fits) == 1:
        return []
    fraction = parameters(record.analysis).missing_information[0]
    return [
        f"The fraction of missing information is {fraction:.2f}: about that share of the effect's"
        " variance is due to the missing values."
    ]


def bounds(record: Record, arguments: Arguments) -> list[Part]:
    """Say what a trial shows if the proxies are set aside."""
    analysis = record.analysis
    if not (has_bounds(analysis) and has_events(analysis)):
        return []
    estimate, _ = effect_bounds(analysis)
    write = column_format(estimate.values, estimate.se, digits=2)
    lower, upper = map(write, estimate.values)
    low, high = map(write, imbens_manski_interval(estimate, arguments.alpha))
    return [
        Heading("Without the proxies"),
        "Among patients who would survive in either arm, the"
        f" {effect_on(analysis)} is estimated to lie between {lower} and {upper}"
        f" ({arguments.level} interval {low} to {high}). "
        + " ".join(each.reader for each in bounds_in_words(analysis)),
    ]


def survival(record: Record, arguments: Arguments) -> list[Part]:
    """Give the effect on survival, and the familiar comparisons."""
    analysis = record.analysis
    if not has_events(analysis):
        return []
    questions = other_estimands_frame(analysis, arguments.alpha)["question"]
    rows = ["survival_effect", "survival_difference", "survivors_only"]
    if analysis.study.randomized:
        rows = ["survival_effect", "survivors_only"]
        rows += ["win_probability"] * (analysis.study.higher_is_better is not None)
    meanings = {row: questions[row][0].upper() + questions[row][1:] for row in rows}
    study = analysis.study
    text = (
        "The separable effect says nothing about who has the event, so read it beside the whole"
        f" treatment's effect on that. Each row sets {study.arm_name(1)} against"
        f" {study.arm_name(0)}."
    )
    return [
        Heading("The effect on survival, and other questions"),
        text,
        _table("Other comparisons of the arms", record, meanings, arguments),
        *_notes(record),
    ]


def agreement(record: Record, arguments: Arguments) -> list[Part]:
    """Set the estimate beside its formulas, its checks and the comparator."""
    analysis = record.analysis
    spare = spare_z_in_words(analysis)
    parts: list[Part] = [
        Heading("Do other estimates agree?"),
        "The estimate combines models of the outcome with weights. Below are the three"
        " identification formulas, each of which uses some of those, and any checks that refit"
        f" them by other models. {checks_in_words(analysis)} They can agree even if the proxies are"
        " weak or not valid. Each difference is from the reported estimate. It has no p-value if it"
        " is zero by algebra, or if a penalty or a split of the sample moves it."
        + (
            f" The test that the treatment proxies agree with each other gives {spare}."
            if spare
            else ""
        ),
        formulas_table(analysis, plain=True),
        *checks_tables(analysis, plain=True),
    ]
    if record.comparator is not None:
        meanings = {
            "comparator": "Treats the proxies as covariates, and assumes no hidden cause",
            "difference": "A small difference is no evidence that there is no hidden cause"
            + _NO_ALLOWANCE * has_weak_proxies(analysis),
        }
        parts.append(
            _table("The comparator, which assumes no hidden cause", record, meanings, arguments)
        )
    caption = f"The effect by each formula and check, with its {arguments.level} interval."
    parts += _notes(record, formula_doubts(analysis) + comparator_caveats(record))
    return parts + pictures(
        partial(agreement_forest, record=record, alpha=arguments.alpha), caption
    )


def proxies(record: Record, arguments: Arguments) -> list[Part]:
    """Describe the proxies' strength, and the weights' overlap and balance."""
    analysis = record.analysis
    study = analysis.study
    if not study.needs_proxies:
        return []
    strength, overlap = strength_table(analysis), overlap_table(analysis)
    groups = {
        "q0": f"All under {study.arm_name(study.a_d)}",
        "q1": f"Survivors under {study.arm_name(1 - study.a_d)}",
    }
    columns = [
        {
            "Patients": f"{row['n']:,.0f}",
            "Partial correlation of the proxies": fixed(strength[name]["correlation"], 2),
            "First-stage F": fixed(strength[name]["first_stage_f"], 1),
            "F in the weakest direction": fixed(strength[name]["weakest_f"], 1),
            "Effective patients after weighting": f"{row['effective_n']:,.0f}",
            "Range of the weights": f"{significant(row['min'])} to {significant(row['max'])}",
            "Negative weights": f"{row['negative_share']:.0%}",
        }
        for name, row in overlap.items()
    ]
    rows = [[key, *(column[key] for column in columns)] for key in columns[0]]
    if all(row["weakest_f"] == row["first_stage_f"] for row in strength.values()):
        rows = [row for row in rows if "weakest" not in row[0]]
    parts: list[Part] = [
        Heading("The proxies, overlap and balance"),
        "The proxies must be related to each other given the covariates: a first-stage F below"
        f" {WEAK_F:.0f} is weak. Each group below is weighted to resemble the population that it"
        " stands for. Some negative weights are normal for this method.",
        Table(
            "The proxies and the weights",
            ["", *(groups[name] for name in overlap)],
            rows,
            "l" + "r" * len(overlap),
        ),
    ]
    if imputes_courses(study) and n_at_step(study, "censored"):
        parts.append("These counts include the censored who survived in an imputation.")
    if not analysis.tables("balance"):
        return parts
    aimed, _ = to_be_balanced(analysis)
    before, after = (aimed.filter(like=stage).abs().max(axis=1) for stage in ("before", "after"))
    if after.notna().any():
        parts.append(
            "Among the outcome proxy and the covariates, the largest standardised difference is"
            f" {before.max():.2f} before weighting ({named(before.idxmax())}) and {after.max():.2f}"
            f" after it. Below {BALANCED} is usually thought small. The weights are not meant to"
            " balance the treatment proxy."
        )
        if analysis.is_adjusted:
            parts.append(
                "The differences before weighting already allow for the trial's chance imbalance at"
                " baseline, so they are not those of the raw data."
            )
    caption = "Standardised differences in the proxies and covariates, before and after weighting."
    return parts + pictures(partial(balance_plot, analysis=analysis), caption)


def sensitivity_in_words(records: Sequence[Record], alpha: float) -> str:
    """Say what the sensitivity analyses do, and what they leave out."""
    analyses = [record.analysis for record in records]
    if not any(analysis.study.needs_proxies for analysis in analyses):
        return (
            "Nobody had the event in this trial, so the result needs neither valid proxies nor a"
            " treatment that can be divided."
        )
    unbounded = [is_unbounded(analysis, alpha) for analysis in analyses]
    if all(unbounded):
        return "An unbounded interval leaves no conclusion for a sensitivity analysis to change."
    return _SENSITIVITY + " Effects whose interval is unbounded are left out." * any(unbounded)


def _assumed(analysis: Analysis) -> list[str]:
    """Return the kinds of sensitivity analysis whose assumption this fit makes."""
    unneeded = set() if analysis.study.needs_proxies else {"proxy", "outcome_proxy"}
    if not is_divided(analysis):
        unneeded.add("separability")
    return [name for name in KINDS if name not in unneeded]


def sensitivity_targets(analysis: Analysis, arguments: Arguments) -> list[tuple[str, str | None]]:
    """Return the kind and the ``of=`` of each sensitivity analysis that applies."""
    alpha, null = arguments.alpha, arguments.null
    if is_unbounded(analysis, alpha):
        return []
    targets: dict[str, list[str | None]] = {}
    for name in _assumed(analysis):
        if found := available(analysis, name):
            targets[name] = [each.name for each in found]
    if "proxy" in targets:
        targets["proxy"] = [whole_of_z(analysis)]
    if "missing" in targets:
        targets["missing"] = [nearest(available(analysis, "missing"), alpha, null).name]
    return [(name, target) for name, own in targets.items() for target in own]


def sensitivity(record: Record, arguments: Arguments) -> list[Part]:
    """Give each assumption's tipping point, and a plot of each kind."""
    found = [
        (KINDS[name], Sensitivity(record, name, None, target, arguments.alpha, arguments.null))
        for name, target in sensitivity_targets(record.analysis, arguments)
    ]
    parts: list[Part] = [
        Heading("Sensitivity to the assumptions"),
        sensitivity_in_words([record], arguments.alpha),
    ]
    if found:
        parts.append(Items([f"{kind.lead} {verbatim(each.sentence)}" for kind, each in found]))
    for kind in KINDS.values():
        first = next((each for own, each in found if own is kind), None)
        if kind.caption and first is not None and not np.isnan(first.tipping_point):
            parts += pictures(first.plot, kind.caption)
    return parts
