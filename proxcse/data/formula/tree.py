"""A block's parse tree, made shallow and sized before patsy expands it."""

from __future__ import annotations

from math import comb
from typing import Any

from patsy import ModelDesc, Origin
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from ..limits import MAX_COLUMNS, check_terms

# The count takes no account of terms that repeat or are removed, so it gets some slack.
_SLACK = 4


def parse_block(block: str) -> Any:
    """Return the tree of a block that is small enough to expand."""
    tree = _balanced(parse_formula(block))
    _most_terms(tree)
    return tree


def _balanced(node: Any) -> Any:
    """Regroup each long sum in halves, since patsy goes two calls deeper for every term."""
    summands = []
    while node.type == "+" and len(node.args) == 2:
        plus = node.token
        node, last = node.args
        summands.append(_balanced(last))
    first = ParseNode(node.type, node.token, list(map(_balanced, node.args)), node.origin)
    return _sum([first, *summands[::-1]], plus) if summands else first


def _sum(nodes: list[Any], plus: Any) -> Any:
    if len(nodes) == 1:
        return nodes[0]
    halves = [_sum(nodes[: len(nodes) // 2], plus), _sum(nodes[len(nodes) // 2 :], plus)]
    return ParseNode("+", plus, halves, Origin.combine(halves))


def _most_terms(node: Any) -> int:
    """Return a bound on a node's terms, and refuse the first node that has far too many."""
    count = _combined(node, list(map(_most_terms, node.args)))
    if count > _SLACK * MAX_COLUMNS:
        # The operands have passed, so they are small enough to be counted exactly.
        count = min(_combined(node, list(map(_n_terms, node.args))), 2 ** len(_factors(node)) - 1)
    if count > _SLACK * MAX_COLUMNS:
        check_terms(node.origin.relevant_code(), count)
    return count


def _combined(node: Any, counts: list[int]) -> int:
    """Return the most terms that a node can make of so many in its operands."""
    if len(counts) != 2:
        return sum(counts) or 1
    left, right = counts
    power = str(getattr(node.args[1].token, "extra", ""))
    if node.type == "**" and power.isdigit():
        return sum(comb(left, order) for order in range(1, min(int(power), left) + 1))
    product = left * right
    return {"-": left, ":": product, "*": left + right + product}.get(node.type, left + right)


def _n_terms(node: Any) -> int:
    if not node.args:
        return 1
    terms = ModelDesc.from_formula(ParseNode("~", None, [node], node.origin)).rhs_termlist
    return sum(bool(term.factors) for term in terms)


def _factors(node: Any) -> set[str]:
    if node.type == "PYTHON_EXPR":
        return {node.token.extra}
    return set().union(*map(_factors, node.args))
