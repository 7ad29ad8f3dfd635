"""Solving a family of bridge equations as the default does. Nothing here is random.

A bridge is f = offsets + trend + kernel part. The offsets are fitted first, and the rest to what
they leave, so that the penalties pull f towards them and not towards a constant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backends.family import Family, MemberError, Solutions
from .family_trends import FamilyTrends, trends_of
from .grid import Grid
from .logistic_link import Link, outcome_link, weight_link
from .moment_restriction import MomentRestriction
from .offsets import plus_offset
from .regression_offset import RegressionOffset


@dataclass
class _Doubt:
    """How far a training set's h1 is in doubt, from zero to one. Untested, it is wholly so."""

    share: float = 1.0


def solve_adaptive(family: Family, grid: Grid, searching: bool, with_link: bool) -> Solutions:
    """Solve a family. Unless it is ``searching`` for terms, the trend is linear in the columns."""
    if not family.equation.multiplier.any():
        raise MemberError("it has no rows to train on")
    trends = trends_of(family, searching)
    # The comparator's bridges are ordinary regressions, whose curves a kernel soon learns.
    bridge = family.bridge
    name = bridge.name if bridge and bridge.inputs != bridge.instruments else None

    link = _link(family, trends) if with_link and name in ("h1", "q0", "q1") else None
    after_link = family.less(link.offset.values) if link and link.offset else family
    regression = RegressionOffset(family, trends) if name == "h1" else None
    offset = regression.offset(after_link) if regression else None
    rest = after_link.less(offset.values) if offset else after_link

    fit = MomentRestriction(grid, rest, trends)

    solutions = plus_offset(fit.solutions(), offset, after_link)
    if link:
        solutions = plus_offset(solutions, link.offset, family)
        solutions = replace(solutions, details=[{**solutions.details[0], "link": link.share}])
    return replace(solutions, terms=trends.chosen, refit=partial(_refit, fit, regression))


def _refit(
    fit: MomentRestriction, regression: RegressionOffset | None, family: Family
) -> Solutions:
    """Solve for other targets with the same tuning. A link would not be linear in them."""
    offset = regression.offset(family) if regression else None
    rest = family.less(offset.values) if offset else family
    return plus_offset(fit.for_targets(rest.targets).solutions(), offset, family)


def _link(family: Family, trends: FamilyTrends) -> Link:
    training = family.training
    assert training and family.bridge
    doubt = training.workspace.get(_Doubt, _Doubt)
    if family.bridge.is_weight:
        total_weight = float(np.sum(training.sample.weights[training.trained]))
        return weight_link(family, trends, total_weight, doubt.share)
    link, doubt.share = outcome_link(family, trends)
    return link
