"""Terms that fill their own gaps, such as ``x.fillna(0) + x.isna()``.

Elsewhere a gap in a variable is a gap in every term that reads it, so that ``I(x > 5)`` does
not turn a missing x into False. The part of a factor that handles gaps by name is therefore
computed first, on the values with their gaps, and then stands as a variable of its own.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import patsy

from ...core.arrays import IntArray
from ..columns import Column
from ..variables import Variable
from .scope import Scope
from .terms import Factor, unboxed

_GAP_HANDLERS = frozenset(
    ["fillna", "combine_first", "nan_to_num", "isna", "isnull", "notna", "notnull", "isnan"]
)


def with_fillings_computed(
    terms: Sequence[patsy.Term], scope: Scope, rows_of: Callable[[Sequence[str]], IntArray]
) -> list[patsy.Term]:
    """Return the terms, rewritten to read new columns of the scope where they handle gaps.

    ``rows_of`` gives the rows in which some variables count. A mean is taken over those.
    """
    return [patsy.Term([_rewritten(each, scope, rows_of) for each in t.factors]) for t in terms]


def _rewritten(
    factor: Factor, scope: Scope, rows_of: Callable[[Sequence[str]], IntArray]
) -> Factor:
    if factor.is_column:
        return factor
    tree = ast.parse(factor.label, mode="eval")
    calls = [node for node in ast.walk(tree) if _handles_gaps(node, scope)]
    handled = {name for call in calls for name in _names(call)}.intersection(factor.variables)
    if not any(scope.columns[name].missing[rows_of([name])].any() for name in handled):
        return factor

    def count(node: ast.AST) -> int:
        return sum(name in handled for name in _names(node))

    # The walk goes from the outside in, so the last that holds them all is the smallest.
    whole = [node for node in ast.walk(tree.body) if count(node) == count(tree)]
    part = [node for node in whole if set(calls) <= set(ast.walk(node))][-1]
    code = ast.unparse(part)
    inner = Factor(code, scope)
    scope.columns[code] = _computed(inner, scope, rows_of(inner.variables))
    scope.filled_from[code] = inner.variables
    outer = Factor(ast.unparse(tree).replace(code, f"Q({code!r})"), scope)
    outer.label = outer.typed = code if outer.is_column else factor.label
    return outer


def _handles_gaps(node: ast.AST, scope: Scope) -> bool:
    """Say whether a node calls a handler of gaps, or a user's function that names one."""
    if not isinstance(node, ast.Call):
        return False
    name = getattr(node.func, "attr", getattr(node.func, "id", ""))
    own = scope.objects.get(name) if isinstance(node.func, ast.Name) else None
    inside = getattr(getattr(own, "__code__", None), "co_names", ())
    replaces_nan = name == "replace" and "nan" in ast.unparse(node.args[0] if node.args else node)
    return replaces_nan or not _GAP_HANDLERS.isdisjoint([name, *inside])


def _names(tree: ast.AST) -> list[str]:
    """Return each mention of a name, be it bare or in ``Q()``."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            found.append(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
            found.append(str(getattr(node.args[0], "value", "")))
    return found


def _computed(factor: Factor, scope: Scope, rows: IntArray) -> Column:
    columns = [scope.columns[name] for name in factor.variables]
    try:
        values = factor.evaluate_with_gaps([_as_given(column.take(rows)) for column in columns])
    except ValueError:
        # Arithmetic needs numbers that are held as text to be read first.
        values = factor.evaluate_with_gaps([_as_typed(column, rows) for column in columns])
    if np.shape(unboxed(values)) != (len(rows),):
        raise ValueError(
            f"The term {factor.label!r} must give one value for each row. Fill the gaps in the"
            " data instead."
        )
    cells = pd.Series(unboxed(values)).set_axis(rows).reindex(range(len(scope.frame)))
    return Column.read(cells, factor.label)


def _as_given(column: Column) -> pd.Series:
    """Return a column with NaN in its gaps, in a type that any filling value fits."""
    cells = column.cells.mask(column.missing)
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return pd.Series(cells.to_numpy(dtype=float, na_value=np.nan))
    return cells if cells.dtype.kind in "mM" else cells.astype(object)


def _as_typed(column: Column, rows: IntArray) -> pd.Series:
    variable = Variable.of(column, rows, np.ones(len(rows), dtype=bool), [False])
    return variable.values.where(variable.observed)
