"""The options of ``from_visits`` that name a column with one value for each patient."""

from __future__ import annotations

import numpy as np

from ...core.arrays import IntArray
from ..tables.visit_table import Visits
from .panel import Panel

_REMEDIES = {
    "subset": "To leave out visits but keep their patients, pass"
    " visits.assign(ANL01FL=visits[{name!r}]) and no subset. To choose patients, give each one"
    " value in all their rows.",
    "weights": "Leavers and missed visits are imputed, so they need no weights.",
    "groups": "Name the cluster in which each patient entered the study.",
    "strata": "Name the stratum in which each patient was randomized.",
}
BY_PATIENT = tuple(_REMEDIES)


def column_for(option: str, name: str, panel: Panel) -> str:
    """Return the column that an option means. Only ``x_0`` asks for a baseline value of ``x``."""
    tables, table = panel.tables, panel.tables.visits
    if name not in tables.names and name.removesuffix("_0") in tables.names:
        return name.removesuffix("_0")
    if tables.is_of_patients(name, option):
        return name
    table.column(name, option)
    changing = table.first_recorded(name)[1]
    if option == "subset" and not len(changing):
        changing = _blanks_that_mean_no(panel.visits, name)
    if len(changing):
        remedy = _REMEDIES[option].format(name=name)
        raise ValueError(
            f"{option}={name!r} must have one value for each patient, but changes between the"
            f" visits of patient {table.named(changing)}. {remedy} If its value at baseline is"
            f" meant, write {name + '_0'!r}."
        )
    return name


def _blanks_that_mean_no(visits: Visits, name: str) -> IntArray:
    """Return the rows in which a flag of Y and blank is blank, for patients who have a Y too.

    A flag that is filled in at baseline alone is the patient's, as are their other constants.
    """
    table, column = visits.table, visits.table.column(name)
    is_later = visits.schedule.beyond(visits.times, visits.schedule.first_day) & ~column.missing
    if name in table.codes or column.present().cells.nunique() > 1 or not is_later.any():
        return np.empty(0, dtype=int)
    has_a_value = table.first_recorded(name)[0] >= 0
    return np.flatnonzero(column.missing & has_a_value[table.patient])
