"""A formula's terms and their factors: which variables they read, and how to evaluate them."""

from __future__ import annotations

import ast
import builtins
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ...core.arrays import IntArray
from ..columns import Column, as_text
from ..frames import aligned, column_of, suggestion
from ..limits import check_size, check_terms
from . import habits
from .tree import parse_block

_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_RESERVED = ("C", "I", "Q")


def unboxed(value: Any) -> Any:
    """Return the data inside a result of ``C()``, or any other value as it is."""
    return value.data if type(value).__name__ == "_CategoricalBox" else value


def _spline_width(df: Any = None, knots: Any = None, *others: Any, **options: Any) -> int:
    """Return at least how many columns a spline with these arguments has."""
    counts = [each for each in (df, options.get("degree")) if each is not None]
    return max([0 if knots is None else int(np.size(knots)), 1, *map(int, counts)])


class Scope:
    """Where a formula's names are found: the data first, then the caller.

    It reads each variable's column once, and gathers ``cautions`` about the formula.
    An unknown name is compared with the ``suggested`` ones, by default the frame's.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        environment: patsy.EvalEnvironment,
        suggested: pd.Index | None = None,
    ) -> None:
        self.suggested = frame.columns if suggested is None else suggested
        self.frame, self._caller = frame, environment.namespace
        # Python normalises identifiers, so that a micro sign is parsed as a mu.
        self._labels = {unicodedata.normalize("NFKC", str(c)): c for c in frame.columns}
        self._labels.update({str(label): label for label in frame.columns})
        self.columns: dict[str, Column] = {}
        self.aliases: dict[str, str] = {}
        self.objects: dict[str, Any] = {}
        self.cautions: list[str] = []

    def variable(self, name: str) -> str | None:
        """Register a name that holds one value per row, and return its label."""
        if name in self._labels:
            label = self._labels[name]
            name = str(label)
            if name not in self.columns:
                self.columns[name] = column_of(self.frame, label, "variable")
        elif name not in self.columns:
            value = self._caller.get(name)
            if isinstance(value, pd.DataFrame):
                raise ValueError(
                    f"{name!r} in the formula is a whole DataFrame, not a column of the data. "
                    "Refer to columns by their own names."
                )
            if not isinstance(value, (np.ndarray, pd.Series, list)) or np.shape(value)[:1] != (
                len(self.frame),
            ):
                return None
            values = aligned(value, self.frame.index, f"The variable {name!r}")
            self.columns[name] = Column.read(values, name)
        self.aliases.setdefault(name, f"_variable_{len(self.aliases)}")
        return name

    def require(self, name: str, call: ast.Call | None = None) -> None:
        """Register a function, module or constant, or say that it is unknown."""
        called = call is not None
        own = self._caller.get(name)
        shadows_patsy = name in _PATSY_NAMES and (name in _RESERVED or not callable(own))
        if called and shadows_patsy:
            self.objects[name] = _PATSY_NAMES[name]
        elif name in self._caller and not called:
            self.objects[f"_value_{name}"] = own
        elif name in self._caller:
            self.objects[name] = own
        elif name in _PATSY_NAMES or hasattr(builtins, name) or name == "np":
            found = np if name == "np" else _PATSY_NAMES.get(name, getattr(builtins, name, None))
            self.objects[name if called else f"_value_{name}"] = found
        elif call is not None:
            remedy = "Import or define it there; inside a wrapper, pass eval_env=1."
            raise ValueError(
                f"The function {name!r} in the formula is not defined where the formula was "
                f"given.{habits.advice(ast.unparse(call)) or ' ' + remedy}"
            )
        else:
            raise self.unknown(name)

    def unknown(self, name: str) -> ValueError:
        """Return the error for a name that is not a column."""
        return ValueError(
            f"{name!r} in the formula is not a column of the"
            f" data.{suggestion(name, self.suggested)}"
        )


class _Rewriter(ast.NodeTransformer):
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
        return ast.Constant(as_text(node.value))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not isinstance(node.op, ast.Invert):
            return self.generic_visit(node)
        self.scope.objects["_negation"] = habits.negation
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
        self.scope.require(function, node)
        before = len(self.variables)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        learns = hasattr(self.scope.objects[function], "__patsy_stateful_transform__")
        if learns and node.args and not self.bound:
            self.learnt_from.append(ast.unparse(node.args[0]))
        if function == "C" and node.args and isinstance(node.args[0], ast.Name):
            self.categorical.update(self.variables[before : before + 1])
        return node


class Factor:
    """One Python expression of a formula, such as ``age`` or ``bs(age, df=4)``.

    patsy sees only its name and its ready values, from which it chooses the coding.
    """

    origin = None

    def __init__(self, code: str, scope: Scope) -> None:
        try:
            tree = ast.parse(code, mode="eval")
        except SyntaxError:
            remedy = (
                " Join terms with +, and write a name with spaces or symbols as"
                f' Q("{code}").{suggestion(code, scope.suggested)}'
            )
            raise ValueError(
                f"{code!r} in the formula is not a valid expression.{habits.advice(code) or remedy}"
            ) from None
        scope.cautions += habits.caret_cautions(code, tree)
        rewriter = _Rewriter(scope, tree)
        tree = rewriter.visit(tree)
        self.variables = tuple(dict.fromkeys(rewriter.variables))
        if not self.variables:
            raise scope.unknown(code)
        self.categorical = rewriter.categorical
        self.is_column = isinstance(tree.body, ast.Name)
        self.label = self.variables[0] if self.is_column else code
        self._code = ast.unparse(tree)
        self._learnt_from = rewriter.learnt_from
        self._widths = rewriter.widths
        self._aliases = [scope.aliases[name] for name in self.variables]
        self._objects = scope.objects

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factor) and self._code == other._code

    def __hash__(self) -> int:
        return hash(self._code)

    def __getstate__(self) -> dict[str, Any]:
        from joblib import wrap_non_picklable_objects

        # A model must pickle, although its formula may use modules and local functions.
        objects = wrap_non_picklable_objects(self._objects, keep_wrapper=False)
        return vars(self) | {"_objects": objects}

    def evaluate(self, columns: Sequence[pd.Series]) -> Any:
        """Return the value on these rows of its variables, from which transforms learn."""
        if self.is_column:
            return columns[0]
        self._check_width(columns)
        return self._run(self._code, columns)

    def _check_width(self, columns: Sequence[pd.Series]) -> None:
        """Refuse a spline of too many columns, before patsy builds it."""
        for code in self._widths:
            check_size({self.label: self._run(code, columns)}, len(columns[0]))

    def evaluate_with_gaps(self, columns: Sequence[pd.Series]) -> Any:
        """Return the value on rows that hold NaN, from which transforms do not learn."""
        tolerant = copy(self)
        tolerant._objects = {
            name: _past_gaps(each) if hasattr(each, "__patsy_stateful_transform__") else each
            for name, each in self._objects.items()
        }
        return tolerant.evaluate(columns)

    def learnable(self, columns: Sequence[pd.Series]) -> IntArray:
        """Return the rows that give its transforms finite input. One NaN would spoil all."""
        rows = np.arange(len(columns[0]))
        self._check_width(columns)
        for code in self._learnt_from:
            inputs = self._run(code, [each.take(rows).reset_index(drop=True) for each in columns])
            rows = rows[
                np.isfinite(np.asarray(inputs, dtype=float).reshape(len(rows), -1)).all(axis=1)
            ]
        return rows

    def _run(self, code: str, columns: Sequence[pd.Series]) -> Any:
        data = dict(zip(self._aliases, columns, strict=True))
        expression = patsy.EvalFactor(code)
        state: dict[str, Any] = {}
        environment = patsy.EvalEnvironment([self._objects])
        try:
            with np.errstate(all="ignore"):
                for which_pass in range(expression.memorize_passes_needed(state, environment)):
                    expression.memorize_chunk(state, which_pass, data)
                    expression.memorize_finish(state, which_pass)
                return expression.eval(state, data)
        except patsy.PatsyError as error:
            cause = error.__cause__ or error
            remedy = (
                f" Check the expression and the type of {', '.join(map(repr, self.variables))}."
            )
            raise ValueError(
                f"The term {self.label!r} could not be evaluated ({type(cause).__name__}:"
                f" {cause}).{habits.advice(self.label)}{remedy}"
            ) from error

    # What patsy asks of a factor.

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, results: Mapping[Factor, Any]) -> Any:
        return results[self]


def _past_gaps(transform: Callable[..., Any]) -> Callable[..., Any]:
    """Return a transform such as ``center`` that keeps NaN as NaN, and does not spread it."""

    def tolerant(values: Any, *args: Any, **options: Any) -> Any:
        known = pd.Series(values).dropna()
        return transform(known, *args, **options).reindex(range(len(values)))

    return tolerant


def parse_terms(block: str, scope: Scope) -> list[patsy.Term]:
    """Return a block's terms without the intercept, which every bridge has anyway."""
    try:
        tree = parse_block(block)
        terms = [term for term in patsy.ModelDesc.from_formula(tree).rhs_termlist if term.factors]
    except patsy.PatsyError as error:
        remedy = ' Wrap arithmetic in I(), and write a name with spaces or symbols as Q("name").'
        raise ValueError(
            f"The block {block!r} is not a valid formula"
            f" ({error.message}).{habits.advice(block) or remedy}"
        ) from None
    except RecursionError:
        raise ValueError(
            "The formula nests or removes too many terms to be read. List the terms that you want,"
            " joined by +."
        ) from None
    check_terms(block, len(terms))
    scope.cautions += habits.power_cautions(tree)
    factors = {
        code: Factor(code, scope)
        for code in dict.fromkeys(f.code for t in terms for f in t.factors)
    }
    return [patsy.Term([factors[f.code] for f in term.factors]) for term in terms]


def variables_of(terms: Sequence[patsy.Term]) -> tuple[str, ...]:
    """Return the variables that these terms read, in order of appearance."""
    return tuple(
        dict.fromkeys(v for term in terms for factor in term.factors for v in factor.variables)
    )


def wrapped_in_c(terms: Sequence[patsy.Term]) -> set[str]:
    """Return the variables that these terms ask for as categories."""
    return {name for term in terms for factor in term.factors for name in factor.categorical}


def capture_namespace(eval_env: Any, depth: int) -> patsy.EvalEnvironment:
    """Return the namespace that ``eval_env`` means to the user, ``depth`` frames up."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    try:
        return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1)
    except (TypeError, ValueError):
        raise ValueError(
            "eval_env must be a depth within the call stack, a dict or a patsy.EvalEnvironment,"
            f" not {eval_env!r}."
        ) from None
