"""Columns that the imputation uses, and the analysis never does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.options import as_list
from .coding import blanks_as_no
from .columns import Column
from .formula.roles import ROLE_NAMES, Roles, named_columns
from .frames import aligned, column_of
from .rows import Rows
from .variables import Variable

# A column serves the dead too if they have it at least this often, relative to the survivors.
_AS_OFTEN = 0.8


def auxiliary_columns(roles: Roles, auxiliary: Any) -> list[Column]:
    """Read ``auxiliary=``: names of columns, or their values."""
    frame = roles.scope.frame
    is_names = isinstance(auxiliary, (str, list, tuple, set)) or getattr(auxiliary, "ndim", 0) == 1
    if auxiliary is None or (is_names and _are_names(as_list(auxiliary), len(frame))):
        names = dict.fromkeys(as_list(auxiliary))
        columns = [column_of(frame, name, "auxiliary variable") for name in names]
    else:
        columns = [
            Column.read(aligned(values, frame.index, "auxiliary"), name)
            for name, values in named_columns(auxiliary, "auxiliary")
        ]
    for column in columns:
        for key, role in ROLE_NAMES.items():
            if column.name in roles.variables(key):
                raise ValueError(
                    f"{column.name!r} is in auxiliary, but is also {role}. The imputation uses the"
                    " model's variables anyway: remove it from auxiliary."
                )
    return [blanks_as_no(column) for column in columns]


def _are_names(entries: Sequence[Any], n_rows: int) -> bool:
    return len(entries) != n_rows and all(isinstance(entry, str) for entry in entries)


def auxiliary_variables(columns: Sequence[Column], rows: Rows) -> Mapping[str, Variable]:
    """Type each column for the survivors, and for the dead too if they have it.

    A later visit is missing for those who died before it, and must not be invented for them.
    """
    variables = {}
    for column in columns:
        has = ~column.missing[rows.positions]
        is_baseline = (
            rows.alive.all() or has[~rows.alive].mean() >= _AS_OFTEN * has[rows.alive].mean()
        )
        needed = np.ones(len(has), dtype=bool) if is_baseline else rows.alive
        variables[column.name] = Variable.of(column, rows.positions, needed, [False])
    return variables
