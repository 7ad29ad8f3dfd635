"""Settling the rows and the arms together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import BoolArray, IntArray
from .arms import Arms, code_arms, rows_by_arm
from .blocks import with_fillings
from .columns import Column
from .enrolment import Randomized
from .formula.design import SURVIVORS_ONLY
from .formula.roles import Roles
from .rows import Entry, Rows, select_rows
from .strata import Strata, with_strata_as_covariates


@dataclass(frozen=True, eq=False)
class RowChoice:
    """The analysed rows and their arms. ``by_arm`` marks each arm among all the data's rows.

    ``roles`` are the ``typed`` ones, with the gaps filled where a term does that itself. Only a
    trial has ``randomized`` rows. ``on_contrasts`` are cautions for the user.
    """

    typed: Roles
    roles: Roles
    rows: Rows
    arms: Arms
    by_arm: Mapping[str, BoolArray]
    on_contrasts: list[str]
    randomized: Randomized | None


def choose_rows(
    typed: Roles,
    entry: Entry,
    extras: Mapping[str, Column],
    strata: Strata,
    missing: str,
    arm_options: tuple[Any, Any, Any],
    design: str,
) -> RowChoice:
    """Return the rows to analyse. ``arm_options`` are ``treated``, ``control`` and ``a_d``."""
    if strata.columns:
        typed, notes = with_strata_as_covariates(typed, strata, entry)
        entry = replace(entry, notes=entry.notes + notes)
    later = {name for key in SURVIVORS_ONLY for name in typed.variables(key)}

    def rows_of(names: Sequence[str]) -> IntArray:
        return np.flatnonzero(entry.selected & (later.isdisjoint(names) | (entry.status == 0)))

    roles = with_fillings(typed, rows_of)
    rows = select_rows(roles, entry, extras, missing)
    arms, on_contrasts = code_arms(roles, rows.positions, *arm_options)
    _check_survivors(roles, arms, rows.alive)
    by_arm = rows_by_arm(roles, arms, rows.positions)
    _check_dead_have_weight(rows, by_arm)
    randomized = None
    if design == "randomized":
        in_arms = np.any(list(by_arm.values()), axis=0)
        randomized = Randomized.of(typed, entry, in_arms, strata.columns)
    return RowChoice(typed, roles, rows, arms, by_arm, on_contrasts, randomized)


def _check_dead_have_weight(rows: Rows, by_arm: Mapping[str, BoolArray]) -> None:
    dead = rows.entry.chosen & (rows.entry.status == 1)
    for arm, own in by_arm.items():
        if (dead & own).any() and not rows.entry.selected[dead & own].any():
            raise ValueError(
                f"In arm {arm!r}, every row with the event has a weight of zero, so only survivors"
                " would be analysed. Give the dead their weights too, or choose the rows with"
                " subset=."
            )


def _check_survivors(roles: Roles, arms: Arms, alive: BoolArray) -> None:
    for label, arm in zip(arms.labels, (~arms.treated, arms.treated), strict=True):
        if roles.leavers is not None and not alive[arm].any():
            raise ValueError(
                f"Arm {label!r} of {roles.terms['A'][0].name()!r} has no survivor with an outcome."
                " Check status, event_values and window, or use an earlier time."
            )
        if not alive[arm].any():
            raise ValueError(
                f"Arm {label!r} of {roles.terms['A'][0].name()!r} has no survivors with complete"
                f" data: all {arm.sum():,} rows have the event {roles.variables('D')[-1]!r}. Check"
                " that 1 means dead and that survivors have a 0, not a blank; or use an earlier"
                " time."
            )
