"""Splitting ``outcome ~ treatment | W | Z | covariates | time-varying`` into blocks."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass

SYNTAX = "outcome ~ treatment | W | Z | covariates [| time-varying covariates]"
FROM_R = (
    "If you come from R, write np.log(x), C(x), I(x**2) and I(x.isin([...])), list the variables in"
    " place of '.', and pass clusters as groups=."
)

_STRING = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_HIDDEN = "\0"


@dataclass(frozen=True)
class Formula:
    """The text of each block. An absent covariate block is ``"1"``."""

    outcome: str
    treatment: str
    outcome_proxy: str
    treatment_proxy: str
    covariates: str = "1"
    time_varying: str = "1"


def quote(name: str) -> str:
    """Return a column name as it must be written in a formula."""
    if name.isidentifier():
        return name
    return f"Q({name!r})" if '"' in name or "\\" in name else f'Q("{name}")'


def is_numbered(name: str, stem: str) -> bool:
    """Say whether a name is the stem and a number: ``XT1``, ``XT_1`` or ``XT.1``."""
    return re.fullmatch(rf"{stem}[_.]?\d+", name) is not None


def _without_strings(text: str) -> str:
    return _STRING.sub(lambda match: _HIDDEN * len(match[0]), text)


def outside_brackets(text: str, keep_grouping: bool = False) -> str:
    """Blank out strings and brackets, optionally sparing those that group terms."""
    plain = _without_strings(text)
    stack: list[tuple[str, bool]] = []
    visible = []
    for position, character in enumerate(plain):
        if character in _CLOSERS:
            is_call = re.search(r"[\w)\]]\s*$", plain[:position]) is not None
            grouping = keep_grouping and character == "(" and not is_call
            stack.append((_CLOSERS[character], not grouping))
        visible.append(_HIDDEN if any(hides for _, hides in stack) else character)
        if character in _CLOSERS.values() and (not stack or stack.pop()[0] != character):
            raise ValueError(
                f"The formula has an unmatched {character!r}: {text}. Remove or pair it."
            )
    if stack or "'" in plain or '"' in plain:
        raise ValueError(f"The formula has an unclosed bracket or quote: {text}. Close it.")
    return "".join(visible)


def split(text: str, separator: str) -> list[str]:
    """Split at a pattern, wherever it stands outside all strings and brackets."""
    cuts = [end for found in re.finditer(separator, outside_brackets(text)) for end in found.span()]
    bounds = [0, *cuts, len(text)]
    return [text[start:stop].strip() for start, stop in zip(bounds[::2], bounds[1::2], strict=True)]


def _check_quoting(text: str, columns: Collection[str]) -> None:
    """Catch a name such as ``age-group``, which patsy would read as arithmetic."""
    plain = _without_strings(text)
    for name in sorted(columns, key=len, reverse=True):
        if name.strip().isidentifier() or name not in plain:
            continue
        words = re.findall(r"[^\W\d]\w*", name)
        is_expression = all(word in columns for word in words) and _parses(name)
        called = re.fullmatch(r"[\w.]+\((\w+)\)", name)
        if not words or is_expression or (called and called[1] in columns):
            continue
        if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", plain):
            raise ValueError(
                f"Column {name!r} is not a valid Python name, so a formula cannot use it "
                f"bare. Write {quote(name)}, or rename the column."
            )


def _parses(text: str) -> bool:
    try:
        tree = ast.parse(text.replace(":", "*").strip(), mode="eval")
    except SyntaxError:
        return False
    return not isinstance(tree.body, (ast.Attribute, ast.Call))


def _expand_stems(block: str, columns: Collection[str]) -> str:
    """Replace a bare ``X0`` or ``XT`` by the sum of its numbered columns."""
    visible = outside_brackets(block, keep_grouping=True)
    for match in reversed(list(re.finditer(r"(?<![\w.])(X0|XT)(?![\w.\0])", visible))):
        members = [quote(name) for name in columns if is_numbered(name, match[0])]
        if members and match[0] not in columns:
            block = f"{block[: match.start()]}({' + '.join(members)}){block[match.end() :]}"
    return block


def check_block(block: str, option: str, columns: Collection[str]) -> None:
    """Check an option that is one block of terms, with no outcome and no pipes."""
    _check_quoting(block, columns)
    if not block or re.search(r"[~|]", outside_brackets(block, keep_grouping=True)):
        raise ValueError(f"{option} must list terms, as in 'arm + age', not {block!r}.")


def parse_formula(text: str, columns: Collection[str]) -> Formula:
    """Split a formula at its top-level ``~`` and pipes."""
    if not isinstance(text, str):
        raise ValueError(
            f"formula must be a string of the form '{SYNTAX}', not {type(text).__name__}."
        )
    text = text.replace("\n", " ")
    _check_quoting(text, columns)
    sides = split(text, "~")
    if len(sides) != 2:
        raise ValueError(f"The formula needs exactly one '~'. Write it as '{SYNTAX}'.")
    outcome, blocks = sides[0], split(sides[1], r"\|")
    if not 3 <= len(blocks) <= 5:
        raise ValueError(
            f"The formula has {len(blocks)} block(s) after '~' and needs 3 to 5. Write it "
            f"as '{SYNTAX}', and wrap a logical or in I(a | b)."
        )
    roles = ("outcome", "treatment", "W", "Z", "covariate", "time-varying")
    for role, block in zip(roles, [outcome, *blocks], strict=False):
        if not block:
            raise ValueError(
                f"The formula's {role} block is empty. Write it as '{SYNTAX}', with 1 "
                "for no covariates."
            )
        if "|" in outside_brackets(block, keep_grouping=True):
            raise ValueError(
                f"The formula's {role} block has a stray '|': {block}. Wrap a logical or "
                "in I(a | b). For a random effect, pass its clusters as groups= instead."
            )
    if re.search(r"[-+*/:]", outside_brackets(outcome, keep_grouping=True)):
        raise ValueError(
            f"The outcome {outcome!r} would be read as a list of terms. Write "
            f"I({outcome}) for arithmetic; a model has one outcome."
        )
    return Formula(outcome, blocks[0], *(_expand_stems(block, columns) for block in blocks[1:]))
