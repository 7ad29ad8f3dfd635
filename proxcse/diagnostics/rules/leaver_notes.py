"""What a fit from the visits assumed of patients after their last outcome, and of how many."""

from __future__ import annotations

from collections.abc import Sequence

from ...core.caveats import named
from ...core.records import Analysis
from ...imputation.reference_based import AT_RANDOM, COPY, INCREMENTS, JUMP, LEAVERS

_COURSES = {
    JUMP: "lose the treatment's effect on the outcome at once",
    COPY: "go on as controls with the same history would",
    INCREMENTS: "keep the effect that they had reached, and then change as controls do",
}


def leavers_column(analysis: Analysis) -> str | None:
    """Name the column that gave each patient's assumption, if one did."""
    landmark = analysis.study.landmark
    leavers = landmark and landmark.leavers
    return f"the column {named(leavers)}" if leavers and leavers not in LEAVERS else None


def has_own_rule(analyses: Sequence[Analysis]) -> bool:
    """Say whether the outcome's term gives the missing values, so that none is imputed."""
    studies = [each.study for each in analyses]
    landmark = studies[-1].landmark
    outcomes = {row["outcome"] for row in landmark.earlier.values()} if landmark else set()
    filled = [each.filled_from.get(name, ()) for each in studies for name in each.variables["Y"]]
    rows = [row for each in analyses for table in each.tables("imputed") for row in table.values()]
    return any(map(outcomes.intersection, filled)) and not any(row["outcomes"] for row in rows)


def under_each(analysis: Analysis, arm: int) -> dict[str, int]:
    """Count, by assumption, an arm's patients whose outcomes had stopped before the fit's time."""
    rows = [table[analysis.study.labels[arm]] for table in analysis.tables("imputed")[:1]]
    return {each: int(row[each]) for row in rows for each in LEAVERS if row.get(each)}


def references_used(analyses: Sequence[Analysis]) -> list[str]:
    """Return the assumptions other than at random that some of these times made."""
    landmark = analyses[-1].study.landmark
    used = {phrase for each in analyses for phrase in under_each(each, 1)}
    return [each for each in _COURSES if each in used or (landmark and landmark.leavers == each)]


def assumed_in_words(analyses: Sequence[Analysis]) -> str:
    """Return a clause that says what the imputation of the courses supposed."""
    used = references_used(analyses)
    if not used:
        return (
            "leaving or missing a visit says nothing more about patients' courses than the baseline"
            " and the visits that were seen"
        )
    courses = ", or ".join(f"{_COURSES[each]} ({each})" for each in used)
    column = leavers_column(analyses[-1])
    who = "treated patients" + f" whom {column} marks" * bool(column)
    return f"after their last visit, {who} {courses}, and that all else is missing {AT_RANDOM}"


def counts_in_words(analysis: Analysis) -> str:
    """Return a further sentence that counts each assumption, unless all are at random."""
    by_arm = [
        ", ".join(f"{each} for {count:,}" for each, count in counts.items())
        + f" under {analysis.study.arm_name(arm)}"
        for arm in (1, 0)
        if (counts := under_each(analysis, arm))
    ]
    if not (by_arm and references_used([analysis])):
        return ""
    return f" Of those whose outcomes had stopped, the assumption was {'; and '.join(by_arm)}."
