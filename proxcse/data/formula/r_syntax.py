"""What people write out of habit from R, and how a formula spells it here."""

from __future__ import annotations

import ast
import re
from typing import Any

import numpy as np

_NUMPY_FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "sqrt")
_NATURAL_SPLINE = "cr({x}, df=3, constraints='center')"
_SPELLINGS = {
    **{name: f"np.{name}({{x}})" for name in _NUMPY_FUNCTIONS},
    "factor": "C({x})",
    "as.factor": "C({x})",
    "strata": "C({x})",
    "relevel": "C({x}, Treatment(level))",
    "poly": "{x} + I({x}**2), with a term for each power",
    "ns": _NATURAL_SPLINE,
    "rcs": _NATURAL_SPLINE,
    "ifelse": "np.where(condition, yes, no)",
}
# A function's name, and its first argument if that is a bare name.
_CALL = re.compile(r"(?<![\w.])((?:as ?\. ?)?\w+) ?\((?:\s*(\w+)\s*[,)])?")
_CARET = re.compile(r"(\w+)?\s*\^\s*(\d[\d.]*)?")


def advice(code: str) -> str:
    """Return a sentence for each habit in a piece of a formula that failed."""
    sentences = []
    for written, argument in _CALL.findall(code):
        function = written.replace(" ", "")
        if function in ("cluster", "frailty"):
            sentences.append(_clusters_advice(argument or "site"))
        if function in _SPELLINGS:
            spelling = _SPELLINGS[function].format(x=argument or "x")
            sentences.append(f" For R's {function}(), write {spelling}.")
    if caret := _CARET.search(code):
        sentences.append(
            f" In Python ^ is not a power: write I({caret[1] or 'x'}**{caret[2] or 2}), or"
            " (a + b)**2 for all two-way interactions."
        )
    return "".join(dict.fromkeys(sentences))


def check_r_operators(block: str, unquoted: str) -> None:
    """Refuse R's ``.`` and ``%in%``. ``unquoted`` is the block with its strings blanked."""
    if re.search(r"%\s*in\s*%", unquoted):
        raise ValueError(
            f"The formula uses R's %in%: {block}. Write I(x.isin([...])) for membership, or a/b"
            " for b nested in a."
        )
    if re.search(r"(^|[-+*:(])\s*\.\s*($|[-+*:)^])", unquoted):
        raise ValueError(
            f"The formula uses R's '.' for all other columns: {block}. Each variable needs its"
            " role, so list them, as in age + sex, or build the text with ' + '.join(names)."
        )


def check_no_clusters(block: str, unquoted: str) -> None:
    """Refuse lme4's ``(1|site)``. ``unquoted`` is the block with its strings blanked."""
    if found := re.search(r"(?<![\w)\]])\(\s*[01]\s*(\+[^|()]*)?\|+([^()]*)\)", unquoted):
        raise ValueError(
            "The formula has a random effect:"
            f" {block}.{_clusters_advice(found[2].split('/')[0].strip())}"
        )


def _clusters_advice(name: str) -> str:
    return (
        f" For cluster-robust errors, remove the term and pass groups={name!r}. To adjust for the"
        f" clusters too, add C({name})."
    )


def power_cautions(tree: Any) -> list[str]:
    """Point out ``x**2`` outside ``I()``, which crosses x with itself and so is x."""

    def search(node: Any) -> list[str]:
        found = [caution for child in node.args for caution in search(child)]
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
            base = node.args[0].token.extra
            power = f"{base}**{node.args[1].token.extra}"
            found.append(
                f"In a formula, {power} means {base} alone, so the model has no such power. Write"
                f" I({power})."
            )
        return found

    return search(tree)


def caret_cautions(code: str, tree: ast.AST) -> list[str]:
    """Point out ``x^2``, which on whole numbers runs without an error."""
    for node in ast.walk(tree):
        is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        exponent = getattr(node, "right", None)
        if is_caret and isinstance(exponent, ast.Constant) and exponent.value not in (0, 1):
            return [f"The term {code!r} is an exclusive or.{advice(code)}"]
    return []


def negation(values: Any) -> Any:
    """Return ``~values``, but as "not" for zeros and ones, where Python gives -1 and -2."""
    numbers = np.asarray(values)
    is_indicator = numbers.dtype.kind == "i" and np.isin(numbers, (0, 1)).all()
    return 1 - values if is_indicator else ~values
