"""Terms that fill their own gaps, such as ``x.fillna(0) + x.isna()``.

Elsewhere a gap in a variable is a gap in every term that reads it, so that ``I(x > 5)`` does
not turn a missing x into False. The part of a factor that handles gaps by name is therefore
computed first, on the values with their gaps, and then stands as a variable of its own.
A user's function is not such a part, whatever its code says: its input is imputed first.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import patsy

from ...core.arrays import IntArray
from ..columns import Column
from ..variables import Variable
from .categorical_box import unboxed
from .formula_terms import Factor, parse_terms
from .scope import Scope
from .syntax import check_block

_GAP_HANDLERS = frozenset(
    ["fillna", "combine_first", "nan_to_num", "isna", "isnull", "notna", "notnull", "isnan"]
)
_LIBRARY_HANDLERS = (np.isnan, np.nan_to_num, pd.isna, pd.notna)
_MOST_TRIED = 20


def with_fillings_computed(
    terms: Sequence[patsy.Term], scope: Scope, rows_of: Callable[[Sequence[str]], IntArray]
) -> list[patsy.Term]:
    """Return the terms, rewritten to read new columns of the scope where they handle gaps.

    ``rows_of`` gives the rows in which some variables count. A mean is taken over those.
    """
    return [patsy.Term([_rewritten(each, scope, rows_of) for each in t.factors]) for t in terms]


def terms_of_option(text: str, option: str, scope: Scope, rows: IntArray) -> list[patsy.Term]:
    """Read an option such as ``"~ arm + age"``, whose terms fill their gaps on these rows."""
    block = text.strip().removeprefix("~").strip()
    check_block(block, option, list(map(str, scope.frame.columns)))
    return with_fillings_computed(parse_terms(block, scope), scope, lambda _: rows)


def filled_anew(code: str, scope: Scope, columns: Mapping[str, Column], rows: IntArray) -> Column:
    """Return a variable that fills gaps on some rows, with these ``columns`` for the scope's."""
    scope = scope.copy()
    scope.columns.update(columns)
    factor = Factor(code, scope)
    return _computed(factor, scope, rows, factor.variables)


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
    scope.columns[code] = _computed(inner, scope, rows_of(inner.variables), handled)
    scope.filled_from[code] = inner.variables
    outer = Factor(ast.unparse(tree).replace(code, f"Q({code!r})"), scope)
    outer.label = outer.typed = code if outer.is_column else factor.label
    return outer


def _handles_gaps(node: ast.AST, scope: Scope) -> bool:
    """Say whether a node calls one of NumPy's or pandas' handlers of gaps."""
    if not isinstance(node, ast.Call):
        return False
    if isinstance(node.func, ast.Name):
        return any(scope.objects.get(node.func.id) is each for each in _LIBRARY_HANDLERS)
    name = getattr(node.func, "attr", "")
    replaces_nan = name == "replace" and "nan" in ast.unparse(node.args[0] if node.args else node)
    return replaces_nan or name in _GAP_HANDLERS


def _names(tree: ast.AST) -> list[str]:
    """Return each mention of a name, be it bare or in ``Q()``."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            found.append(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
            found.append(str(getattr(node.args[0], "value", "")))
    return found


def _computed(factor: Factor, scope: Scope, rows: IntArray, handled: Collection[str]) -> Column:
    """Return the factor's values, with a gap wherever they depend on one that is not handled."""
    columns = [scope.columns[name] for name in factor.variables]
    inputs = [_as_given(column.take(rows)) for column in columns]
    try:
        values = _evaluated(factor, inputs)
    except ValueError:
        # Arithmetic needs numbers that are held as text to be read first.
        inputs = [_as_typed(column, rows) for column in columns]
        values = _evaluated(factor, inputs)
    unknown = np.zeros(len(rows), dtype=bool)
    for j, (name, own) in enumerate(zip(factor.variables, inputs, strict=True)):
        if name not in handled and own.hasnans:
            for value in _spread_of(own):
                tried = _evaluated(factor, [*inputs[:j], own.fillna(value), *inputs[j + 1 :]])
                unknown |= (own.isna() & (tried.astype(object) != values.astype(object))).to_numpy()
    cells = values[~unknown].set_axis(rows[~unknown]).reindex(range(len(scope.frame)))
    return Column.read(cells, factor.label)


def _evaluated(factor: Factor, inputs: Sequence[pd.Series]) -> pd.Series:
    values = unboxed(factor.evaluate_with_gaps(inputs))
    if np.shape(values) != inputs[0].shape:
        raise ValueError(
            f"The term {factor.label!r} must give one value for each row. Fill the gaps in the"
            " data instead."
        )
    return pd.Series(values).reset_index(drop=True)


def _spread_of(values: pd.Series) -> list[object]:
    """Return some of the distinct values, from the lowest to the highest."""
    distinct = pd.factorize(values, sort=True)[1]
    count = min(len(distinct), _MOST_TRIED)
    return list(distinct[np.linspace(0, len(distinct) - 1, count).astype(int)])


def _as_given(column: Column) -> pd.Series:
    """Return a column with NaN in its gaps, in a type that any filling value fits."""
    cells = column.cells.mask(column.missing)
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return pd.Series(cells.to_numpy(dtype=float, na_value=np.nan))
    return cells if cells.dtype.kind in "mM" else cells.astype(object)


def _as_typed(column: Column, rows: IntArray) -> pd.Series:
    variable = Variable.of(column, rows, np.ones(len(rows), dtype=bool), [False])
    return variable.values.where(variable.observed)
