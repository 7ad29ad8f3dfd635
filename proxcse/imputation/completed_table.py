"""The user's own table with its gaps filled, once for each imputation."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import IntArray
from ..data.formula.roles import ROLE_NAMES
from ..data.formula.scope import Scope
from ..data.prepare import Prepared
from .one_table import Donors

IMPUTATION = "imputation"


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A copy of the data, and the variables that the formula found outside them."""

    frame: pd.DataFrame
    outside: Mapping[str, pd.Series]

    @classmethod
    def of(cls, scope: Scope) -> GivenTable:
        """Copy what a formula's names refer to, which the user may change later."""
        inside = {*map(str, scope.frame.columns), *scope.filled_from}
        outside = {name: each.cells for name, each in scope.columns.items() if name not in inside}
        return cls(scope.frame.copy(), outside)

    def completed(self, data: Prepared, imputations: Sequence[Donors]) -> pd.DataFrame:
        """Return the table under each imputation, stacked."""
        frame, n_rows = self.frame, len(self.frame)
        check_free([IMPUTATION], [*frame.columns, *frame.index.names])
        stacked = frame.take(np.tile(np.arange(n_rows), len(imputations)))
        labels = {str(label): label for label in frame.columns}
        for name in imputed_variables(data):
            rows = [sources_of(data, name, donors, n_rows) for donors in imputations]
            column = self.outside[name] if name in self.outside else frame[labels[name]]
            # A donor's own cell keeps the column's type.
            stacked[labels.get(name, name)] = column.take(np.ravel(rows)).set_axis(stacked.index)
        return numbered(stacked, len(imputations))


def check_free(added: Sequence[Hashable], names: Collection[Hashable]) -> None:
    """Refuse data that have a name which the completed data need."""
    for name in added:
        if name in names:
            raise ValueError(
                f"completed_data adds a column {name!r}, but that name is taken. Rename yours, and"
                " build the model again."
            )


def imputed_variables(data: Prepared) -> list[str]:
    """Name the formula's variables that have gaps, unless a table cannot show their values."""
    if data.incomplete is None:
        return []
    study, variables = data.study, data.incomplete.variables
    used = [name for key in ROLE_NAMES for name in study.variables[key] if name in variables]
    imputed = [name for name in used if variables[name].gap.any()]
    for code, inputs in study.filled_from.items():
        if code in used and not set(imputed).isdisjoint([code, *inputs]):
            raise ValueError(
                f"The term {code!r} reads gaps which the imputation fills, so a completed table"
                " would give it other values. Compute it as a column, and use that in the formula."
            )
    return imputed


def sources_of(data: Prepared, name: str, donors: Donors, n_rows: int) -> IntArray:
    """Return the row of the data from which each of its rows takes a variable's value."""
    sources, gap = np.arange(n_rows), data.design.variables[name].gap
    sources[data.rows[gap]] = data.rows[donors[name][gap]]
    return sources


def numbered(stacked: pd.DataFrame, n_imputations: int) -> pd.DataFrame:
    """Add the number of each row's imputation, from one."""
    numbers = np.arange(1, n_imputations + 1).repeat(len(stacked) // n_imputations)
    stacked.insert(0, IMPUTATION, numbers)
    return stacked
