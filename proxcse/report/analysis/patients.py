"""Who was analysed, and what was recorded of them in each arm."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...core.caveats import level_of, named, verbatim
from ...core.records import Analysis, Record, Study
from ..flow import count_and_share, flow_frame
from ..render.document import Heading, Part, Table
from ..render.numbers import column_format
from ..words import Words
from .arguments import Arguments
from .facts import has_events, imputes_courses, n_at_step

_FLOW = {
    "entered": "Entered",
    "left out": "Outside the analysis set",
    "censored": "Censored",
    "had event": "Had the event",
    "survived": "Survived",
    "dropped": "Dropped for missing values",
    "analysed": "Analysed",
    "imputed": "Analysed with imputed values",
}
_ALWAYS_COUNTED = ("entered", "had event", "survived", "analysed")
_ARMS = (1, 0)

_Row = Mapping[str, Any]


def flow(record: Record) -> list[Part]:
    """Account for every patient in the data."""
    study = record.analysis.study
    counts = flow_frame(study)
    arms = {study.labels[arm]: study.arm_name(arm) for arm in (0, 1)}
    header = ["", *(arms.get(arm, level_of(study.terms["A"][0], arm)) for arm in counts), "All"]
    labels = study.name_labels or {}
    rows = [
        [
            verbatim(Words(study).ours(step)) if step in labels else name,
            *(f"{count:,}" for count in (*counts.loc[step], counts.loc[step].sum())),
        ]
        for step, name in _FLOW.items()
        if step in _ALWAYS_COUNTED or counts.loc[step].any()
    ]
    parts: list[Part] = [
        Heading("Patients"),
        Table("The flow of patients", header, rows, "l".ljust(len(header), "r")),
    ]
    if "flow" in record.analysis.unavailable:
        parts.append("These results count only the patients who were analysed.")
    if n_at_step(study, "censored"):
        fate = "The analysis leaves them out."
        if imputes_courses(study):
            fate = "Their courses were imputed, so they are among the analysed."
        parts.append(f"Of the censored, it is not known whether they had the event. {fate}")
    return parts


def _described(row: _Row) -> list[str]:
    """Return a name, and each arm's mean and SD or its count and share."""
    name = named(row["variable"])
    if "n_levels" in row:
        return [f"{name} ({row['n_levels']:,} levels)", "", ""]
    if row["binary"]:
        name += f": {level_of(row['variable'], row['level'])}" if "level" in row else ""
        shares = [(row[f"n_{arm}"], row[f"mean_{arm}"]) for arm in _ARMS]
        return [f"{name}, number (%)", *(count_and_share(n, p) if n else "" for n, p in shares)]
    pairs = [(row[f"mean_{arm}"], row[f"sd_{arm}"]) for arm in _ARMS]
    write = column_format((mean for mean, _ in pairs), (sd for _, sd in pairs))
    return [f"{name}, mean (SD)", *(f"{write(mean)} ({write(sd)})" for mean, sd in pairs)]


def _counts(name: str, row: _Row, *keys: str) -> list[str]:
    return [name, *(f"{sum(row[f'{key}_{arm}'] for key in keys):,}" for arm in _ARMS)]


def _by_arm(title: str, study: Study, rows: Sequence[Sequence[str]]) -> Table:
    return Table(title, ["", *map(study.arm_name, _ARMS)], rows, "lrr")


def _recorded(study: Study) -> list[_Row]:
    """Return the stored rows, unless they describe data that the analyst had imputed."""
    return [] if study.is_pooled else list((study.characteristics or {}).values())


def at_baseline(study: Study) -> list[Part]:
    """Describe the proxies and the baseline covariates, as they were recorded."""
    recorded = _recorded(study)[:-1]
    if not recorded:
        return []
    rows = [_counts("Patients", recorded[0], "n", "missing")]
    for row, following in zip(recorded, [*recorded[1:], None], strict=True):
        rows.append(_described(row))
        is_last = following is None or following["variable"] != row["variable"]
        if is_last and (row["missing_0"] or row["missing_1"]):
            rows.append(_counts(f"{named(row['variable'])}, missing", row, "missing"))
    return [_by_arm("The analysed patients at baseline, before any weighting", study, rows)]


def _outcomes(analysis: Analysis) -> list[Part]:
    study = analysis.study
    recorded = _recorded(study)
    if not recorded:
        return []
    row = recorded[-1]
    whose, missing = "survivors" if has_events(analysis) else "patients", "Missing"
    if imputes_courses(study) and n_at_step(study, "censored"):
        # The stored row counts them with the survivors, though some will have had the event.
        whose, missing = "patients who had no known event", "Missing, or censored"
    rows = [_counts("Observed", row, "n"), _counts(missing, row, "missing"), _described(row)]
    parts: list[Part] = [_by_arm(f"The observed outcomes of the analysed {whose}", study, rows)]
    if study.needs_proxies:
        parts.append(
            "Those who were measured may differ in kind between the two arms, so a"
            " difference between them need not be an effect of the treatment."
        )
    return parts


def patients(record: Record, arguments: Arguments) -> list[Part]:
    """Account for every patient in the data, and describe those who were analysed."""
    study = record.analysis.study
    return [*flow(record), *at_baseline(study), *_outcomes(record.analysis)]
