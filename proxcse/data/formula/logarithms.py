"""The base of the logarithm that a formula takes of the outcome, however that is written."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy.builtins

# Far enough out for log(1 + x) to be a logarithm too.
_PROBES = np.array([1e9, 1e10, 1e11])
# The methods of a Series that call a function on its values.
_APPLYING = ("apply", "map", "pipe", "transform")


def base_of_logarithm(node: ast.expr, objects: Mapping[str, Any]) -> float | None:
    """Return the base if an expression is a logarithm, or a sum or difference with one."""
    if isinstance(node, ast.Call) and not node.keywords:
        if getattr(node.func, "attr", "") in _APPLYING and len(node.args) == 1:
            return _base_of_function(_value(node.args[0], objects), [None])
        function = _value(node.func, objects)
        if function is patsy.builtins.I and node.args:
            return base_of_logarithm(node.args[0], objects)
        return _base_of_function(function, [_value(each, objects) for each in node.args])
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return base_of_logarithm(node.operand, objects)
    if not isinstance(node, ast.BinOp):
        return None
    left, right = (base_of_logarithm(side, objects) for side in (node.left, node.right))
    if isinstance(node.op, ast.Add | ast.Sub):
        return left or right if None in (left, right) or left == right else None
    first, second = _value(node.left, objects), _value(node.right, objects)
    if isinstance(node.op, ast.Div) and left and _is_positive(second):
        # log(x) / log(b) is the logarithm to base b.
        return _rounded(left**second) if left == right else _usual_base(left, second)
    if isinstance(node.op, ast.Mult) and _is_positive(first) != _is_positive(second):
        base, factor = (right, first) if _is_positive(first) else (left, second)
        return _usual_base(base, 1 / factor) if base else None
    return None


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float) and value > 0


def _usual_base(base: float, divisor: float) -> float | None:
    """Return the base to which a constant converts. Another constant may be a number of years."""
    converted = divisor * np.log(base)
    return next((b for b in (2.0, np.e, 10.0) if abs(converted / np.log(b) - 1) < 1e-3), None)


def _value(node: ast.expr, objects: Mapping[str, Any]) -> Any:
    """Return a function or a constant of the formula, or None if it reads the data."""
    try:
        return eval(ast.unparse(node), dict(objects))
    except NameError:
        return None


def _base_of_function(function: Any, constants: list[Any]) -> float | None:
    """Tell a logarithm by its equal steps, so that the user's own function counts as well.

    ``constants`` are its arguments, with None for each that reads the data.
    """
    is_data = [each is None for each in constants] if len(constants) > 1 else [True]
    if sum(is_data) != 1 or not constants:
        return None
    arguments = [
        _PROBES.copy() if data else each for each, data in zip(constants, is_data, strict=True)
    ]
    try:
        with np.errstate(all="ignore"):
            first, second = np.diff(function(*arguments))
            is_logarithm = 0.01 < first < np.inf and abs(second / first - 1) < 1e-6
    except Exception:
        # A user's function may refuse these values in any way.
        return None
    return _rounded(10 ** (1 / second)) if is_logarithm else None


def _rounded(base: float) -> float:
    return float(np.e if abs(base - np.e) < 1e-6 else round(base, 6))
