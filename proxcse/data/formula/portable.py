"""A factor's code in a small language that needs none of the user's objects, and its interpreter.

It has constants, operators, and the functions listed here. All but patsy's transforms act row by
row, so a new row's value never depends on the others. Such code comes from saved files, and is
therefore walked as a tree and never run.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from ...core.arrays import RawArray
from .logarithms import object_named
from .rewriting import negation


def _as_pandas_does(bitwise: np.ufunc, left: Any, right: Any) -> Any:
    """Give Booleans if either side has them, where NumPy would give integers."""
    has_booleans = any(np.asarray(each).dtype == bool for each in (left, right))
    return bitwise(left, right).astype(bool) if has_booleans else bitwise(left, right)


_UFUNCS = [each for each in vars(np).values() if isinstance(each, np.ufunc)]
_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    # By their own names, since older releases of NumPy lack aliases such as acos.
    **{each.__name__: each for each in _UFUNCS if each.signature is None},
    **{name: getattr(np, name) for name in ("where", "clip", "isin", "round")},
    "abs": abs,
    "negation": negation,
}
_TRANSFORMS = {n: getattr(patsy, n) for n in ("center", "standardize", "bs", "cr", "cc", "te")}
_OPERATORS: Mapping[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.BitAnd: partial(_as_pandas_does, np.bitwise_and),
    ast.BitOr: partial(_as_pandas_does, np.bitwise_or),
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class NotPortableError(ValueError):
    """Some code is beyond the small language."""


def translated(code: str, aliases: Sequence[str], objects: Mapping[str, Any]) -> str:
    """Return rewritten code in the small language.

    Its variables have these ``aliases``, and its other names are among the ``objects``.
    """

    def of(node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(name) if name in aliases:
                return ast.Name(f"v{aliases.index(name)}")
            case ast.Name() | ast.Attribute():
                return _literal(object_named(node, objects))
            case ast.Constant():
                return node
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return ast.List(list(map(of, items)))
            case ast.UnaryOp(sign, inner) if type(sign) in _OPERATORS:
                return ast.UnaryOp(sign, of(inner))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return ast.BinOp(of(left), sign, of(right))
            case ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
                return ast.Compare(of(left), [sign], [of(right)])
            case ast.Call():
                return of_call(node)
        raise NotPortableError

    def of_call(node: ast.Call) -> ast.expr:
        function, arguments = object_named(node.func, objects), node.args
        # The columns' recipes hold what C() says of levels and contrasts.
        if arguments and (function is patsy.builtins.I or function is patsy.builtins.C):
            return of(arguments[0])
        if function is None and isinstance(node.func, ast.Attribute) and node.func.attr == "isin":
            function, arguments = np.isin, [node.func.value, *arguments]
        known = {**_FUNCTIONS, **_TRANSFORMS}
        name = next((name for name, each in known.items() if each is function), None)
        arguments = list(map(of, arguments))
        # A search among the values of a variable would depend on the other rows.
        if name is None or (name == "isin" and not isinstance(arguments[-1], ast.List)):
            raise NotPortableError
        options = [ast.keyword(each.arg, of(each.value)) for each in node.keywords]
        return ast.Call(ast.Name(name), arguments, options)

    return ast.unparse(of(ast.parse(code, mode="eval").body))


def _literal(value: Any) -> ast.expr:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | set):
        return ast.List(list(map(_literal, value)))
    # A subclass, such as an enumeration, is not written as a constant.
    if type(value) not in (bool, int, float, str):
        raise NotPortableError
    if not isinstance(value, str) and value < 0:
        return ast.UnaryOp(ast.USub(), ast.Constant(abs(value)))
    return ast.Constant(value)


def interpreted(code: str, values: Sequence[RawArray], learnt_from: Sequence[RawArray]) -> Any:
    """Return the code's value for its variables' ``values``, after its transforms have learnt."""
    tree = ast.parse(code, mode="eval").body
    transforms: dict[ast.expr, Any] = {}
    with np.errstate(all="ignore"):
        if learnt_from:
            _value(tree, learnt_from, transforms)
        return _value(tree, values, transforms)


def _value(node: ast.expr, variables: Sequence[RawArray], transforms: dict[ast.expr, Any]) -> Any:
    def of(inner: ast.expr) -> Any:
        return _value(inner, variables, transforms)

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name) if name in (f"v{j}" for j in range(len(variables))):
            return variables[int(name[1:])]
        case ast.List(items):
            return list(map(of, items))
        case ast.UnaryOp(sign, inner) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](of(inner))
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
            type(sign) in _OPERATORS
        ):
            return _OPERATORS[type(sign)](of(left), of(right))
        case ast.Call(ast.Name(name)) if name in _FUNCTIONS or name in _TRANSFORMS:
            arguments = list(map(of, node.args))
            options = {str(each.arg): of(each.value) for each in node.keywords}
            if name in _FUNCTIONS:
                return _FUNCTIONS[name](*arguments, **options)
            if node not in transforms:
                transforms[node] = _TRANSFORMS[name].__patsy_stateful_transform__()
                transforms[node].memorize_chunk(*arguments, **options)
                transforms[node].memorize_finish()
            return transforms[node].transform(*arguments, **options)
    raise NotPortableError(f"{ast.unparse(node)} is not among what saved results may compute")
