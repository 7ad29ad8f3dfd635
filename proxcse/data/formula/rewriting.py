"""Reading a factor's code: its variables, what its transforms learn from, and its width."""

from __future__ import annotations

import ast
from types import ModuleType
from typing import Any

import numpy as np
import patsy

from ..columns import decoded
from .scope import Scope


def learns_from_data(function: Any) -> bool:
    """Say whether a function is a stateful transform of patsy, such as ``center`` or ``bs``."""
    environment = patsy.EvalEnvironment([{"function": function}])
    return bool(patsy.EvalFactor("function()").memorize_passes_needed({}, environment))


def negation(values: Any) -> Any:
    """Return ``~values``, but as "not" for zeros and ones, where Python gives -1 and -2."""
    numbers = np.asarray(values)
    is_indicator = numbers.dtype.kind == "i" and np.isin(numbers, (0, 1)).all()
    return 1 - values if is_indicator else ~values


def _spline_width(df: Any = None, knots: Any = None, *others: Any, **options: Any) -> int:
    """Return at least how many columns a spline with these arguments has."""
    counts = [each for each in (df, options.get("degree")) if each is not None]
    return max([0 if knots is None else int(np.size(knots)), 1, *map(int, counts)])


class Rewriter(ast.NodeTransformer):
    """Gives variables private names, so that a column ``C`` cannot hide ``C()``."""

    def __init__(self, scope: Scope, tree: ast.AST) -> None:
        self.scope = scope
        self.variables: list[str] = []
        self.categorical: set[str] = set()
        # The inputs of transforms that learn from all rows, such as bs(), innermost first.
        self.learnt_from: list[str] = []
        # For each spline, code that gives about its number of columns.
        self.widths: list[str] = []
        nodes = list(ast.walk(tree))
        self.bound = {n.arg for n in nodes if isinstance(n, ast.arg)}
        self.bound |= {
            n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }

    def _variable(self, name: str) -> ast.Name | None:
        label = self.scope.variable(name)
        if label is None:
            return None
        self.variables.append(label)
        return ast.Name(self.scope.aliases[label], ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound:
            return node
        variable = self._variable(node.id)
        if variable is None:
            self.scope.require(node.id)
        return variable or ast.Name(f"_value_{node.id}", ast.Load())

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        # Columns of bytes are read as text, so what they are compared with must be too.
        return ast.Constant(decoded(node.value))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        # On whole numbers, R's x^2 runs without an error.
        if (
            isinstance(node.op, ast.BitXor)
            and isinstance(node.right, ast.Constant)
            and node.right.value not in (0, 1)
        ):
            self.scope.cautions.append(
                f"In a formula, {ast.unparse(node)} is an exclusive or. Write a power with **,"
                " as in I(x**2)."
            )
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not isinstance(node.op, ast.Invert):
            return self.generic_visit(node)
        self.scope.objects["_negation"] = negation
        return ast.Call(ast.Name("_negation", ast.Load()), [self.visit(node.operand)], [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        first = len(self.widths)
        rewritten = self._call(node)
        function = self._patsys_name(node.func)
        if function in ("bs", "cr", "cc") and not self.bound:
            self.scope.objects["_spline_width"] = _spline_width
            width = ast.Call(ast.Name("_spline_width", ast.Load()), node.args[1:], node.keywords)
            self.widths.append(ast.unparse(width))
        elif function == "te" and self.widths[first:]:
            self.widths[first:] = [" * ".join(self.widths[first:])]
        return rewritten

    def _patsys_name(self, function: ast.expr) -> str | None:
        """Return patsy's name for a function that is its own, however it was imported."""
        found = self.scope.objects.get(getattr(function, "id", ""))
        if isinstance(function, ast.Attribute):
            module = self.scope.objects.get(getattr(function.value, "id", ""))
            found = getattr(module, function.attr, None) if isinstance(module, ModuleType) else None
        return next((n for n in ("bs", "cr", "cc", "te") if found is getattr(patsy, n)), None)

    def _call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        function = node.func.id
        if function == "Q":
            argument = node.args[0] if len(node.args) == 1 else None
            if not isinstance(argument, ast.Constant):
                raise ValueError(
                    f'{ast.unparse(node)} must quote one column name, as in Q("my name").'
                )
            variable = self._variable(str(argument.value))
            if variable is None:
                raise self.scope.unknown(str(argument.value))
            return variable
        self.scope.require(function, called=True)
        before = len(self.variables)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        learns = learns_from_data(self.scope.objects[function])
        if learns and node.args and not self.bound:
            self.learnt_from.append(ast.unparse(node.args[0]))
        if function == "C" and node.args and isinstance(node.args[0], ast.Name):
            self.categorical.update(self.variables[before : before + 1])
        return node
