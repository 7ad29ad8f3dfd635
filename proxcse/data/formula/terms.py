"""A formula's terms: the variables that they read, and their columns through patsy."""

from __future__ import annotations

import ast
import builtins
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ...core.arrays import BoolArray
from ..frames import by_position, column_of, suggestion
from ..limits import check_levels

_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_RESERVED = ("C", "I", "Q")
# The key under which a factor's data hold each variable's mask of missing cells.
MISSING = "_missing"


def unboxed(value: Any) -> Any:
    """Return the data inside a result of ``C()``, or any other value as it is."""
    return value.data if type(value).__name__ == "_CategoricalBox" else value


class Scope:
    """Where a formula's names are found: the data first, then the caller."""

    def __init__(self, frame: pd.DataFrame, environment: patsy.EvalEnvironment) -> None:
        self.frame, self._caller = frame, environment.namespace
        # Python normalises identifiers, so that a micro sign is parsed as a mu.
        self._labels = {unicodedata.normalize("NFKC", str(c)): c for c in frame.columns}
        self._labels.update({str(label): label for label in frame.columns})
        self.columns: dict[str, pd.Series] = {}
        self.aliases: dict[str, str] = {}
        self.objects: dict[str, Any] = {}

    def variable(self, name: str) -> str | None:
        """Register a name that holds one value per row, and return its label."""
        if name in self._labels:
            label = self._labels[name]
            name, column = str(label), column_of(self.frame, label, "variable")
        else:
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
            column = by_position(value, self.frame.index, f"The variable {name!r}")
        self.columns[name] = column
        self.aliases.setdefault(name, f"_variable_{len(self.aliases)}")
        return name

    def require(self, name: str, called: bool) -> None:
        """Register a function, module or constant, or say that it is unknown."""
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
        elif called:
            raise ValueError(
                f"The function {name!r} in the formula is not defined where from_formula was "
                "called. Import or define it there; inside a wrapper, pass eval_env=1."
            )
        else:
            raise self.unknown(name)

    def unknown(self, name: str) -> ValueError:
        """Return the error for a name that is not a column."""
        return ValueError(
            f"{name!r} in the formula is not a column of the"
            f" data.{suggestion(name, self.frame.columns)}"
        )

    def environment(self) -> patsy.EvalEnvironment:
        """Return the namespace in which the rewritten factors are evaluated."""
        return patsy.EvalEnvironment([self.objects])


class _Rewriter(ast.NodeTransformer):
    """Gives variables private names, so that a column ``C`` cannot hide ``C()``."""

    def __init__(self, scope: Scope, tree: ast.AST) -> None:
        self.scope = scope
        self.variables: list[str] = []
        self.categorical: set[str] = set()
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
            self.scope.require(node.id, called=False)
        return variable or ast.Name(f"_value_{node.id}", ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.AST:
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
        if function == "C" and node.args and isinstance(node.args[0], ast.Name):
            self.categorical.update(self.variables[before : before + 1])
        return node


class Factor(patsy.EvalFactor):  # type: ignore[misc]
    """A patsy factor that knows its variables and refuses an identifier's levels."""

    def __init__(self, code: str, scope: Scope) -> None:
        try:
            tree = ast.parse(code, mode="eval")
        except SyntaxError:
            raise ValueError(
                f"{code!r} in the formula is not a valid expression. Join terms with +, and "
                "write a name with spaces or symbols as"
                f' Q("{code}").{suggestion(code, scope.frame.columns)}'
            ) from None
        rewriter = _Rewriter(scope, tree)
        tree = rewriter.visit(tree)
        self.variables = tuple(dict.fromkeys(rewriter.variables))
        self.aliases = [scope.aliases[name] for name in self.variables]
        self.categorical = rewriter.categorical
        if not self.variables:
            raise scope.unknown(code)
        self.is_column = isinstance(tree.body, ast.Name)
        self.label = self.variables[0] if self.is_column else code
        super().__init__(ast.unparse(tree))

    def name(self) -> str:
        return self.label

    def memorize_chunk(self, state: Any, which_pass: int, data: Mapping[str, Any]) -> None:
        try:
            super().memorize_chunk(state, which_pass, self._observed(data)[0])
        except patsy.PatsyError as error:
            raise self._failure(error) from error

    def _observed(self, data: Mapping[str, Any]) -> tuple[Mapping[str, Any], BoolArray | None]:
        """Return the rows with all of the factor's variables, and a map back from them."""
        absent = np.any([data[MISSING][name] for name in self.variables], axis=0)
        if not absent.any():
            return data, None
        subset = {alias: data[alias][~absent].reset_index(drop=True) for alias in self.aliases}
        return subset, np.maximum(np.cumsum(~absent) - 1, 0)

    def eval(self, memorize_state: Any, data: Mapping[str, Any]) -> Any:
        """Evaluate on observed rows alone; the others repeat a neighbour's value."""
        observed, source = self._observed(data)
        try:
            with np.errstate(all="ignore"):
                result = super().eval(memorize_state, observed)
        except patsy.PatsyError as error:
            raise self._failure(error) from error
        values = unboxed(result)
        boxed = values is not result
        if np.ndim(values) == 1 and not self.is_column:
            series = pd.Series(values)
            if boxed or not pd.api.types.is_numeric_dtype(series):
                check_levels(series.nunique(), len(series), self.label)
                if series.isna().any():
                    raise ValueError(
                        f"The term {self.label!r} gives no category for {series.isna().sum():,} "
                        "row(s). Make it cover every value."
                    )
        if source is None:
            return result
        values = (
            values.take(source, axis=0)
            if hasattr(values, "take")
            else np.take(values, source, axis=0)
        )
        if hasattr(values, "reset_index"):
            values = values.reset_index(drop=True)
        return patsy.builtins.C(values, result.contrast, result.levels) if boxed else values

    def _failure(self, error: Exception) -> ValueError:
        cause = error.__cause__ or error
        return ValueError(
            f"The term {self.label!r} could not be evaluated ({type(cause).__name__}: {cause}). "
            f"Check the expression and the type of {', '.join(map(repr, self.variables))}."
        )


def parse_terms(block: str, scope: Scope) -> list[patsy.Term]:
    """Return a block's terms without the intercept, which every bridge has anyway."""
    try:
        terms = patsy.ModelDesc.from_formula(block).rhs_termlist
    except patsy.PatsyError as error:
        raise ValueError(
            f"The block {block!r} is not a valid formula ({error.message}). Wrap arithmetic "
            'in I(), and write a name with spaces or symbols as Q("name").'
        ) from None
    return [
        patsy.Term([Factor(f.code, scope) for f in term.factors]) for term in terms if term.factors
    ]


def variables_of(terms: Sequence[patsy.Term]) -> tuple[str, ...]:
    """Return the variables that these terms read, in order of appearance."""
    return tuple(
        dict.fromkeys(v for term in terms for factor in term.factors for v in factor.variables)
    )


def capture_namespace(eval_env: Any) -> patsy.EvalEnvironment:
    """Return the namespace that ``eval_env`` means to whoever called our caller."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    try:
        return patsy.EvalEnvironment.capture(eval_env, reference=2)
    except (TypeError, ValueError):
        raise ValueError(
            "eval_env must be a depth within the call stack, a dict or a patsy.EvalEnvironment,"
            f" not {eval_env!r}."
        ) from None
