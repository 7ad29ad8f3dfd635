"""Typing the variables of a model's blocks on some rows, and making a sample of the baseline."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import BoolArray, IntArray
from ..core.sample import BLOCKS, Sample
from .coding import blanks_as_no
from .formula.aliasing import drop_aliased
from .formula.design import SURVIVORS_ONLY
from .formula.expand import expand
from .formula.filling import with_fillings_computed
from .formula.formula_terms import bare_variables, variables_of, wrapped_in_c
from .formula.roles import Roles
from .formula.spanned_variables import ingredients_of
from .text_codes import check_text_codes, is_all_text
from .variables import Variable


def typed_variables(
    roles: Roles, blocks: Sequence[str], positions: IntArray, alive: BoolArray
) -> dict[str, Variable]:
    """Type the variables of these blocks, each on the rows that need it."""
    in_c: dict[str, list[bool]] = {}
    for key in blocks:
        wrapped = wrapped_in_c(roles.terms[key])
        for name in variables_of(roles.terms[key]):
            in_c.setdefault(name, []).append(name in wrapped)
    columns = roles.scope.columns
    all_text = is_all_text(columns[name].cells for name in in_c)
    # A table of visits is checked as the user gave it, before any rows are picked from it.
    for key in (each for each in blocks if each != "Y" and roles.leavers is None):
        for name in bare_variables(roles.terms[key]):
            check_text_codes(columns[name], positions, all_text)
    everyone = np.ones(len(alive), dtype=bool)
    return {
        name: Variable.of(
            columns[name],
            positions,
            alive if key in SURVIVORS_ONLY else everyone,
            in_c[name],
        )
        for key in blocks
        for name in roles.variables(key)
    }


def with_fillings(
    roles: Roles,
    rows_of: Callable[[Sequence[str]], IntArray],
    blocks: Sequence[str] = ("Y", *BLOCKS),
) -> Roles:
    """Return the roles with a variable for each part of a term that fills its own gaps.

    The blanks of a baseline flag that holds nothing but Y are no gaps either: they mean no.
    """
    filled = {
        key: with_fillings_computed(own, roles.scope, rows_of)
        for key, own in roles.terms.items()
        if key in blocks
    }
    roles = replace(roles, terms={**roles.terms, **filled})
    for name in roles.baseline_variables:
        roles.scope.columns[name] = blanks_as_no(roles.scope.columns[name])
    return roles


def baseline_sample(
    roles: Roles, positions: IntArray, reference: BoolArray, alive: BoolArray
) -> Sample:
    """Return W, Z and X0 on rows that have them all, without weights, clusters or an outcome."""
    names = {key: roles.variables(key) for key in ("W", "Z", "X0")}
    terms = {key: roles.terms[key] if key in names else () for key in BLOCKS}
    variables = typed_variables(roles, list(names), positions, alive)
    expanded, _ = drop_aliased(expand(terms, variables, alive))
    sample = Sample(
        outcome=np.zeros(len(alive)),
        reference=reference,
        alive=alive,
        blocks={key: expanded.observed(key) for key in BLOCKS},
        names={key: tuple(column.name for column in expanded.blocks[key]) for key in BLOCKS},
        weights=np.ones(len(alive)),
        groups=None,
        randomized=False,
    )
    return replace(sample, ingredients=ingredients_of(sample, expanded, {**names, "XT": ()}))
