"""The report's sections that have a line for each time, or for each outcome and time."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ...core.caveats import Caveat
from ...core.records import Analysis, JointRecord, Record
from ...diagnostics.averages import strength_table
from ...diagnostics.rules.across_times import rows_in_words
from ...diagnostics.rules.all_caveats import comparator_caveats
from ...diagnostics.rules.disagreement import verdicts
from ...diagnostics.rules.imputed import imputed_counts
from ...inference.estimates import parameters
from ...inference.lee_bounds import has_bounds
from ...inference.multiplier_bootstrap import simultaneous_limits
from ...inference.wald import Estimate
from ...inference.widening import WEAK_F
from ..bounds import bounds_in_words
from ..estimate_tables import estimates_frame, with_interval
from ..other_estimands import survival_effect_doubt
from ..render.document import Heading, Items, Part
from ..render.numbers import column_format, fixed
from ..table_rows import notes_of_rows, rows_by_outcome, table_by_row
from .arguments import Arguments
from .facts import has_events


def intervals(frame: pd.DataFrame) -> list[str]:
    """Write each estimate with its interval, all with one number of decimals."""
    write = column_format(frame["upper"], (frame["upper"] - frame["lower"]) / 4, digits=2)
    return [with_interval(row, write) for _, row in frame.iterrows()]


def of_each(joint: JointRecord, name: str, alpha: float) -> list[str]:
    """Return one of the estimates that ``compare`` can show, for each row."""
    cells: dict[int, str] = {}
    for outcome in rows_by_outcome(joint):
        frames = (estimates_frame(joint.records[j], [name], alpha) for j in outcome.positions)
        cells |= zip(outcome.positions, intervals(pd.concat(frames)), strict=True)
    return [cells[j] for j in sorted(cells)]


def against_the_margin(
    joint: JointRecord, effects: Estimate, rows: Sequence[int], arguments: Arguments
) -> str:
    """Judge some rows by the simultaneous intervals, where those hold."""
    limits, null = simultaneous_limits(effects, arguments.alpha), arguments.null_in_words
    sides = {"above": limits[:, 0] > arguments.null, "below": limits[:, 1] < arguments.null}
    found = [
        f"{side} {null} {rows_in_words(joint, positions)}"
        for side, lies in sides.items()
        if (positions := [j for j in rows if lies[j] and not effects.too_narrow[j]])
    ]
    is_alone = joint.names == (None,)
    several = "the several times" if is_alone else "all the rows"
    allowing = f"Allowing for {several}, the" if len(limits) > 1 else "The"
    if found:
        return f"{allowing} intervals place the effect {', and '.join(found)}."
    where = "at any time" if is_alone else rows_in_words(joint, rows)
    where += " at which the proxies are strong" * bool(is_alone and effects.too_narrow.any())
    return f"{allowing} intervals do not rule out {null} {where}."


def doubts_of_survival(joint: JointRecord, alpha: float) -> list[str]:
    """Say in which rows the interval of the effect on survival may not hold."""

    def doubts(record: Record) -> list[Caveat]:
        clause = survival_effect_doubt(record.analysis, alpha)
        text = f"The effect on survival is in doubt: {clause}."
        return [Caveat.fact("survival in doubt", text)] * bool(clause)

    return notes_of_rows(joint, doubts, every_wording=True)


def what_bounds_assume(joint: JointRecord) -> str:
    """Say that, and how their effect relates to the separable one."""

    def notes(record: Record) -> list[Caveat]:
        return bounds_in_words(record.analysis) if has_bounds(record.analysis) else []

    return " ".join(notes_of_rows(joint, notes, every_wording=True))


def bounds_table(joint: JointRecord, arguments: Arguments) -> list[Part]:
    """Say what a trial shows if the proxies are set aside."""
    if not any(has_bounds(each.analysis) and has_events(each.analysis) for each in joint.records):
        return []
    columns = {f"{arguments.level} interval": of_each(joint, "bounds", arguments.alpha)}
    title = "Bounds on the effect among those who would survive in either arm"
    return [
        Heading("Without the proxies"),
        what_bounds_assume(joint),
        table_by_row(joint, title, columns),
    ]


def _routes_in_brief(analysis: Analysis) -> str:
    judged = [each for each in verdicts(analysis) if each.is_judged]
    return f"{sum(each.flagged for each in judged)} of {len(judged)}" if judged else "not checked"


def checks_table(joint: JointRecord, arguments: Arguments) -> list[Part]:
    """Give each row's strength of the proxies, its missing information and its other estimates."""
    analyses = [record.analysis for record in joint.records]
    strengths = (min(row["first_stage_f"] for row in strength_table(a).values()) for a in analyses)
    columns = {"First-stage F": [fixed(each, 1) for each in strengths]}
    # Only a fit from the visits counts these.
    if all(a.tables("imputed") or len(a.fits) == 1 for a in analyses):
        columns["Outcomes imputed"] = [f"{imputed_counts(a)['outcomes']:,.0f}" for a in analyses]
    columns |= {
        "Missing information": [fixed(parameters(a).missing_information[0], 2) for a in analyses],
        "Checks that disagree": list(map(_routes_in_brief, analyses)),
    }
    text = (
        "The proxies must be related to each other given the covariates: a first-stage F below"
        f" {WEAK_F:.0f} is weak. The checks estimate each effect by other models. They"
        " count only where they could be fitted and tested, and can agree even if the proxies are"
        " weak or not valid."
    )
    if any(record.comparator for record in joint.records):
        columns["comparator"] = of_each(joint, "comparator", arguments.alpha)
        text += " The comparator estimate assumes no hidden cause."
    notes = notes_of_rows(joint, comparator_caveats)
    title = "Checks at each time" if joint.names == (None,) else "Checks of each effect"
    return [
        Heading("Checks"),
        text,
        table_by_row(joint, title, columns),
        *[Items(notes)] * bool(notes),
    ]
