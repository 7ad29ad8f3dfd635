"""A formula's terms and their factors: which variables they read, and how to evaluate them."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...core.arrays import IntArray
from ...core.factors import CodedFactor
from ..frames import listing, suggestion
from ..limits import check_size
from .logarithms import base_of_logarithm, object_named
from .named_levels import match_labels
from .operators import factor_codes
from .portable import translated
from .rewriting import Rewriter, learns_from_data
from .scope import Scope
from .syntax import FROM_R, quote


class Factor:
    """One Python expression of a formula, such as ``age`` or ``bs(age, df=4)``.

    patsy sees only its name and its ready values, from which it chooses the coding.
    """

    origin = None

    def __init__(self, code: str, scope: Scope) -> None:
        try:
            tree = ast.parse(code, mode="eval")
        except SyntaxError:
            raise ValueError(
                f"{code!r} in the formula is not a valid expression. Join terms with +, and write a"
                f' name with spaces or symbols as Q("{code}").{suggestion(code, scope.suggested)}'
                f" {FROM_R}"
            ) from None
        rewriter = Rewriter(scope, tree)
        tree = rewriter.visit(tree)
        self.variables = tuple(dict.fromkeys(rewriter.variables))
        if not self.variables:
            raise scope.unknown(code)
        self.categorical = rewriter.categorical
        self.as_labels = self.categorical | match_labels(tree, code, self.variables, scope)
        self.is_column = isinstance(tree.body, ast.Name)
        self.label = self.variables[0] if self.is_column else code
        self.typed = code
        # A variable that fills gaps is named by its own code.
        self.typed_variables = {
            n: n if n in scope.filled_from else quote(n) for n in self.variables
        }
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

    @property
    def whole(self) -> CodedFactor:
        """The factor as results describe it."""
        return CodedFactor(self.label, self.typed)

    @property
    def log_base(self) -> float | None:
        """The base of the logarithm that it takes, if it takes one."""
        return base_of_logarithm(ast.parse(self._code, mode="eval").body, self._objects)

    @property
    def learns(self) -> bool:
        """Whether it has one of patsy's transforms, which learn knots or a centre from the rows."""
        calls = (node for node in ast.walk(ast.parse(self._code)) if isinstance(node, ast.Call))
        return any(learns_from_data(object_named(each.func, self._objects)) for each in calls)

    def portable(self) -> str:
        """Return its code in the language of ``portable``."""
        return translated(self._code, self._aliases, self._objects)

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
            name: _past_gaps(each) if learns_from_data(each) else each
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
            raise ValueError(
                f"The term {self.label!r} could not be evaluated ({type(cause).__name__}: {cause})."
                f" Check the expression and the type of {listing(self.variables)}. {FROM_R}"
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
    terms = factor_codes(block, scope.cautions)
    factors = {code: Factor(code, scope) for code in dict.fromkeys(chain.from_iterable(terms))}
    return [patsy.Term([factors[code] for code in term]) for term in terms]


def variables_of(terms: Sequence[patsy.Term]) -> tuple[str, ...]:
    """Return the variables that these terms read, in order of appearance."""
    return tuple(
        dict.fromkeys(v for term in terms for factor in term.factors for v in factor.variables)
    )


def bare_variables(terms: Sequence[patsy.Term]) -> list[str]:
    """Return the variables that stand by themselves, alone or in a product, and never in C()."""
    bare = dict.fromkeys(f.label for term in terms for f in term.factors if f.is_column)
    return [name for name in bare if name not in wrapped_in_c(terms)]


def wrapped_in_c(terms: Sequence[patsy.Term]) -> set[str]:
    """Return the variables that these terms ask for as categories, or treat as text."""
    return {name for term in terms for factor in term.factors for name in factor.as_labels}
