"""What the summary should say about data that are usable but notable."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.caveats import Caveat, all_named, counted, named
from ..core.sample import Sample
from .formula.formula_terms import variables_of
from .formula.roles import Roles
from .frames import listing
from .rows import Rows
from .variables import Variable


def design_notes(roles: Roles, aliased: list[str], sample: Sample) -> list[Caveat]:
    """Note dropped columns, an absence of deaths, and an outcome that depends on Z."""
    notes = []
    if aliased:
        notes.append(
            Caveat.fact(
                "aliased columns",
                f"Dropped as constant or a combination of other columns: {all_named(aliased)}.",
            )
        )
    if sample.alive.all():
        held = ", with the time-varying covariates held as under a_d" if sample.names["XT"] else ""
        fixed = ", with the time-varying covariates held fixed" if held else ""
        notes.append(
            Caveat(
                "no events",
                f"Nobody had the event, so cse is the proximal average treatment effect{held}.",
                f"Nobody had the event, so this is the average effect of treatment{fixed}.",
            )
        )
    return notes + [
        Caveat(
            "outcome reads Z",
            f"The outcome is computed from {named(name)}, which is in Z. The method assumes that Z"
            " has no direct effect on the outcome; a baseline score belongs in W.",
            f"The outcome is computed from the treatment proxy {named(name)}, which the method"
            " assumes to have no direct effect on it.",
        )
        for name in variables_of(roles.terms["Y"])
        if name in roles.variables("Z")
    ]


def level_notes(variables: Mapping[str, Variable]) -> list[Caveat]:
    """Note the levels that a single row has, which are often slips of typing."""
    notes = []
    for name, variable in variables.items():
        if variable.is_factor:
            counts = variable.values[variable.observed].value_counts(sort=False)
            if (counts == 1).any():
                notes.append(
                    Caveat(
                        "lone level",
                        f"In {named(name)}, only one row has the level"
                        f" {listing(counts.index[counts == 1])}. Check the spelling, or merge it"
                        " with another level.",
                        f"A level of {named(name)} has only one patient.",
                    )
                )
    return notes


def outcome_notes(roles: Roles, rows: Rows) -> list[Caveat]:
    """Count the outcomes that the dead hold."""
    dead = rows.positions[~rows.alive]
    gaps = [roles.scope.columns[name].missing[dead] for name in roles.variables("Y")]
    n_ignored = int(np.count_nonzero(~np.any(gaps, axis=0)))
    note = Caveat(
        "outcomes of the dead",
        f"Ignored {n_ignored:,} outcome(s) recorded after the event: an outcome counts only for"
        " survivors.",
        f"The analysis ignores {counted(n_ignored, 'outcome')} recorded after the event.",
    )
    return [note] if n_ignored else []
