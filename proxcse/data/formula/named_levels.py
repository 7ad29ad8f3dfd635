"""The labels that a factor names, as in ``I(site == "101")`` or ``site.isin(large)``."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..columns import as_label, as_number
from .scope import Scope


def match_labels(tree: ast.AST, code: str, variables: Sequence[str], scope: Scope) -> set[str]:
    """Spell a factor's labels as its columns are read, and return those that must stay text.

    A column loses the spaces around its labels, so the factor's labels lose theirs. Text such as
    "101" is not read as a number if the factor names it in quotes, or uses ``.str``.
    """
    nodes = list(ast.walk(tree))
    columns = [scope.columns[name] for name in variables]
    numeric = [each for each in columns if pd.api.types.is_numeric_dtype(each.cells.dtype)]
    for column in numeric:
        _check_not_quoted(nodes, code, column.name, scope.aliases[column.name])
    texts = [each for each in columns if each not in numeric]
    if not texts or any(getattr(node, "attr", None) == "str" for node in nodes):
        return {each.name for each in texts}
    as_text: set[str] = set()

    def matched(value: Any) -> Any:
        if isinstance(value, (str, bytes)):
            label = as_label(value)
            is_number = as_number(label) is not None
            if label == value and not is_number:
                return value
            holders = [each.name for each in texts if each.cells.isin([label]).any()]
            as_text.update(holders * is_number)
            return label if holders else value
        if type(value) is dict:
            return {matched(key): each for key, each in value.items()}
        if type(value) in (list, tuple, set):
            return type(value)(map(matched, value))
        if isinstance(value, pd.Series):
            cells = value.map(matched) if value.dtype.kind == "O" else value
            return cells.set_axis(matched(value.index))
        if isinstance(value, pd.Index) and value.dtype.kind == "O":
            return value.map(matched)
        if isinstance(value, (np.ndarray, ExtensionArray)) and value.dtype.kind in "OSU":
            return np.array(matched(value.tolist()), dtype=object)
        return value

    for node in nodes:
        if isinstance(node, ast.Constant):
            node.value = matched(node.value)
        elif isinstance(node, ast.Name) and node.id in scope.objects:
            scope.objects[node.id] = matched(scope.objects[node.id])
    return as_text


def _check_not_quoted(nodes: Sequence[ast.AST], code: str, name: str, alias: str) -> None:
    """Refuse to compare a column of numbers with a number in quotes, which it never equals."""
    for node in nodes:
        sides: list[ast.expr] = []
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "isin":
            listed = (each for argument in node.args for each in getattr(argument, "elts", ()))
            sides = [getattr(node.func, "value", node), *listed]
        values = (each.value for each in sides if isinstance(each, ast.Constant))
        if any(getattr(each, "id", None) == alias for each in sides) and any(
            isinstance(value, str) and as_number(value) is not None for value in values
        ):
            raise ValueError(
                f"The term {code!r} has a number in quotes, but {name!r} holds numbers, which never"
                " equal text. Remove the quotes."
            )
