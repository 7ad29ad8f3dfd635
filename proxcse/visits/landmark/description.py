"""What a call of ``landmark`` notes on its table, so that a report can say it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.caveats import Caveat
from ...core.records import Landmark, Study
from ...data.columns import decoded
from ..tables.schedule import DAYS_IN, Schedule
from ..tables.study_tables import StudyTables
from .ipcw import CensoringModel
from .post_baseline import earlier_name

_ABOUT_THE_WEIGHTS = ("censoring model", "extreme censoring weights")
_RECORD_IS_GONE = Caveat.fact(
    "no record of the weights",
    "Nothing records how the censoring weights were made, or what their checks found. The effect"
    " may be biased if patients left after a bad visit.",
    "The table from landmark has that record in its attrs, which a merge, a join or a CSV file"
    " drops. To keep it, list further columns in baseline=, or set joined.attrs = table.attrs.",
)


def description(
    tables: StudyTables,
    schedule: Schedule,
    *,
    time: str | None,
    followup: str,
    status: str,
    event_values: Sequence[Any],
    censoring: CensoringModel | None,
) -> Landmark:
    """Return the record of a call."""
    clock, is_unit = clock_name(schedule, str(time or followup))
    has_window = time is not None and schedule.before + schedule.after > 0
    earlier = {}
    for name in map(str, tables.outcomes):
        earlier[f"{name}_0"] = {"outcome": name, "time": ""}
        for each in schedule.earlier:
            earlier[earlier_name(name, each)] = {"outcome": name, "time": f"{each:.10g}"}
    caveats = (replace(caveat, who="") for _, caveat in tables.warnings)
    terms = censoring.terms if censoring else ()
    return Landmark(
        time=f"{clock}{' =' * (not is_unit)} {schedule.at:g}",
        window=(schedule.at - schedule.before, schedule.at + schedule.after) * has_window,
        status=str(status),
        event_values=tuple(str(decoded(value)) for value in event_values),
        censoring=censoring.kind if censoring else None,
        censoring_terms=tuple(":".join(term) for term in terms),
        censoring_factors=terms or None,
        earlier=earlier,
        caveats=tuple(dict.fromkeys(caveats)),
    )


def clock_name(schedule: Schedule, column: str) -> tuple[str, bool]:
    """Return the times' unit if that is known, or else their column's name, and which it is."""
    unit = "day" if schedule.unit != "numbers" else column.lower().removesuffix("s")
    return (unit, True) if unit in DAYS_IN else (column, False)


def note_on(table: pd.DataFrame, record: Landmark) -> None:
    """Keep the record in the table's ``attrs``, as plain values that Parquet can hold."""
    total = float(table["weight"].sum()) if record.censoring else 0.0
    table.attrs["landmark"] = {"record": asdict(record), "total weight": total}


def with_its_record(study: Study, data: Any) -> Study:
    """Add what ``landmark`` noted on the table.

    Its warnings hold for any model of the table, and the rest for its own outcome and event.
    """
    record = _noted(data)
    if record is None:
        return _without_a_record(study)
    if study.weights is None:
        caveats = tuple(each for each in record.caveats if each.code not in _ABOUT_THE_WEIGHTS)
        record = replace(record, caveats=caveats)
    outcomes = {row["outcome"] for row in record.earlier.values()}
    if study.variables["D"] != ("event",) or outcomes.isdisjoint(study.variables["Y"]):
        return study.with_caveats(record.caveats)
    # Weights that were changed afterwards are no longer those of the censoring model alone.
    total = np.nan
    if study.weights == "weight" and "weight" in data:
        total = pd.to_numeric(data["weight"], errors="coerce").sum()
    if not np.isclose(total, data.attrs["landmark"]["total weight"]):
        record = replace(record, censoring=None, censoring_terms=(), censoring_factors=None)
    return replace(study, landmark=record)


def _without_a_record(study: Study) -> Study:
    """Say that the record is gone, if the censored have weights of zero as ``landmark`` gives."""
    has_censored = study.flow is not None and any(study.flow["censored"].values())
    is_weighted = any(each.code == "zero weights" for each in study.caveats)
    return study.with_caveats([_RECORD_IS_GONE] * (has_censored and is_weighted))


def _noted(data: Any) -> Landmark | None:
    """Return the record, unless the ``attrs`` hold none that this release wrote."""
    try:
        noted = data.attrs["landmark"]["record"]
        lists = {key: tuple(value) for key, value in noted.items() if isinstance(value, list)}
        caveats = tuple(Caveat(**each) for each in noted["caveats"])
        factors = tuple(map(tuple, noted.get("censoring_factors") or ())) or None
        return Landmark(**noted | lists | {"caveats": caveats, "censoring_factors": factors})
    except (AttributeError, KeyError, TypeError):
        return None
