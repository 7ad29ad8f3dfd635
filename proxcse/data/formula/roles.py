"""Which terms play which role, from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...core.arrays import BoolArray
from ...core.options import as_list
from ..columns import Column
from ..frames import (
    aligned,
    as_frame,
    as_series,
    column_or_values,
    is_table,
    listing,
    shared_index,
    suggestion,
)
from .formula_terms import Factor, parse_terms, variables_of
from .scope import Scope
from .syntax import is_numbered, parse_formula

ROLE_NAMES = {
    "Y": "the outcome",
    "A": "the treatment",
    "D": "the event",
    "W": "the outcome proxy W",
    "Z": "the treatment proxy Z",
    "X0": "a baseline covariate",
    "XT": "a time-varying covariate",
}


@dataclass(frozen=True, eq=False)
class Roles:
    """The terms of the blocks Y, A, W, Z, X0 and XT, and the event's columns.

    Only a table that was built from visits marks its ``leavers``. They stand as survivors until
    their events are imputed, along with all the gaps in Y and XT. In the model that imputes its
    baseline, the ``event_is_no_outcome``: it marks those who were never measured again. Outcomes
    that are imputed together drop the same patients, so each has the others' ``further_gaps``.
    """

    scope: Scope
    terms: Mapping[str, list[patsy.Term]]
    events: Sequence[Column]
    leavers: BoolArray | None = None
    event_is_no_outcome: bool = False
    further_gaps: Mapping[str, BoolArray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for block in ("Y", "A", "W", "Z"):
            count = len(self.terms[block])
            if count == 0 or (count > 1 and block in ("Y", "A")):
                needed = "exactly one term" if block in ("Y", "A") else "at least one term"
                raise ValueError(
                    f"In the model, {ROLE_NAMES[block]} needs {needed},"
                    f" but has {listing(t.name() for t in self.terms[block]) or 'none'}. Covariates"
                    " go in their own block."
                )
        if len(self.terms["A"][0].factors) > 1:
            raise ValueError(
                f"The treatment {self.terms['A'][0].name()!r} is an interaction. Use one "
                "variable, and res.effect_by() for subgroups."
            )
        self._check_distinct()

    def variables(self, block: str) -> tuple[str, ...]:
        """Return the variables whose own role is this block.

        A change score's baseline value, or a baseline variable in an interaction
        with a time-varying one, belongs to the other block.
        """
        if block == "D":
            return tuple(column.name for column in self.events)
        lenders = {"Y": ("W", "Z", "X0", "XT"), "XT": ("X0",)}.get(block, ())
        borrowed = {name for lender in lenders for name in variables_of(self.terms[lender])}
        return tuple(name for name in variables_of(self.terms[block]) if name not in borrowed)

    @property
    def baseline_variables(self) -> tuple[str, ...]:
        """The proxies and the baseline covariates."""
        return tuple(name for block in ("W", "Z", "X0") for name in self.variables(block))

    def _check_distinct(self) -> None:
        for first, second in combinations(ROLE_NAMES, 2):
            shared = set(self.variables(first)) & set(self.variables(second))
            if shared:
                raise _two_roles(min(shared), first, second)
        for block in ("Y", "XT"):
            own = set(self.variables(block))
            for term in self.terms[block]:
                names = variables_of([term])
                if own.isdisjoint(names):
                    other = next(b for b in ("W", "Z", "X0", "XT") if names[0] in self.variables(b))
                    raise _two_roles(names[0], block, other, self.scope.frame.columns)


def _two_roles(name: str, first: str, second: str, columns: Collection[Any] = ()) -> ValueError:
    remedy = "remove it from one of them"
    if f"{name}_0" in columns:
        remedy = f"for its value at baseline, write {name}_0"
    return ValueError(
        f"{name!r} is used both as {ROLE_NAMES[first]} and as {ROLE_NAMES[second]}. A "
        f"variable can have only one role: {remedy}."
    )


def _is_named_xt(name: str) -> bool:
    return name == "XT" or is_numbered(name, "XT")


def roles_from_formula(
    text: str,
    data: Any,
    event: Any,
    time_varying: str | Sequence[str] | None,
    environment: patsy.EvalEnvironment,
) -> Roles:
    """Read the roles from a formula. Timing comes from names, never from values."""
    frame = as_frame(data)
    formula = parse_formula(text, list(dict.fromkeys(map(str, frame.columns))))
    scope = Scope(frame, environment)
    blocks = (formula.outcome, formula.treatment, formula.outcome_proxy, formula.treatment_proxy)
    terms = {key: parse_terms(block, scope) for key, block in zip("YAWZ", blocks, strict=True)}
    covariates, later = (
        parse_terms(block, scope) for block in (formula.covariates, formula.time_varying)
    )

    declared = as_list(time_varying)
    used, proxies = variables_of(covariates + later), variables_of(terms["W"] + terms["Z"])
    timed = {name for name in (*used, *proxies) if _is_named_xt(name)}
    for name in declared:
        members = {
            v
            for v in (*used, *proxies)
            if v == name or (name in ("X0", "XT") and is_numbered(v, name))
        }
        if not members:
            raise ValueError(
                f"time_varying names {name!r}, which is not among the formula's covariates. Add it"
                " to the formula, or remove it from the"
                f" list.{suggestion(name, used) if used else ''}"
            )
        timed |= members
    for block in ("W", "Z"):
        for name in timed.intersection(variables_of(terms[block])):
            raise _two_roles(name, block, "XT")
    terms["X0"] = [term for term in covariates if timed.isdisjoint(variables_of([term]))]
    terms["XT"] = list(
        dict.fromkeys([term for term in covariates if term not in terms["X0"]] + later)
    )

    listed = (
        isinstance(event, (list, tuple)) and len(event) and all(isinstance(e, str) for e in event)
    )
    sources = event if listed and len(event) != len(frame) else [event]
    if isinstance(event, pd.DataFrame):
        events = [
            Column.read(aligned(column, frame.index, "event"), str(name))
            for name, column in event.items()
        ]
    else:
        events = [column_or_values(frame, source, "event") for source in sources]
    return Roles(scope, terms, events)


def named_columns(values: Any, stem: str) -> list[tuple[str, Any]]:
    """Return a block's columns, under their own names where they have any."""
    if isinstance(values, Mapping) or is_table(values):
        frame = as_frame(values)
        labelled = isinstance(values, pd.DataFrame)
        return [
            (
                name if isinstance(name, str) else f"{stem}_{j + 1}",
                column if labelled else column.array,
            )
            for j, (name, column) in enumerate(frame.items())
        ]
    if np.ndim(values) == 2:
        return [(f"{stem}_{j + 1}", column) for j, column in enumerate(np.asanyarray(values).T)]
    name = as_series(values, stem).name
    return [(name if isinstance(name, str) else stem, values)]


def roles_from_arrays(arrays: Mapping[str, Any]) -> Roles:
    """Read the roles from one array or frame per block, keyed as ``ROLE_NAMES``."""
    blocks = {
        key: [] if value is None else named_columns(value, key) for key, value in arrays.items()
    }
    owners: dict[str, str] = {}
    inputs = {}
    for key, block in blocks.items():
        for name, values in block:
            if name in owners:
                raise _two_roles(name, owners[name], key)
            owners[name] = key
            inputs[f"{name!r} ({ROLE_NAMES[key]})"] = values
    if not blocks["D"]:
        raise ValueError("event is required. Pass zeros if nobody died.")
    index = shared_index(inputs)
    columns = {
        name: aligned(values, index, described)
        for name, (described, values) in zip(owners, inputs.items(), strict=True)
    }
    scope = Scope(pd.DataFrame(columns).set_axis(index), patsy.EvalEnvironment([{}]))
    terms = {
        key: [patsy.Term([Factor(f"Q({name!r})", scope)]) for name, _ in block]
        for key, block in blocks.items()
        if key != "D"
    }
    return Roles(scope, terms, [Column.read(columns[name], name) for name, _ in blocks["D"]])
