"""The base of the logarithm that a formula takes of the outcome, however that is written."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy.builtins

# Far enough out for log(1 + x) to be a logarithm too.
_PROBES = np.array([1e9, 1e10, 1e11])


def base_of_logarithm(node: ast.expr, objects: Mapping[str, Any]) -> float | None:
    """Return the base if an expression is a logarithm, or a sum or difference with one."""
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        function = _value(node.func, objects)
        if function is patsy.builtins.I:
            return base_of_logarithm(node.args[0], objects)
        return _base_of_function(function)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return base_of_logarithm(node.operand, objects)
    if not isinstance(node, ast.BinOp):
        return None
    left, right = (base_of_logarithm(side, objects) for side in (node.left, node.right))
    if isinstance(node.op, ast.Add | ast.Sub):
        return left or right if None in (left, right) or left == right else None
    if isinstance(node.op, ast.Div) and left and left == right:
        # log(x) / log(b) is the logarithm to base b.
        divisor = _value(node.right, objects)
        return _rounded(left**divisor) if isinstance(divisor, float) else None
    return None


def _value(node: ast.expr, objects: Mapping[str, Any]) -> Any:
    """Return a function or a constant of the formula, or None if it reads the data."""
    try:
        return eval(ast.unparse(node), dict(objects))
    except NameError:
        return None


def _base_of_function(function: Any) -> float | None:
    """Tell a logarithm by its equal steps, so that the user's own function counts as well."""
    try:
        with np.errstate(all="ignore"):
            first, second = np.diff(function(_PROBES.copy()))
            is_logarithm = 0.01 < first < np.inf and abs(second / first - 1) < 1e-6
    except Exception:
        # A user's function may refuse these values in any way.
        return None
    return _rounded(10 ** (1 / second)) if is_logarithm else None


def _rounded(base: float) -> float:
    return float(np.e if abs(base - np.e) < 1e-6 else round(base, 6))
