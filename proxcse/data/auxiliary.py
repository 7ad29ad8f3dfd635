"""Columns that the imputation uses, and the analysis never does."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray
from ..core.options import as_list
from .coding import blanks_as_no
from .columns import Column
from .dates import dates_as_days
from .formula.roles import ROLE_NAMES, Roles, named_columns
from .frames import aligned, column_of
from .rows import Rows
from .text_codes import check_text_codes, is_all_text
from .variables import Variable

# A column serves the dead too if they have it at least this often, relative to the survivors.
_AS_OFTEN = 0.8


def auxiliary_columns(roles: Roles, auxiliary: Any) -> list[Column]:
    """Read ``auxiliary=``: names of columns, or their values."""
    frame = roles.scope.frame
    is_names = isinstance(auxiliary, (str, list, tuple, set)) or getattr(auxiliary, "ndim", 0) == 1
    if auxiliary is None or (is_names and _are_names(as_list(auxiliary), len(frame))):
        names = dict.fromkeys(as_list(auxiliary))
        columns = [_named_column(frame, name) for name in names]
    else:
        columns = [
            Column.read(aligned(values, frame.index, "auxiliary"), name)
            for name, values in named_columns(auxiliary, "auxiliary")
        ]
    all_text = is_all_text(each.cells for each in roles.scope.columns.values())
    for column in columns:
        check_text_codes(column, np.arange(len(frame)), all_text)
        for key, role in ROLE_NAMES.items():
            if column.name in roles.variables(key):
                raise ValueError(
                    f"{column.name!r} is in auxiliary, but is also {role}. The imputation uses the"
                    " model's variables anyway: remove it from auxiliary."
                )
    return [_with_dates_as_days(blanks_as_no(column)) for column in columns]


def _named_column(frame: pd.DataFrame, name: str) -> Column:
    """Read a column. As in a formula, ``C(name)`` asks for its values as categories."""
    in_c = None if name in frame.columns else re.fullmatch(r"C\((.+)\)", name)
    column = column_of(frame, in_c[1] if in_c else name, "auxiliary variable")
    if in_c is None:
        return column
    return replace(column, cells=pd.Series([f"level {j}" for j in pd.factorize(column.cells)[0]]))


def _with_dates_as_days(column: Column) -> Column:
    return replace(column, cells=dates_as_days(column.cells, column.name))


def _are_names(entries: Sequence[Any], n_rows: int) -> bool:
    return len(entries) != n_rows and all(isinstance(entry, str) for entry in entries)


def auxiliary_variables(
    columns: Sequence[Column], rows: Rows, treated: BoolArray
) -> Mapping[str, Variable]:
    """Type each column for the survivors, and for the dead too if they have it.

    A later visit is missing for those who died before it, and must not be invented for them.
    """
    variables = {}
    for column in columns:
        has = ~column.missing[rows.positions]
        asked = np.isin(treated, treated[has]) | ~has.any()
        dead, alive = has[asked & ~rows.alive], has[asked & rows.alive]
        is_baseline = not len(dead) or dead.mean() >= _AS_OFTEN * alive.mean()
        needed = np.ones(len(has), dtype=bool) if is_baseline else rows.alive
        # Each arm is imputed apart, so a constant has no effect in an arm that lacks the column.
        sources = np.where(asked, rows.positions, rows.positions[np.argmax(has & needed)])
        variables[column.name] = Variable.of(column, sources, needed, [False])
    return variables
