"""What the summary should say about data that are usable but notable."""

from __future__ import annotations

import numpy as np

from ..core.arrays import FloatArray
from ..core.sample import Sample
from .formula.roles import Roles
from .formula.terms import variables_of

_FEW_CLUSTERS_PER_ARM = 15


def design_notes(roles: Roles, aliased: list[str], sample: Sample) -> list[str]:
    """Note dropped columns, an absence of deaths, and an outcome that depends on Z."""
    notes = []
    if aliased:
        notes.append(
            f"Dropped as constant or a combination of other columns: {', '.join(aliased)}."
        )
    if sample.alive.all():
        held = ", with the time-varying covariates held as under a_d" if sample.names["XT"] else ""
        notes.append(f"There are no deaths, so cse is the proximal average treatment effect{held}.")
    return notes + [
        f"The outcome is computed from {name}, which is in Z. The method assumes that Z has "
        "no direct effect on the outcome; a baseline score belongs in W."
        for name in variables_of(roles.terms["Y"])
        if name in roles.variables("Z")
    ]


def cluster_notes(sample: Sample) -> list[str]:
    """Note few clusters in an arm, and refuse a single one."""
    if sample.groups is None:
        return []
    arms = (sample.reference, ~sample.reference)
    fewest = min(len(np.unique(sample.groups[sample.alive & arm])) for arm in arms)
    if fewest < 2:
        raise ValueError(
            "groups puts all of an arm's survivors in one cluster, so their variance cannot "
            "be estimated. Use finer clusters, or leave groups out."
        )
    if fewest < _FEW_CLUSTERS_PER_ARM:
        return [
            f"With only {fewest} clusters of survivors in one arm, intervals may be too narrow."
        ]
    return []


def filler_notes(roles: Roles, status: FloatArray) -> list[str]:
    """Point out a reversed event that a filler value, such as zero, would hide."""
    name = roles.variables("Y")[0]
    living, dead = (
        roles.scope.columns[name].iloc[np.flatnonzero(status == s)[:1000]].dropna().astype(str)
        for s in (0, 1)
    )
    if living.value_counts(normalize=True).max() > 0.8 and dead.nunique() > 2 * living.nunique():
        return [
            f"Most survivors share one value of {name}, while it varies among the dead. Check that"
            " the event is not reversed: it must be 1 for the dead."
        ]
    return []
