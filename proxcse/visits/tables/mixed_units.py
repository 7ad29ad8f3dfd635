"""Signs that one column of values holds several parameters, or several units."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray
from ...core.caveats import verbatim
from ...data.frames import listing
from .adam_flags import PARAMETER_CODES
from .patient_rows import PatientRows
from .study_tables import StudyTables, quoted
from .visit_table import Visits

# These are sure to be the unit of the table's values. The others may be another column's.
_UNIT_OF_VALUES = re.compile(r"AVALU|[A-Z]{2}STRESU|unit_concept_id|valueuom", re.IGNORECASE)
_UNIT_COLUMN = re.compile(r"units?|uom|ORRESU", re.IGNORECASE)
_UNIT = re.compile(r".+/([dmuµμ]?l|min|mol|m2|mm3)|kg|lbs?|[muµμ]?g|[cm]m|in|°[cf]|%|mmhg|kpa")
_VALUE_COLUMN = re.compile(r"aval|value|result|.*resn", re.IGNORECASE)
_PARAMETER_COLUMN = re.compile(
    r"(lab|[a-z]{2})?[ _.]?"
    r"(param(eter)?|test|analyte|item|variable|measure|concept|loinc|instrument|questionnaire)"
    r"[ _.]?(name|code|cd|label|type)?",
    re.IGNORECASE,
)
_FEWEST_ROWS = 10
_MOST_LEVELS = 50
_FIRST_ROWS = 1_000
# Two kinds of row hold different things if their medians are this many quartile ranges apart.
_APART = 2.0
# Values in two units differ by a factor, and the smallest in common use is 1.6.
_LEAST_FACTOR = 1.5
# In standard deviations of a count. A table may have a hundred columns to try.
_BEYOND_CHANCE = 4
# Kinds that come once a visit, in any order, repeat at most half as often as by chance.
_TURNS = 0.6


def check_one_quantity(tables: StudyTables, visits: Visits, name: str) -> None:
    """Refuse a column whose rows are not all of one thing, or warn if they only seem not to be."""
    table, frame = visits.table, visits.table.frame
    recorded, is_the_value = visits.recorded(name), _holds_the_values(tables, name)
    own = (name, *(table.parameter or ()))
    labels = [each for each in frame.columns[~frame.columns.duplicated(False)] if each not in own]
    # Text names a mixture better than a number that happens to go with it.
    for label in sorted(labels, key=lambda each: pd.api.types.is_numeric_dtype(frame[each])):
        if not _could_tell_apart(frame[label], is_the_value):
            continue
        kinds = _kinds(frame[label], recorded)
        if kinds.nunique() < 2:
            continue
        is_unit = _are_units(visits, name, str(label), kinds, is_the_value)
        if is_unit or (is_the_value and _are_parameters(visits, name, str(label), kinds)):
            levels = listing(frame[label][(kinds.notna() & ~kinds.duplicated()).to_numpy()])
            remedy = f"Pass parameter=({label!r}, {name!r}), and use the codes as names."
            if is_unit or table.parameter is not None:
                remedy = "Convert to one unit, and label it so." if is_unit else "Keep one kind."
            what = "units" if is_unit else "parameters"
            if _is_said_by_a_standard(table, name, str(label), is_unit):
                raise ValueError(f"{name!r} mixes the {what} {levels} of {label!r}. {remedy}")
            tables.warn(
                "mixed values",
                f"{quoted(name)} seems to mix the {what} {verbatim(levels)} of {quoted(label)}.",
                remedy,
                UserWarning,
            )
            return


def _is_said_by_a_standard(table: PatientRows, name: str, label: str, is_unit: bool) -> bool:
    """Say whether the column ``label`` is by definition the unit, or the code, of these values."""
    if is_unit:
        is_standard = _UNIT_OF_VALUES.fullmatch(label)
    else:
        is_standard = PARAMETER_CODES.fullmatch(label) if table.parameter is None else None
    return bool(is_standard and (name in table.codes or _VALUE_COLUMN.fullmatch(str(name))))


def _could_tell_apart(cells: pd.Series, is_the_value: bool) -> bool:
    """Rule out most columns by their name or their first rows, which keeps a large table quick."""
    name = str(cells.name)
    if _UNIT_COLUMN.search(name) or _UNIT_OF_VALUES.fullmatch(name) or PARAMETER_CODES.match(name):
        return True
    first = _kinds(cells.iloc[:_FIRST_ROWS], np.ones(min(len(cells), _FIRST_ROWS), dtype=bool))
    labels = first.cat.categories
    return len(labels) < _MOST_LEVELS and (is_the_value or all(map(_UNIT.fullmatch, labels)))


def _kinds(cells: pd.Series, rows: BoolArray) -> pd.Series:
    """Return these rows' labels without their case and spaces, and NaN elsewhere."""
    try:
        codes, labels = pd.factorize(cells[rows])
    except (TypeError, NotImplementedError):
        # A column of lists labels nothing.
        return pd.Series(pd.Categorical([]))
    plain = [str(label).replace(" ", "").casefold() or None for label in labels[:_MOST_LEVELS]]
    kinds = pd.Categorical([*plain, None])
    everywhere = np.full(len(cells), -1)
    everywhere[rows] = kinds.codes[np.minimum(codes, len(plain))]
    return pd.Series(pd.Categorical.from_codes(everywhere, kinds.categories))


