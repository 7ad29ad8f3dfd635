"""Which rows with missing values are dropped, and what users are told about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray
from ..core.caveats import Caveat, level_of, named, unmarked
from .columns import Column

POLICIES = ("impute", "drop", "raise")
_MOST_ARMS = 5


@dataclass(frozen=True)
class Option:
    """An option that holds a value for each row, such as the weights."""

    name: str


Masks = Mapping[str | Option, BoolArray]

_CENSORING = (
    "Dropping rows whose event is unknown, as when they were censored, leaves survival biased,"
    " and cse may be too. ProxCSE.from_visits imputes such events from the times of follow-up. Or"
    " get weights from proxcse.landmark(..., censoring=...), and pass weights='weight'."
)


@dataclass(frozen=True, eq=False)
class MissingCells:
    """Where each variable is needed and missing.

    The event, and the ``design`` (treatment, weights and groups), are never imputed.
    Only those who are ``alive`` need the ``later`` variables.
    """

    event: tuple[str, BoolArray]
    design: Masks
    later: Masks
    baseline: Masks
    alive: BoolArray


def apply_policy(
    policy: str, gaps: MissingCells, treatment: Column, selected: BoolArray
) -> tuple[BoolArray, list[Caveat]]:
    """Return the rows to keep and the messages that account for the rest."""
    essential: Masks = {**gaps.design, gaps.event[0]: gaps.event[1]}
    imputable = {**gaps.later, **gaps.baseline}
    fatal = _within(essential if policy == "impute" else {**essential, **imputable}, selected)
    dropped = _any_of(fatal, selected)
    keep = selected & ~dropped

    def marked_counts(masks: Masks) -> str:
        arms = treatment.cells.where(selected & ~treatment.missing)
        return _describe(masks, treatment.name, arms)

    def counts(masks: Masks) -> str:
        return unmarked(marked_counts(masks))

    if fatal and policy == "raise":
        can_impute = _within(imputable, selected & ~_any_of(essential, selected))
        choices = "missing='impute'" if can_impute else "missing='drop'"
        censoring = f" {_CENSORING}" if gaps.event[0] in fatal else ""
        raise ValueError(
            f"Values are missing. {counts(fatal)}. Fill them in, or pass {choices}.{censoring}"
        )
    if not keep.any():
        cause = "Check the data and subset="
        if fatal:
            cause = f"Missing values: {counts(fatal)}. Remove the emptiest columns"
        raise ValueError(f"No rows are left to analyse. {cause}.")
    messages = []
    if fatal:
        rescuable = dropped & ~_any_of(essential, selected)
        share = f"{dropped.sum():,} of {selected.sum():,}"
        messages.append(
            Caveat(
                "dropped rows",
                f"Dropped {share} rows with missing values. {marked_counts(fatal)}."
                f" {_advice(gaps, dropped, rescuable)}",
                f"Missing values ({_names(fatal)}) left {share} patients out of the analysis. The"
                " estimates may be biased if those patients differ from the rest.",
            )
        )
    if filled := _within(imputable, keep):
        messages.append(_imputed(gaps, keep, marked_counts(filled)))
    return keep, messages


def _imputed(gaps: MissingCells, keep: BoolArray, by_arm: str) -> Caveat:
    """Count the gaps. Only survivors can lack a later value, so it is counted among them."""
    kinds = [
        (_within(gaps.later, keep), keep & gaps.alive, "survivors"),
        (_within(gaps.baseline, keep), keep, "patients"),
    ]
    shares = {
        _names(masks): f"{_any_of(masks, among).sum():,} of {among.sum():,} {noun}"
        for masks, among, noun in kinds
        if masks
    }
    imputed = ", and others ".join(f"({names}) were imputed for {n}" for names, n in shares.items())
    assuming = "assuming that they are missing at random"
    return Caveat(
        "imputed values",
        f"Imputing values in {' and '.join(shares.values())}, {assuming}. {by_arm}.",
        f"Missing values {imputed}, {assuming}.",
    )


def _advice(gaps: MissingCells, dropped: BoolArray, rescuable: BoolArray) -> str:
    """Return the advice that fits these rows. The ``rescuable`` ones have an arm and an event."""
    sentences = []
    if (gaps.event[1] & dropped).any():
        sentences.append(_CENSORING)
    if _within(gaps.design, dropped):
        sentences.append("The treatment, weights and groups are never imputed.")
    if _within(gaps.later, rescuable):
        sentences.append(
            "Only survivors can lack a value measured after baseline, and dropping survivors alone"
            " shifts the population."
        )
    elif rescuable.any():
        sentences.append("The remaining rows may not be typical.")
    return " ".join(sentences)


def _within(masks: Masks, rows: BoolArray) -> Masks:
    return {name: mask & rows for name, mask in masks.items() if (mask & rows).any()}


def _any_of(masks: Masks, rows: BoolArray) -> BoolArray:
    """Mark those of the rows that have at least one gap."""
    found = np.zeros(len(rows), dtype=bool)
    for mask in masks.values():
        found |= mask
    return found & rows


def _names(masks: Masks) -> str:
    """List the variables that have gaps. Options such as weights= are not variables."""
    return ", ".join(name.name if isinstance(name, Option) else named(name) for name in masks)


def _describe(masks: Masks, treatment_name: str, treatment: pd.Series) -> str:
    """Return the counts of missing values by column and arm."""
    codes, labels = pd.factorize(treatment)
    arms = {
        f"{label:g}" if isinstance(label, float) else str(label): codes == j
        # The column behind a computed treatment may be a dose, or even an identifier.
        for j, label in enumerate(labels if len(labels) <= _MOST_ARMS else ())
    }
    parts = []
    for name, gap in masks.items():
        by_arm = ", ".join(
            f"{np.count_nonzero(gap & arms[label]):,} in arm {level_of(treatment_name, label)}"
            for label in sorted(arms)
        )
        known = by_arm and (gap & (codes >= 0)).any()
        shown = f"{name.name}=" if isinstance(name, Option) else named(name)
        parts.append(f"{shown}: {np.count_nonzero(gap):,}" + (f" ({by_arm})" if known else ""))
    return "; ".join(parts)
