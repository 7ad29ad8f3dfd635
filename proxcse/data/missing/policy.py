"""The one missing-value mask, and what users are told about it."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray
from ..formula.roles import Roles

POLICIES = ("drop", "raise", "impute")


def check_event_direction(
    roles: Roles, missing: Mapping[str, BoolArray], dead: BoolArray, alive: BoolArray
) -> None:
    """Refuse an event under which the dead have the outcomes and the living do not."""
    name = roles.variables("Y")[0]
    present = ~missing[name]
    if not (dead.any() and alive.any()) or not present[alive].mean() < 0.5 < present[dead].mean():
        return
    # One filler value for all the dead is a code for "no outcome", not an outcome.
    if roles.scope.columns[name][dead & present].nunique() > 1 or not present[alive].any():
        event = roles.variables("D")[-1]
        raise ValueError(
            f"The event {event!r} looks reversed: the outcome {name!r} is present in"
            f" {present[dead].mean():.0%} of rows with event 1 and in {present[alive].mean():.0%}"
            f" of rows with event 0. The event must be 1 for the dead: use 1 - data[{event!r}]. If"
            " it is right, set the dead's outcomes to NaN."
        )


def check_baseline_timing(
    roles: Roles, missing: Mapping[str, BoolArray], dead: BoolArray, alive: BoolArray
) -> None:
    """Refuse a baseline variable that only survivors have."""
    for block in ("X0", "W", "Z"):
        for name in roles.variables(block):
            if dead.sum() > 1 and missing[name][dead].all() and not missing[name][alive].all():
                remedy = (
                    f"It may be time-varying: if so, pass time_varying=[{name!r}]."
                    if block == "X0"
                    else (
                        "It may be time-varying, and a proxy must be measured at baseline: choose"
                        " another."
                    )
                )
                raise ValueError(
                    f"The baseline variable {name!r} is missing for all {dead.sum():,} of the dead,"
                    f" so using it would leave only survivors. {remedy}"
                )


def describe(gaps: Mapping[str, BoolArray], treatment: pd.Series) -> str:
    """Return the counts of missing values by column and arm."""
    codes, labels = pd.factorize(treatment)
    arms = [
        (f"{label:g}" if isinstance(label, float) else str(label), codes == j)
        for j, label in enumerate(labels[:3])
    ]
    parts = []
    for name, gap in gaps.items():
        by_arm = ", ".join(
            f"{np.count_nonzero(gap & arm):,} in arm {label}"
            for label, arm in sorted(arms, key=lambda a: a[0])
        )
        known = by_arm and (gap & (codes >= 0)).any()
        parts.append(f"{name}: {np.count_nonzero(gap):,}" + (f" ({by_arm})" if known else ""))
    return "; ".join(parts)


def any_of(gaps: Mapping[str, BoolArray], n_rows: int) -> BoolArray:
    """Mark the rows with at least one gap."""
    rows = np.zeros(n_rows, dtype=bool)
    for gap in gaps.values():
        rows |= gap
    return rows


def apply_policy(
    policy: str,
    essential: Mapping[str, BoolArray],
    imputable: Mapping[str, BoolArray],
    treatment: pd.Series,
    selected: BoolArray,
    outcomes: Collection[str],
) -> tuple[BoolArray, list[str]]:
    """Return the rows to keep and the messages that account for the rest.

    Each mask marks where a variable is needed and missing. ``essential`` ones, such
    as the treatment and the event, are never imputed.
    """

    def found(masks: Mapping[str, BoolArray], rows: BoolArray) -> dict[str, BoolArray]:
        return {name: mask & rows for name, mask in masks.items() if (mask & rows).any()}

    gaps = found(essential if policy == "impute" else {**essential, **imputable}, selected)
    dropped = any_of(gaps, len(selected))
    keep, messages = selected & ~dropped, []
    if gaps and policy == "raise":
        raise ValueError(
            f"Values are missing. {describe(gaps, treatment)}. Fill them in, or pass "
            "missing='drop' or missing='impute'."
        )
    if not keep.any():
        cause = (
            f"Missing values: {describe(gaps, treatment)}. Remove the emptiest columns"
            if gaps
            else "Check the data and subset="
        )
        raise ValueError(f"No rows are left to analyse. {cause}.")
    if gaps:
        remedy = "The treatment, event, weights and groups are never imputed."
        if not gaps.keys() <= essential.keys():
            only_survivors = (
                "Only survivors can lack an outcome. " if gaps.keys() & set(outcomes) else ""
            )
            remedy = (
                f"{only_survivors}Dropping survivors alone, or the dead alone, shifts the"
                " population; consider missing='impute'."
            )
        messages.append(
            f"Dropped {dropped.sum():,} of {selected.sum():,} rows with missing values. "
            f"{describe(gaps, treatment)}. {remedy}"
        )
    filled = found(imputable, keep)
    if filled:
        messages.append(
            f"Imputing values in {any_of(filled, len(keep)).sum():,} of {keep.sum():,} rows,"
            f" assuming that they are missing at random. {describe(filled, treatment)}."
        )
    return keep, messages
