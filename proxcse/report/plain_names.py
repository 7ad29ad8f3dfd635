"""Saying a term in plain words: ``np.log(los)`` is "log los", and ``C(educ)[T.2]`` "educ: 2".

The only text that is read here is the user's own code.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..core.factors import CodedFactor, FactorsByName

_MODULES = {"np", "numpy", "pd", "pandas", "math", "scipy", "special", "stats"}
_FUNCTIONS = {
    **dict.fromkeys(["I", "C", "astype", "Categorical", "asarray", "to_numpy"], "{}"),
    **dict.fromkeys(["bs", "cr", "cc"], "spline of {}"),
    **dict.fromkeys(["standardize", "scale", "zscore"], "standardised {}"),
    **dict.fromkeys(["cut", "qcut", "digitize"], "{} in groups"),
    **dict.fromkeys(["isna", "isnull", "isnan"], "{} missing"),
    **dict.fromkeys(["notna", "notnull"], "{} recorded"),
    **dict.fromkeys(["fillna", "nan_to_num"], "{} with missing values filled in"),
    "center": "centred {}",
    "log": "log {}",
    "log2": "base-2 log of {}",
    "log10": "base-10 log of {}",
    "log1p": "log (1 + {})",
    "exp": "exponential of {}",
    "sqrt": "square root of {}",
    "square": "{} squared",
    "abs": "absolute {}",
}
_OF_TWO = {"maximum": "the larger of {} and {}", "minimum": "the smaller of {} and {}"}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "x",
    ast.Div: "/",
    ast.Pow: "to the power",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.Eq: "=",
    ast.NotEq: "is not",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Lt: "<",
    ast.LtE: "<=",
}
_POWERS = {"2": "squared", "3": "cubed"}
_CONDITION = re.compile(r"[<>=]|\.is")


def level_key(level: object) -> str:
    """Write a level as labels are keyed, so that 2 and 2.0 are one."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(level))


@dataclass(frozen=True)
class PlainNames:
    """Says names, given the data's ``variables``, and the user's labels for names and levels."""

    variables: Collection[str]
    factors: FactorsByName
    labels: Mapping[str, str]
    levels: Mapping[str, Mapping[str, str]]

    def __call__(self, name: str) -> str:
        if name in self.factors and name not in self.variables and self._label(name) is None:
            return " by ".join(map(self._factor, self.factors[name]))
        return self._whole(name)

    def _whole(self, name: str) -> str:
        """Say a variable, or an expression that the user typed."""
        if (label := self._label(name)) is not None:
            return label
        if name in self.variables:
            return name
        tree = _parsed(name)
        return name if tree is None else self._expression(tree)

    def term(self, parts: Sequence[str]) -> str:
        """Say a term that the package built, given the parts of its mark."""
        words, *columns, code = parts
        if (label := self._label(code)) is not None:
            return label
        pieces = zip(words.split("{}"), [*map(self, columns), ""], strict=True)
        return "".join(text + column for text, column in pieces)

    def level(self, factor: str, level: str) -> str:
        """Return a level's label, given its variable or a term in that variable."""
        for name in (factor, *self.variables_in(factor)):
            if level_key(level) in self.levels.get(name, {}):
                return self.levels[name][level_key(level)]
        return level

    def variables_in(self, term: str) -> list[str]:
        """Return the variables that a term reads."""
        tree = _parsed(term)
        return [] if tree is None else self._read_by(tree)

    def _read_by(self, tree: ast.AST) -> list[str]:
        names = (getattr(node, "id", getattr(node, "value", None)) for node in ast.walk(tree))
        return list(dict.fromkeys(n for n in names if isinstance(n, str) and n in self.variables))

    def _label(self, name: str) -> str | None:
        """Return the user's label. The spaces within code do not count."""
        if name in self.labels or "(" not in name:
            return self.labels.get(name)
        compact = {key.replace(" ", ""): label for key, label in self.labels.items()}
        return compact.get(name.replace(" ", ""))

    def _factor(self, factor: CodedFactor) -> str:
        # In a product, a level keeps the label that it has as a column of its own.
        if (label := self._labelled_columns.get(factor)) is not None:
            return label
        said = self._whole(factor.name)
        if factor.number is not None:
            return f"{said}, {'contrast' if factor.is_contrast else 'part'} {factor.number}"
        is_condition = factor.name not in self.variables and _CONDITION.search(factor.name)
        if factor.level is None or (factor.level == "True" and is_condition):
            return said
        return f"{said}: {self.level(factor.name, level_key(factor.level))}"

    @cached_property
    def _labelled_columns(self) -> dict[CodedFactor, str | None]:
        return {own[0]: self._label(name) for name, own in self.factors.items() if len(own) == 1}

    def _expression(self, node: ast.expr) -> str:
        if (label := self._label(ast.unparse(node))) is not None:
            return label
        if isinstance(node, ast.Name):
            return node.id
        if isinstance(node, ast.Constant):
            return str(node.value)
        if isinstance(node, ast.UnaryOp):
            return ("-" if isinstance(node.op, ast.USub) else "not ") + self._operand(node.operand)
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            left, right = self._operand(node.left), self._operand(node.right)
            if isinstance(node.op, ast.Pow) and right in _POWERS:
                is_phrase = isinstance(node.left, ast.Call) and " " in left
                return f"({left}) {_POWERS[right]}" if is_phrase else f"{left} {_POWERS[right]}"
            return f"{left} {_OPERATORS[type(node.op)]} {right}"
        if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _OPERATORS:
            right = self.level(ast.unparse(node.left), self._expression(node.comparators[0]))
            return f"{self._expression(node.left)} {_OPERATORS[type(node.ops[0])]} {right}"
        if isinstance(node, ast.Call) and (said := self._call(node)) is not None:
            return said
        return "a function of " + (" and ".join(map(self, self._read_by(node))) or "the data")

    def _operand(self, node: ast.expr) -> str:
        said = self._expression(node)
        return f"({said})" if isinstance(node, ast.BinOp | ast.Compare) else said

    def _call(self, node: ast.Call) -> str | None:
        function, arguments = ast.unparse(node.func), list(node.args)
        if isinstance(node.func, ast.Attribute):
            if function.split(".")[0] not in _MODULES:
                arguments.insert(0, node.func.value)
            function = node.func.attr
        if function == "Q" and arguments:
            return self(self._expression(arguments[0]))
        if function in _OF_TWO and len(arguments) == 2:
            return _OF_TWO[function].format(*map(self._operand, arguments))
        if function not in _FUNCTIONS or not arguments:
            return None
        phrase = _FUNCTIONS[function]
        return phrase.format((self._expression if phrase == "{}" else self._operand)(arguments[0]))


def _parsed(code: str) -> ast.expr | None:
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        return None
