"""Values that mix several units or parameters, by the word of a column that is named for those."""

from __future__ import annotations

import re

from ...core.caveats import verbatim
from ...data.frames import listing
from .study_tables import StudyTables, quoted
from .visit_table import Visits

# The columns of codes, units and values in ADaM, SDTM, OMOP and MIMIC.
_CODES = re.compile(
    r"PARAMCD|PARAM|[A-Z]{2}TESTCD|(measurement|observation)_concept_id|itemid", re.I
)
_UNITS = re.compile(r"AVALU|[A-Z]{2}STRESU|unit_concept_id|valueuom", re.I)
_VALUES = re.compile(r"aval|value|result|.*resn", re.I)


def check_one_quantity(tables: StudyTables, visits: Visits, name: str) -> None:
    """Refuse values that a standard's columns say are mixed, and warn if other columns say so."""
    table, frame = visits.table, visits.table.frame
    is_long = table.parameter is not None
    # A table's codes and units are about its measurements, and not about a column such as age.
    is_measurement = name in (
        (*table.codes, table.parameter[1]) if table.parameter else tables.changing
    )
    is_the_value = is_measurement and bool(name in table.codes or _VALUES.fullmatch(str(name)))
    own_unit = re.compile(rf"({re.escape(str(name))}[ _.]?){'?' * is_the_value}(units?|uom)", re.I)

    for label in frame.columns[~frame.columns.duplicated(keep=False)]:
        is_code = is_measurement and not is_long and _CODES.fullmatch(str(label))
        is_standard = is_code or (is_measurement and _UNITS.fullmatch(str(label)))
        if label == name or not (is_standard or own_unit.fullmatch(str(label))):
            continue
        held = table.column(label).take(visits.recorded(name)).present().cells.unique().tolist()
        kinds = {str(each).replace(" ", "").casefold(): each for each in held}
        if len(kinds) < 2:
            continue
        what, remedy = "units", "Convert to one unit, and label it so."
        if is_code:
            what = "parameters"
            remedy = f"Pass parameter=({label!r}, {name!r}), and use the codes as names."
        levels = listing(kinds.values())
        if is_standard and is_the_value:
            raise ValueError(f"{name!r} mixes the {what} {levels} of {label!r}. {remedy}")
        fact = f"{quoted(name)} seems to mix the {what} {verbatim(levels)} of {quoted(label)}."
        tables.warn("mixed values", fact, remedy, UserWarning)
        return
