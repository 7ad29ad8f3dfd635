"""Reading candidate proxies and their covariates, for a screen."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray
from ..core.caveats import counted
from ..core.options import as_list
from .columns import Column
from .formula.expand import expand_complete
from .formula.filling import terms_of_option
from .formula.formula_terms import variables_of
from .formula.scope import Namespace, Scope
from .formula.syntax import quote
from .frames import as_frame, column_of, listing
from .variables import Variable

# The test of shared error takes time with the fourth power of their number.
_MOST_CANDIDATES = 25


@dataclass(frozen=True, eq=False)
class CandidateProxies:
    """The candidates' ``values``, with NaN in gaps, on those of ``n_rows`` that have covariates."""

    names: tuple[Hashable, ...]
    values: FloatArray
    covariates: FloatArray
    n_rows: int
    notes: tuple[str, ...]


def read_candidates(
    data: Any, candidates: Any, covariates: Any, namespace: Namespace
) -> CandidateProxies:
    """Read the named columns, and a formula's block or a list of columns."""
    frame, names = as_frame(data), as_list(candidates)
    if not 2 <= len(set(names)) == len(names) <= _MOST_CANDIDATES:
        raise ValueError(
            f"candidates must list 2 to {_MOST_CANDIDATES} different columns, not {candidates!r}."
        )
    values = np.column_stack([_as_numbers(column_of(frame, name, "candidate")) for name in names])

    scope = Scope(frame, namespace)
    if not isinstance(covariates, str):
        covariates = " + ".join(quote(str(name)) for name in as_list(covariates))
    rows = np.arange(len(frame))
    terms = terms_of_option(covariates.strip("~ \n") or "1", "covariates", scope, rows)
    for name in variables_of(terms):
        if name in map(str, names):
            raise ValueError(f"{name!r} is both a candidate and a covariate. Give it one role.")
        rows = rows[~scope.columns[name].missing[rows]]
    matrix, _ = expand_complete(terms, scope, rows)
    lost = len(frame) - len(rows)
    notes = [f"A covariate is missing in {counted(lost, 'row')}, which the screen leaves out."]
    return CandidateProxies(
        tuple(names), values[rows], matrix, len(frame), (*notes * bool(lost), *scope.cautions)
    )


def _as_numbers(column: Column) -> FloatArray:
    """Return numbers as they are, and ordered or binary labels by their rank."""
    dtype = column.cells.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return np.where(column.missing, np.nan, column.cells.cat.codes)
    everyone = np.ones(len(column), dtype=bool)
    values = Variable.of(column, np.arange(len(column)), everyone, [False]).values
    if isinstance(values.dtype, pd.CategoricalDtype):
        if len(values.cat.categories) > 2:
            raise ValueError(
                f"The candidate {column.name!r} holds labels with no order:"
                f" {listing(values.cat.categories)}. Give them one with pandas.Categorical(...,"
                " categories=[...], ordered=True), or score them."
            )
        values = values.cat.codes
    return np.where(column.missing, np.nan, values.to_numpy(dtype=float))
