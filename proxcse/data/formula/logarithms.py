"""The base of the logarithm that a formula takes of the outcome.

Only the named functions count, under whatever name they were imported. Nothing is run as code.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Mapping
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np
import patsy.builtins
from scipy import special

_BASES = {
    math.e: (np.log, np.emath.log, math.log, np.log1p, math.log1p, special.log1p),
    2.0: (np.log2, np.emath.log2, math.log2),
    10.0: (np.log10, np.emath.log10, math.log10),
}
# The methods of a Series that call a function on its values.
_APPLYING = ("apply", "map", "pipe", "transform")


def base_of_logarithm(node: ast.expr, objects: Mapping[str, Any]) -> float | None:
    """Return exp(1 / k) if an expression is k ln(y). So a negated logarithm has a base below 1."""
    with np.errstate(all="ignore"):
        base = float(np.exp(1 / _factor(node, objects)))
    return base if 0 < base < np.inf and base != 1 else None


def base_from_text(code: str) -> float | None:
    """Return the base in a saved formula, whose names are taken to be the usual ones."""
    usual = vars(np) | {"np": np, "numpy": np, "math": math, "I": patsy.builtins.I}
    functions = {name: each for name, each in usual.items() if not isinstance(each, Real)}
    return base_of_logarithm(ast.parse(code, mode="eval").body, functions)


def _factor(node: ast.expr, objects: Mapping[str, Any]) -> np.float64:
    """Return k if an expression is k ln(y), and otherwise NaN."""
    match node:
        case ast.Call(function, [inner], []) if object_named(function, objects) is patsy.builtins.I:
            return _factor(inner, objects)
        case ast.Call(ast.Attribute(_, method), [function], []) if method in _APPLYING:
            return 1 / np.log(_base(function, [], objects))
        case ast.Call(function, arguments, []):
            return 1 / np.log(_base(function, arguments, objects))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, inner):
            return _factor(inner, objects) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, ast.Div(), right):
            return _factor(left, objects) / _constant(right, objects)
        case ast.BinOp(left, ast.Mult(), right):
            if np.isnan(_constant(right, objects)):
                left, right = right, left
            return _factor(left, objects) * _constant(right, objects)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            first = _factor(left, objects)
            second = _factor(right, objects) * (-1 if isinstance(sign, ast.Sub) else 1)
            # k ln(a) - k ln(b) is k ln(a / b). It is negated only if both terms are.
            if math.isclose(abs(first), abs(second)):
                return max(first, second)
    return np.float64(np.nan)


def _base(function: ast.expr, arguments: list[ast.expr], objects: Mapping[str, Any]) -> np.float64:
    """Return the base of a named logarithm, and NaN for any other function."""
    found = object_named(function, objects)
    if len(arguments) == 2 and (found is np.emath.logn or found is math.log):
        return _constant(arguments[found is math.log], objects)
    bases = (base for base, known in _BASES.items() if any(found is each for each in known))
    return np.float64(next(bases, np.nan))


def _constant(node: ast.expr, objects: Mapping[str, Any]) -> np.float64:
    """Return a number such as ``100`` or ``1 / np.log(2)``, and NaN for anything else."""
    match node:
        case ast.UnaryOp(ast.USub(), inner):
            return -_constant(inner, objects)
        case ast.BinOp(left, ast.Mult(), right):
            return _constant(left, objects) * _constant(right, objects)
        case ast.BinOp(left, ast.Div(), right):
            return _constant(left, objects) / _constant(right, objects)
        case ast.Call(function, [inner], []) if _base(function, [], objects) > 1:
            # These are ln(1 + x), and not ln(x).
            shift = getattr(object_named(function, objects), "__name__", "") == "log1p"
            return np.log(_constant(inner, objects) + shift) * _factor(node, objects)
    value = node.value if isinstance(node, ast.Constant) else object_named(node, objects)
    return np.float64(value if isinstance(value, Real) else np.nan)


def object_named(node: ast.expr, objects: Mapping[str, Any]) -> Any:
    """Return what a name such as ``ln`` or ``np.log`` stands for, or None."""
    if isinstance(node, ast.Attribute):
        module = object_named(node.value, objects)
        return vars(module).get(node.attr) if isinstance(module, ModuleType) else None
    return objects.get(node.id) if isinstance(node, ast.Name) else None