def _holds_the_values(tables: StudyTables, name: str) -> bool:
    """Say whether the table's codes and units are about this column, and not about another."""
    table = tables.visits
    if table.parameter is None:
        return name in tables.changing
    return name in table.codes or name == table.parameter[1]


def _are_units(visits: Visits, name: str, label: str, kinds: pd.Series, is_the_value: bool) -> bool:
    if _UNIT_OF_VALUES.fullmatch(label):
        return is_the_value
    if not all(map(_UNIT.fullmatch, kinds.cat.categories)):
        return is_the_value and bool(_UNIT_COLUMN.search(label)) and _apart(visits, name, kinds)
    whose = _UNIT_COLUMN.sub("", label).strip(" _.").casefold()
    is_the_only_value = name in visits.table.codes or _VALUE_COLUMN.fullmatch(str(name))
    if whose == str(name).casefold() or (is_the_only_value and not whose):
        return True
    return _apart(visits, name, kinds) or _differ_by_a_factor(visits, name, kinds)


def _are_parameters(visits: Visits, name: str, label: str, kinds: pd.Series) -> bool:
    table, schedule = visits.table, visits.schedule
    if PARAMETER_CODES.fullmatch(label) and table.parameter is None:
        return True
    is_named = table.parameter is None and _PARAMETER_COLUMN.fullmatch(label)
    # Only among rows that compete for one value is a difference no trend in time.
    for period in (schedule.in_window(visits.times), schedule.by(visits.times, schedule.baseline)):
        near = kinds.where(period)
        rows = np.flatnonzero(near.notna())
        codes, patient = near.cat.codes.to_numpy(), table.patient[rows]
        n_with_two = len(np.unique(patient[codes[rows] != codes[table.first(rows)[patient]]]))
        if is_named and n_with_two:
            return True
        if (is_named or n_with_two >= _FEWEST_ROWS) and _apart(visits, name, near):
            return True
        if n_with_two >= _FEWEST_ROWS and _have_their_own_courses(visits, name, kinds):
            return True
    return False


def _have_their_own_courses(visits: Visits, name: str, kinds: pd.Series) -> bool:
    """Say whether the kinds take turns, and each value is nearest the last of its own kind.

    If all rows measure one thing, a value is at least as near the very last one. A grade of the
    values breaks that too, but does not take turns.
    """
    keys = {"patient": visits.table.patient, "time": visits.times, "kind": kinds.cat.codes}
    rows = pd.DataFrame(keys).assign(value=_values(visits, name, kinds)).dropna()
    rows = rows.sort_values("time", kind="stable")
    since_last = rows.groupby("patient")[["kind", "value"]].diff().abs()
    since_own = rows.groupby(["patient", "kind"])["value"].diff().abs()
    repeats_by_chance = (rows["kind"].value_counts(normalize=True) ** 2).sum()
    takes_turns = since_last["kind"].dropna().eq(0).mean() < _TURNS * repeats_by_chance
    # After a row of the same kind the two distances are equal, and count for neither side.
    own, other = (since_own < since_last["value"]).sum(), (since_own > since_last["value"]).sum()
    return bool(takes_turns and own - other > _BEYOND_CHANCE * np.sqrt(own + other))


def _quartiles(values: pd.Series, kinds: pd.Series) -> pd.DataFrame:
    """Return each common kind's extremes, median and quartile range, in the order of medians."""
    by_kind = values.groupby(kinds, observed=True)
    table = by_kind.agg(["min", "median", "max", "count"])
    table["range"] = by_kind.quantile(0.75) - by_kind.quantile(0.25)
    return table[table["count"] >= _FEWEST_ROWS].sort_values("median")


def _values(visits: Visits, name: str, kinds: pd.Series) -> pd.Series:
    cells = visits.table.column(name).cells[kinds.notna()].astype(object)
    return pd.to_numeric(cells, errors="coerce").astype(float)


def _apart(visits: Visits, name: str, kinds: pd.Series) -> bool:
    """Say whether the values of some kind of row lie well away from the others."""
    values = _values(visits, name, kinds)
    distinct = np.unique(values.dropna())
    if len(distinct) < _FEWEST_ROWS:
        return False
    for low, high in pairwise(_quartiles(values, kinds).to_dict("records")):
        distance, usual_range = high["median"] - low["median"], (low["range"] + high["range"]) / 2
        # A column that grades the values cuts them into bands, which touch and do not overlap.
        gaps = np.diff(distinct[(distinct >= low["max"]) & (distinct <= high["min"])])
        is_a_band = len(gaps) and gaps.max() <= max(usual_range / 2, np.diff(distinct).min())
        if 0 < _APART * usual_range < distance and not is_a_band:
            return True
    return False


def _differ_by_a_factor(visits: Visits, name: str, kinds: pd.Series) -> bool:
    """Compare logarithms, since skewed values in two units overlap."""
    values = _values(visits, name, kinds)
    logs = pd.Series(np.log(values[values > 0]))
    common = _quartiles(logs, kinds)
    if values.nunique() < _FEWEST_ROWS or common.empty:
        return False
    least = common["range"].rolling(2).mean().clip(lower=np.log(_LEAST_FACTOR))
    # A rare kind has no range of its own, and its median is rough, so it must lie further out.
    commonest = common.iloc[common["count"].argmax()]
    distances = (logs.groupby(kinds, observed=True).median() - commonest["median"]).abs()
    least_if_rare = max(_APART * commonest["range"], np.log(_LEAST_FACTOR))
    return bool((common["median"].diff() > least).any() or (distances > least_if_rare).any())
