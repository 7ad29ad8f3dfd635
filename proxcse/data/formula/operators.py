"""Expanding a block's operators with patsy, once its text shows that the result is small."""

from __future__ import annotations

import re
from math import comb, prod

import patsy

from ..limits import check_terms
from .syntax import FROM_R, outside_brackets, split

# The bound counts terms that repeat or are removed too, so it gets as much slack as patsy can bear.
_MOST_EXPANDED = 20_000
_LONG_SUM = re.compile(r"(?:^|(?<=[+(]))(?:[^-+()]+\+){49}[^-+()]+(?=[-+)]|$)")


def factor_codes(block: str, cautions: list[str]) -> list[list[str]]:
    """Return the code of each term's factors, without the intercept, and add any cautions."""
    try:
        if (bound := _most_terms(block, cautions)) > _MOST_EXPANDED:
            check_terms(block, bound)
        terms = patsy.ModelDesc.from_formula(_in_short_sums(block)).rhs_termlist
    except patsy.PatsyError as error:
        raise ValueError(
            f"The block {block!r} is not a valid formula ({error.message}). Wrap arithmetic in I(),"
            f' and write a name with spaces or symbols as Q("name"). {FROM_R}'
        ) from None
    except RecursionError:
        raise ValueError(
            "The formula nests or removes too many terms to be read. List the terms that you want,"
            " joined by +."
        ) from None
    codes = [[factor.name() for factor in term.factors] for term in terms if term.factors]
    check_terms(block, len(codes))
    return codes


def _in_short_sums(block: str) -> str:
    """Put brackets around each 50 terms of a sum, since patsy goes two calls deeper for each."""
    for found in reversed(list(_LONG_SUM.finditer(outside_brackets(block, keep_grouping=True)))):
        start, stop = found.span()
        block = f"{block[:start]}({block[start:stop]}){block[stop:]}"
    return block


def _most_terms(code: str, cautions: list[str]) -> int:
    """Return a bound on the terms of some code. The operators come in order of precedence."""
    if len(parts := split(code, "[-+]")) > 1:
        return sum(_most_terms(each, cautions) for each in parts)
    if len(parts := split(code, r"(?<!\*)[*/](?!\*)")) > 1:
        return prod(1 + _most_terms(each, cautions) for each in parts) - 1
    if len(parts := split(code, ":")) > 1:
        return prod(_most_terms(each, cautions) for each in parts)
    base, *powers = split(code, r"\*\*")
    is_group = base.startswith("(") and base.endswith(")")
    count = _most_terms(base[1:-1], cautions) if is_group else 1
    if powers and count == 1:
        cautions.append(
            f"In a formula, {code} means {base} alone, so the model has no such power. Write"
            f" I({code})."
        )
    for power in (each.strip("() ") for each in powers):
        if power.isdigit() and count <= _MOST_EXPANDED:
            count = sum(comb(count, order) for order in range(1, min(int(power), count) + 1))
    return count
