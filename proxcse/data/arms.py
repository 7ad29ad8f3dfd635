"""The treatment: which two arms are compared, and which rows are theirs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, IntArray
from ..core.options import as_list
from .coding import label_key, same_label, shown_label
from .columns import Column, decoded
from .formula.categorical_box import declared_coding, unboxed
from .formula.expand import evaluate
from .formula.roles import Roles
from .frames import listing
from .spelling import check_spelling, plainly_spelt
from .variables import Variable


@dataclass(frozen=True, eq=False)
class Arms:
    """Each row's arm, the labels of control and treated, and which of them is a_d.

    ``members`` has the data's labels within each, which are several if doses are pooled.
    """

    treated: BoolArray
    labels: tuple[str, str]
    a_d: int
    members: tuple[list[Any], list[Any]]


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
        name: Variable.of(roles.scope.columns[name], rows, everyone, [name in factor.as_labels])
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

    def __init__(self, column: Column, treated: Any, control: Any) -> None:
        self.name = column.name
        self._codes, distinct = pd.factorize(column.cells)
        self._own_keys = [label_key(label) for label in distinct]
        self._own = dict(zip(self._own_keys, distinct, strict=True))
        check_spelling(column, self._own.values(), declared=column.is_categorical)
        self.shown = listing(sorted(self._own.values(), key=str), 8)
        # The key of each label's arm, and each arm's label.
        self._arm = {key: key for key in self._own}
        self.by_key = dict(self._own)
        pools = [self._own_keys_of("treated", treated), self._own_keys_of("control", control)]
        if shared := set(pools[0]) & set(pools[1]):
            raise ValueError(
                f"treated and control are both {decoded(self._own[shared.pop()])!r}. Name two arms."
            )
        for pool in (each for each in pools if len(each) > 1):
            label = " or ".join(shown_label(self.by_key.pop(key)) for key in pool)
            self._arm |= dict.fromkeys(pool, label)
            self.by_key[label] = label

    def _own_keys_of(self, option: str, labels: Any) -> list[float | str]:
        spelt = {plainly_spelt(key): key for key in self._own}
        keys = []
        for label in as_list(labels):
            if (key := spelt.get(label_key(plainly_spelt(label)))) is None:
                raise ValueError(
                    f"{option}={decoded(label)!r} is not a label of the treatment {self.name!r}."
                    f" Use one of {self.shown}."
                )
            keys.append(key)
        return list(dict.fromkeys(keys))

    def key(self, option: str, labels: Any) -> float | str:
        """Return the key of the arm that an option names, by one label or by several."""
        arms = {self._arm[key] for key in self._own_keys_of(option, labels)}
        if len(arms) != 1:
            raise ValueError(f"{option}={labels!r} must name one arm, from {self.shown}.")
        return arms.pop()

    def members(self, key: float | str) -> list[Any]:
        """Return the data's labels within an arm."""
        return [label for own, label in self._own.items() if self._arm[own] == key]

    def rows(self, key: float | str) -> BoolArray:
        """Mark an arm's rows."""
        return np.asarray(
            np.array([self._arm[each] == key for each in self._own_keys])[self._codes]
        )


def other_arms(
    roles: Roles, selected: BoolArray, treated: Any, control: Any
) -> tuple[BoolArray, dict[str, int]]:
    """Mark the selected rows that ``treated`` and ``control`` leave out, and count them by arm."""
    others = np.zeros(len(selected), dtype=bool)
    rows = np.flatnonzero(selected & has_treatment(roles))
    if treated is None or control is None or not len(rows):
        return others, {}
    labels = _Labels(_treatment(roles, rows)[0], treated, control)
    chosen = {labels.key("treated", treated), labels.key("control", control)}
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
    labels = _Labels(column, treated, control)
    keys = labels.by_key.keys()
    if len(keys) != 2:
        remedy = (
            "Choose two of them with treated= and control=, where a list of labels pools them."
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
        (labels.members(control_key), labels.members(treated_key)),
    )
    return arms, _contrast_cautions(result, labels.name, arms)


def _contrast_cautions(result: Any, term: str, arms: Arms) -> list[str]:
    contrast, levels = declared_coding(result)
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
        for label, members in zip(arms.labels, arms.members, strict=True):
            belongs = [any(same_label(each, member) for member in members) for each in distinct]
            marks[label][known] = np.array(belongs)[codes]
    marks[active][analysed], marks[control][analysed] = arms.treated, ~arms.treated
    return marks
