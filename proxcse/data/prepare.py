"""From roles and options to the numeric sample and its description."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.options import check_choice
from ..core.records import Covariate, Study
from ..core.sample import Sample
from .coding import Arms, code_arms, code_event, code_groups, code_subset, code_weights
from .columns import is_missing, read_column
from .formula.blocks import Block, Inputs, build_blocks, drop_aliased
from .formula.roles import ROLE_NAMES, Roles
from .frames import column_or_values
from .missing import policy as gaps
from .notes import cluster_notes, design_notes, filler_notes

DESIGNS = ("observational", "randomized")


@dataclass(frozen=True, eq=False)
class Prepared:
    """A model's data. ``sample`` holds NaN where values are still to be imputed."""

    sample: Sample
    study: Study
    covariates: Mapping[str, Covariate]
    index: pd.Index
    rows: IntArray
    source_index: pd.Index
    warnings: tuple[str, ...]


def prepare(
    roles: Roles,
    *,
    design: str,
    treated: Any,
    a_d: Any,
    missing: str,
    subset: Any,
    weights: Any,
    groups: Any,
) -> Prepared:
    """Select the rows, code every column and check that the model makes sense."""
    check_choice("design", design, DESIGNS)
    check_choice("missing", missing, gaps.POLICIES)
    frame = roles.scope.frame
    extras = {
        role: column_or_values(frame, source, role)
        for role, source in (("weights", weights), ("groups", groups))
        if source is not None
    }
    absent = {name: is_missing(column) for name, column in roles.scope.columns.items()}
    selected, notes = _select(frame, subset, extras.get("weights"))
    status = np.full(len(frame), np.nan)
    status[selected] = code_event([column[selected] for column in roles.events])
    keep, warnings = _complete_rows(roles, extras, absent, status, selected, missing)

    rows = np.flatnonzero(keep)
    notes += filler_notes(roles, status)
    alive = status[rows] == 0
    arms = _arms(roles, rows, absent, treated, a_d)
    counts = np.bincount(2 * arms.treated + ~alive, minlength=4).reshape(2, 2)
    _check_survivors(roles, arms, counts)
    blocks, aliased = drop_aliased(build_blocks(roles, rows, alive, absent), alive)
    outcome = _outcome(roles, blocks.pop("Y"), alive)
    row_weights = (
        code_weights(extras["weights"].take(rows)) if "weights" in extras else np.ones(len(rows))
    )
    clusters = code_groups(extras["groups"].take(rows)) if "groups" in extras else None
    sample = Sample(
        outcome=outcome,
        reference=arms.treated == arms.a_d,
        alive=alive,
        blocks={key: block.values for key, block in blocks.items()},
        names={key: block.names for key, block in blocks.items()},
        weights=row_weights / row_weights.mean(),
        groups=clusters,
        randomized=design == "randomized",
    )
    study = Study(
        terms={key: tuple(term.name() for term in terms) for key, terms in roles.terms.items()}
        | {"D": roles.variables("D")},
        variables={key: roles.variables(key) for key in ROLE_NAMES},
        labels=arms.labels,
        a_d=arms.a_d,
        randomized=sample.randomized,
        weights=str(extras["weights"].name) if "weights" in extras else None,
        groups=str(extras["groups"].name) if "groups" in extras else None,
        notes=(*warnings, *notes, *design_notes(roles, aliased, sample), *cluster_notes(sample)),
    )
    covariates = {
        name: _covariate(roles, name, rows)
        for name in roles.variables("X0")
        if not absent[name][rows].any()
    }
    return Prepared(
        sample, study, covariates, frame.index.take(rows), rows, frame.index, tuple(warnings)
    )


