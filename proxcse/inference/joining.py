"""Joining fits into a main table: which measure one outcome, and what to say of the joining."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import timedelta
from numbers import Real

import numpy as np

from ..core.caveats import Caveat
from ..core.records import JointRecord, Record, RecordOverTime
from .joint_covariance import share_imputations

_UNSHARED_VARIANCE = 0.05
_OWN_SURVIVORS = Caveat.fact(
    "own survivors",
    "Each effect is among its own survivors, so a difference between two mixes a change in the"
    " effect with a change in the population.",
)
_IMPUTED_APART = Caveat.fact(
    "imputed apart",
    "Each fit was imputed by itself, so the covariances between them, and the adjusted p-values,"
    " are approximate.",
    "The error of an imputed outcome is put down to the observed ones. ProxCSE.from_visits imputes"
    " several outcomes and times together.",
)


def joined(names: Sequence[Hashable], parts: Sequence[Record | RecordOverTime]) -> JointRecord:
    """Return the record of a main table."""
    outcomes = [
        next(k for k in range(j + 1) if k == j or _measure_alike(names, parts, j, k))
        for j in range(len(parts))
    ]
    joint = JointRecord(tuple(names), tuple(parts), tuple(outcomes))
    if repeated := [name for name, n in Counter(map(str, joint.labels)).items() if n > 1]:
        raise ValueError(f"Two of the effects would be named {repeated[0]!r}. Rename one.")
    analyses = [record.analysis for record in joint.records]
    is_apart = any(len(each.fits) > 1 for each in analyses) and not share_imputations(analyses)
    caveats = [_OWN_SURVIVORS] * _survivors_differ(joint) + [_IMPUTED_APART] * is_apart
    return replace(joint, caveats=tuple(caveats))


def _measure_alike(
    names: Sequence[Hashable], parts: Sequence[Record | RecordOverTime], *pair: int
) -> bool:
    """Say whether two single fits are of one outcome, by their names as times or by its values.

    The outcome's name alone is no proof, since every parameter of an ADaM table is called AVAL.
    """
    first, second = (parts[j] for j in pair)
    if not (isinstance(first, Record) and isinstance(second, Record)):
        return False
    one, other = first.analysis.study, second.analysis.study
    if one.outcome != other.outcome or {one.higher_is_better, other.higher_is_better} >= {
        True,
        False,
    }:
        return False
    if all(isinstance(names[j], Real | timedelta | np.timedelta64) for j in pair):
        return True
    theirs = _survivors_outcomes(second)
    pairs = [(y, theirs[row]) for row, y in _survivors_outcomes(first).items() if row in theirs]
    if not pairs:
        return False
    own, others = np.transpose(pairs)
    # They need not be all equal, since a few imputations may agree on a value by chance.
    return bool(np.mean((own - others) ** 2) <= _UNSHARED_VARIANCE * own.var())


def _survivors_outcomes(record: Record) -> dict[Hashable, float]:
    """Return, by row label, the outcomes that are the same in all the imputations."""
    units = [fit.units for fit in record.analysis.fits]
    is_known = units[0].alive & (np.ptp([each.outcome for each in units], axis=0) == 0)
    return dict(zip(record.index[is_known], units[0].outcome[is_known], strict=True))


def _survivors_differ(joint: JointRecord) -> bool:
    first, *others = (each.index[each.analysis.fits[0].units.alive] for each in joint.records)
    return not all(len(each) == len(first) and np.all(each.isin(first)) for each in others)
