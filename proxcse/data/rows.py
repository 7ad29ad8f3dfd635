"""Choosing the rows to analyse: the subset, two arms, positive weights, and missing values."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.caveats import Caveat, counted, named
from .arms import other_arms
from .coding import blanks_as_no, code_event, code_weights, is_named_like_censoring
from .columns import Column
from .formula.roles import Roles
from .missing_rows import MissingCells, Option, apply_policy
from .subset import subset_mask


@dataclass(frozen=True, eq=False)
class Entry:
    """All the data's rows, before missing values are looked at.

    The ``chosen`` ones are in the subset and in the two arms. Those that also have a weight other
    than zero are ``selected``. ``status`` is the event, as 1, 0 or NaN. ``other_arms`` counts
    the rows of each arm that is not compared.
    """

    chosen: BoolArray
    selected: BoolArray
    status: FloatArray
    weights: FloatArray
    other_arms: Mapping[str, int]
    notes: list[Caveat]


@dataclass(frozen=True, eq=False)
class Rows:
    """The analysed rows by position, with what the user is told about the others.

    ``lost_later`` marks those of all the data's rows that would be lost whatever their baseline.
    """

    entry: Entry
    positions: IntArray
    alive: BoolArray
    weights: FloatArray
    warnings: list[Caveat]
    lost_later: BoolArray


def enter_rows(
    roles: Roles, weight: Column | None, subset: Any, treated: Any, control: Any
) -> Entry:
    """Return the rows that the options choose, with their events and weights."""
    chosen = subset_mask(roles.scope.frame, subset)
    others, counts = other_arms(roles, chosen, treated, control)
    listed = ", ".join(f"{arm} ({count:,})" for arm, count in counts.items())
    notes = [
        Caveat(
            "other arms",
            f"Left out the rows of the other arms: {listed}.",
            f"Patients in other arms were not analysed: {listed}.",
        )
    ] * bool(counts)
    chosen = chosen & ~others
    weights = np.ones(len(chosen))
    if weight is not None:
        weights[chosen] = code_weights(weight.take(chosen))
    weightless = weights == 0
    selected = chosen & ~weightless

    events = [blanks_as_no(column) for column in roles.events]
    baseline = [roles.scope.columns[name] for name in roles.baseline_variables]
    notes += [
        Caveat.fact(
            code, f"{named(column.name)} holds nothing but Y, so its blanks are read as {meaning}."
        )
        for code, meaning, columns in (
            ("blank events", "no event", roles.events),
            ("blank flag", "no", baseline),
        )
        for column in columns
        if blanks_as_no(column) is not column
    ]
    status = np.full(len(chosen), np.nan)
    status[selected] = code_event([column.take(selected) for column in events])
    if weightless.any():
        # They are only counted, and the censored among them may have a code of their own.
        with suppress(ValueError):
            status[weightless] = code_event([column.take(weightless) for column in events])
        notes.append(_weightless(int(weightless.sum()), bool(np.isnan(status[weightless]).all())))
    dead, alive = selected & (status == 1), selected & (status == 0)
    _check_event_name(roles, dead)
    _check_event_direction(roles, dead, alive)
    _check_some_outcome(roles, alive)
    if roles.leavers is None:
        _check_baseline_timing(roles, dead, alive)
    return Entry(chosen, selected, status, weights, counts, notes)


def _weightless(count: int, censored: bool) -> Caveat:
    reason = "who were censored and so had" if censored and count > 1 else "with"
    return Caveat(
        "zero weights",
        f"Left out {count:,} row(s) of zero weight." + " They are the censored." * censored,
        f"The analysis leaves out {counted(count, 'patient')} {reason} a weight of zero.",
    )


def select_rows(roles: Roles, entry: Entry, extras: Mapping[str, Column], policy: str) -> Rows:
    """Return the rows to analyse. ``extras`` holds the weights and groups, if given."""
    selected, status = entry.selected, entry.status
    dead, alive = selected & (status == 1), selected & (status == 0)

    columns = roles.scope.columns
    event = roles.variables("D")[-1]
    at_baseline = {name: columns[name].missing for name in roles.baseline_variables}
    gaps = MissingCells(
        event=(event, np.isnan(status)),
        alive=alive,
        design={
            **{name: columns[name].missing for name in roles.variables("A")},
            **{Option(role): column.missing for role, column in extras.items()},
        },
        later={
            name: columns[name].missing & alive
            for key in ("Y", "XT")
            for name in roles.variables(key)
            if roles.leavers is None
        },
        baseline=dict([*at_baseline.items(), *roles.further_gaps.items()]),
    )
    keep, warnings = apply_policy(policy, gaps, columns[roles.variables("A")[0]], selected)
    if not (dead[keep].any() or alive[selected].all() or roles.event_is_no_outcome):
        if roles.leavers is not None:
            raise ValueError(
                f"Dropping would remove everyone who had the event. {warnings[0].message}"
            )
        raise ValueError(
            f"No row with the event {event!r} has complete data, so only survivors would be"
            f" analysed. {warnings[0].message} Give the dead an event of 1, and their baseline"
            " values, weights and groups; or choose the rows with subset=."
        )
    entry = replace(entry, notes=entry.notes + _notes_on_gaps(roles, extras, selected, keep, alive))
    lost_later = ~keep & (~selected | np.any([gaps.event[1], *gaps.later.values()], axis=0))
    return Rows(entry, np.flatnonzero(keep), alive[keep], entry.weights[keep], warnings, lost_later)


def _notes_on_gaps(
    roles: Roles,
    extras: Mapping[str, Column],
    selected: BoolArray,
    analysed: BoolArray,
    alive: BoolArray,
) -> list[Caveat]:
    """Count the full stops that were read as gaps, and the gaps that the formula fills itself."""
    columns, notes = roles.scope.columns, []
    used = [columns[name] for key in roles.terms for name in roles.variables(key)]
    later = (*roles.variables("Y"), *roles.variables("XT"))
    for column in (*used, *roles.events, *extras.values()):
        if count := np.count_nonzero(column.dotted & (alive if column.name in later else selected)):
            notes.append(
                Caveat(
                    "dotted cells",
                    f"Read '.' as missing in {count:,} row(s) of {named(column.name)}, as SAS and"
                    " Stata mean it. If it is a category, rename it.",
                    f"In {named(column.name)}, a full stop was read as a missing value.",
                )
            )
    filled: dict[str, BoolArray] = {}
    for column in used:
        for source in roles.scope.filled_from.get(column.name, ()):
            given = columns[source].missing & ~column.missing & analysed
            filled[source] = given | filled.get(source, False)
    return notes + [
        Caveat.fact(
            "filled gaps",
            f"The formula has its own rule for {counted(int(rows.sum()), 'missing value')} of"
            f" {named(source)}.",
        )
        for source, rows in filled.items()
        if rows.any()
    ]


def _check_event_name(roles: Roles, dead: BoolArray) -> None:
    """Refuse an event that is named like a censoring flag, unless the outcomes bear it out."""
    present = ~roles.scope.columns[roles.variables("Y")[0]].missing
    is_borne_out = dead.any() and not present[dead].any()
    for name in roles.variables("D"):
        if name.upper() == "CNSR" or (is_named_like_censoring(name) and not is_borne_out):
            raise ValueError(
                f"The event {name!r} is named like a censoring flag, but its 1 would be read as the"
                " event. In ADaM, CNSR is 0 for the event and 1 for everyone else, whenever"
                " follow-up ended: pass it to ProxCSE.from_visits or proxcse.landmark as the"
                " status. If 1 is the event, rename the column."
            )


def _check_event_direction(roles: Roles, dead: BoolArray, alive: BoolArray) -> None:
    """Refuse an event under which the dead have the outcomes and the living do not."""
    outcome = roles.scope.columns[roles.variables("Y")[0]]
    present = ~outcome.missing
    if not (dead.any() and alive.any()) or not present[alive].mean() < 0.5 < present[dead].mean():
        return
    # One filler value for all the dead is a code for "no outcome", not an outcome.
    if outcome.cells[dead & present].nunique() > 1 or not present[alive].any():
        event = roles.variables("D")[-1]
        raise ValueError(
            f"The event {event!r} looks reversed: the outcome {outcome.name!r} is present in"
            f" {present[dead].mean():.0%} of rows with event 1 and in {present[alive].mean():.0%}"
            f" of rows with event 0. The event must be 1 for the dead: use 1 - data[{event!r}]. If"
            " it is right, set the dead's outcomes to NaN."
        )


def _check_some_outcome(roles: Roles, alive: BoolArray) -> None:
    outcome = roles.scope.columns[roles.variables("Y")[0]]
    if alive.any() and outcome.missing[alive].all():
        raise ValueError(
            f"The outcome {outcome.name!r} is missing for all {alive.sum():,} survivors. Check that"
            " it is the right column, and the time and window at which it was taken."
        )


def _check_baseline_timing(roles: Roles, dead: BoolArray, alive: BoolArray) -> None:
    """Refuse a baseline variable that only survivors have."""
    for block in ("X0", "W", "Z"):
        for name in roles.variables(block):
            missing = roles.scope.columns[name].missing
            if dead.sum() > 1 and missing[dead].all() and not missing[alive].all():
                remedy = (
                    f": if so, pass time_varying=[{name!r}]"
                    if block == "X0"
                    else ", and a proxy must be measured at baseline: choose another"
                )
                raise ValueError(
                    f"The baseline variable {name!r} is missing for all {dead.sum():,} of the dead,"
                    f" so using it would leave only survivors. It may be time-varying{remedy}."
                )
