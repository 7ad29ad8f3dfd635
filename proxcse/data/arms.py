"""The treatment: which two arms are compared, and which rows are theirs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, IntArray
from .coding import label_key, same_label, shown_label
from .columns import Column, decoded
from .formula.expand import evaluate
from .formula.roles import Roles
from .formula.terms import unboxed
from .frames import listing
from .spelling import check_spelling, plainly_spelt
from .variables import Variable


@dataclass(frozen=True, eq=False)
class Arms:
    """Each row's arm, the labels of control and treated, and which of them is a_d."""

    treated: BoolArray
    labels: tuple[str, str]
    a_d: int


def has_treatment(roles: Roles) -> BoolArray:
    """Mark the rows that have all of the treatment's variables."""
    gaps = [roles.scope.columns[name].missing for name in roles.variables("A")]
    return np.asarray(~np.any(gaps, axis=0))


def _treatment(roles: Roles, rows: IntArray) -> tuple[Column, Any]:
    """Return the treatment in rows that have it, and what its factor gave if it is computed."""
    (factor,) = roles.terms["A"][0].factors
    if factor.is_column:
        return roles.scope.columns[factor.label].take(rows), None
    everyone = np.ones(len(rows), dtype=bool)
    variables = {
        name: Variable.of(roles.scope.columns[name], rows, everyone, [name in factor.categorical])
        for name in factor.variables
    }
    result = evaluate(factor, variables, np.arange(len(rows)))
    column = Column.read(pd.Series(unboxed(result)), factor.label)
    if column.missing.any():
        raise ValueError(
            f"The treatment {factor.label!r} is undefined in some rows. Make it cover every value."
        )
    return column, result


class _Labels:
    """The distinct labels of a treatment column, and the user's ways of naming them."""

    def __init__(self, column: Column) -> None:
        self.name = column.name
        self._codes, distinct = pd.factorize(column.cells)
        self._keys = [label_key(label) for label in distinct]
        self.by_key = dict(zip(self._keys, distinct, strict=True))
        check_spelling(column, self.by_key.values())
        self.shown = listing(sorted(self.by_key.values(), key=str), 8)

    def key(self, option: str, label: Any) -> float | str:
        """Return the key of the arm that an option names."""
        key = {plainly_spelt(key): key for key in self.by_key}.get(label_key(plainly_spelt(label)))
        if key is None:
            raise ValueError(
                f"{option}={decoded(label)!r} is not a label of the treatment {self.name!r}. Use"
                f" one of {self.shown}."
            )
        return key

    def rows(self, key: float | str) -> BoolArray:
        """Mark an arm's rows."""
        return np.asarray(np.array([each == key for each in self._keys])[self._codes])


def other_arms(
    roles: Roles, selected: BoolArray, treated: Any, control: Any
) -> tuple[BoolArray, dict[str, int]]:
    """Mark the selected rows that ``treated`` and ``control`` leave out, and count them by arm."""
    others = np.zeros(len(selected), dtype=bool)
    rows = np.flatnonzero(selected & has_treatment(roles))
    if treated is None or control is None or not len(rows):
        return others, {}
    labels = _Labels(_treatment(roles, rows)[0])
    chosen = {labels.key("treated", treated), labels.key("control", control)}
    if len(chosen) == 1:
        raise ValueError(f"treated and control are both {decoded(treated)!r}. Name two arms.")
    counts = {}
    for key in sorted(labels.by_key.keys() - chosen, key=str):
        others[rows] |= labels.rows(key)
        counts[shown_label(labels.by_key[key])] = int(labels.rows(key).sum())
    return others, counts


def code_arms(
    roles: Roles, rows: IntArray, treated: Any, control: Any, a_d: Any
) -> tuple[Arms, list[str]]:
    """Return the analysed rows' arms, and a caution if the formula tries to choose the control."""
    column, result = _treatment(roles, rows)
    labels = _Labels(column)
    keys = labels.by_key.keys()
    if len(keys) != 2:
        remedy = (
            "Choose two of them with treated= and control=, or merge arms."
            if len(keys) > 2
            else "Both arms are needed; check subset= and the missing values."
        )
        raise ValueError(
            f"The treatment {labels.name!r} must have two arms, but has {len(keys):,}:"
            f" {labels.shown}. {remedy}"
        )
    if treated is not None:
        treated_key = labels.key("treated", treated)
    elif control is not None:
        (treated_key,) = keys - {labels.key("control", control)}
    elif keys == {0.0, 1.0}:
        treated_key = 1.0
    else:
        raise ValueError(
            f"The treatment {labels.name!r} has the labels {labels.shown}, so it is not clear which"
            " arm is treated. Pass that label as treated=."
        )
    (control_key,) = keys - {treated_key}
    arms = Arms(
        labels.rows(treated_key),
        (shown_label(labels.by_key[control_key]), shown_label(labels.by_key[treated_key])),
        int(a_d is not None and labels.key("a_d", a_d) == treated_key),
    )
    return arms, _contrast_cautions(result, labels.name, arms)


def _contrast_cautions(result: Any, term: str, arms: Arms) -> list[str]:
    contrast, levels = getattr(result, "contrast", None), getattr(result, "levels", None)
    reference = getattr(contrast, "reference", None)
    if reference is None and levels is not None:
        reference = next(iter(levels))
    control, active = arms.labels
    if (contrast is None and levels is None) or same_label(reference, control):
        return []
    return [
        f"The reference level or contrast in {term} has no effect: arm {active!r} is"
        f" compared with arm {control!r}. Choose the treated arm with treated=."
    ]


def rows_by_arm(roles: Roles, arms: Arms, analysed: IntArray) -> dict[str, BoolArray]:
    """Mark all the data's rows of the treated and of the control arm, analysed or not."""
    known = has_treatment(roles)
    control, active = arms.labels
    marks = {label: np.zeros(len(known), dtype=bool) for label in (active, control)}
    if known.sum() > len(analysed):
        try:
            codes, distinct = pd.factorize(_treatment(roles, np.flatnonzero(known))[0].cells)
        except ValueError:
            # Rows that are left out may hold anything, and are then in neither arm.
            codes, distinct = np.zeros(known.sum(), dtype=int), [None]
        for label, mark in marks.items():
            mark[known] = np.array([same_label(each, label) for each in distinct])[codes]
    marks[active][analysed], marks[control][analysed] = arms.treated, ~arms.treated
    return marks