def _select(
    frame: pd.DataFrame, subset: Any, weights: pd.Series | None
) -> tuple[BoolArray, list[str]]:
    selected = np.ones(len(frame), dtype=bool)
    if subset is not None:
        selected = code_subset(column_or_values(frame, subset, "subset"))
    if weights is None:
        return selected, []
    weighed = selected & ~is_missing(weights)
    zero = np.zeros(len(frame), dtype=bool)
    if weighed.any():
        zero[weighed] = code_weights(weights[weighed]) == 0
    return selected & ~zero, (
        [f"Left out {zero.sum():,} row(s) of zero weight."] if zero.any() else []
    )


def _complete_rows(
    roles: Roles,
    extras: Mapping[str, pd.Series],
    absent: Mapping[str, BoolArray],
    status: FloatArray,
    selected: BoolArray,
    policy: str,
) -> tuple[BoolArray, list[str]]:
    dead, alive = status == 1, status == 0
    gaps.check_event_direction(roles, absent, dead, alive)
    gaps.check_baseline_timing(roles, absent, dead, alive)
    essential = {name: absent[name] for name in roles.variables("A")}
    essential[roles.variables("D")[-1]] = np.isnan(status)
    essential |= {f"{role}=": is_missing(column) for role, column in extras.items()}
    imputable = {name: absent[name] & alive for key in ("Y", "XT") for name in roles.variables(key)}
    imputable |= {name: absent[name] for key in ("W", "Z", "X0") for name in roles.variables(key)}
    name = roles.variables("A")[0]
    treatment = roles.scope.columns[name].where(selected & ~absent[name])
    keep, messages = gaps.apply_policy(
        policy, essential, imputable, treatment, selected, roles.variables("Y")
    )
    if not dead[keep].any() and not alive[selected].all():
        raise ValueError(
            f"No row with the event {roles.variables('D')[-1]!r} has complete data, so only"
            f" survivors would be analysed. {messages[0]} Give the dead an event of 1, and their"
            " baseline values, weights and groups; or choose the rows with subset=."
        )
    return keep, messages


def _arms(
    roles: Roles, rows: IntArray, absent: Mapping[str, BoolArray], treated: Any, a_d: Any
) -> Arms:
    (term,) = roles.terms["A"]
    if term.factors[0].is_column:
        values = roles.scope.columns[term.name()].take(rows)
    else:
        values = pd.Series(Inputs([term], roles.scope, rows, absent).single())
        if values.isna().any():
            raise ValueError(
                f"The treatment {term.name()!r} is undefined in some rows. Make it cover every"
                " value."
            )
    return code_arms(values, term.name(), treated, a_d)


def _check_survivors(roles: Roles, arms: Arms, counts: IntArray) -> None:
    for label, (survivors, deaths) in zip(arms.labels, counts, strict=True):
        if not survivors:
            raise ValueError(
                f"Arm {label!r} of {roles.terms['A'][0].name()!r} has no survivors with complete"
                f" data: all {deaths:,} rows have the event {roles.variables('D')[-1]!r}. Check"
                " that 1 means dead, or use an earlier time point."
            )


def _outcome(roles: Roles, block: Block, alive: BoolArray) -> FloatArray:
    observed = block.values[alive]
    if not observed.size or np.nanmin(observed) == np.nanmax(observed):
        raise ValueError(
            f"The outcome {roles.terms['Y'][0].name()!r} has one value for all survivors, so there "
            f"is no effect to estimate. The event {roles.variables('D')[-1]!r} may be reversed: it "
            "must be 1 for the dead."
        )
    return np.ascontiguousarray(block.values[:, 0])


def _covariate(roles: Roles, name: str, rows: IntArray) -> Covariate:
    """Keep a baseline variable for ``effect_by``."""
    categorical = any(name in f.categorical for term in roles.terms["X0"] for f in term.factors)
    column = read_column(
        pd.Series(roles.scope.columns[name].array.take(rows), copy=False), name, categorical
    )
    if column.dtype == float and not categorical:
        return Covariate(column.to_numpy(), None)
    codes, levels = pd.factorize(column, sort=True)
    return Covariate(codes, tuple(str(level) for level in levels))
