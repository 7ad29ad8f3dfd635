"""Results without their rows, for sharing.

Every function that reads the rows for a summary or a report is marked as ``kept``. Those are run
once while the rows are there, and their values then answer in place of the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.records import Analysis, JointRecord, Record, RecordOverTime
from ..core.removed import Removed
from ..inference.estimates import companion_effects, parameters, split_effects
from ..inference.joint_covariance import effects_of_table, effects_over_time
from ..inference.lee_bounds import effect_bounds, has_bounds
from ..inference.tipping_points import Curve
from ..inference.wald import Estimate
from ..inference.without_rows import RowlessEstimate, list_contrasts
from ..report.analysis.facts import has_binary_outcome, has_events
from ..report.bounds import bounds_in_words
from ..report.over_time import fates, mean_over_times
from ..report.summary import summary_document
from ..report.table_rows import observed_counts, outcome_variances
from ..report.violations import KINDS, available, opposite_curve, whole_of_z
from .anonymous import with_numbered_levels, without_single_means, without_single_values
from .kinds import ArrayOf, Kind, ListOf, MappingOf, NoneOr, RecordOf
from .schema import ANALYSIS, OBSERVED, from_document, to_document

_ALPHA = 0.05
# What the summary need not ask for.
_ALSO_KEPT = (has_events, has_binary_outcome, companion_effects, split_effects)
_AXES_OF_ROWS = {"row", "row of the cohort", "point"}


def without_rows(record: Record) -> Record:
    """Return a record that holds no labels of rows, and no array or cell of their values."""
    if not record.analysis.has_rows:
        return record
    filling = _edited(record, lambda analysis: replace(_anonymous(analysis), kept={}))
    _ask(filling)
    emptied = _edited(filling, _emptied)
    # Asking again lists the degrees of freedom of all the contrasts that are shown by default.
    _ask(emptied)
    # What a file does not hold is then gone from memory too.
    return from_document(to_document(emptied))  # type: ignore[return-value]


def without_rows_over_time(over: RecordOverTime) -> RecordOverTime:
    """Return the same for every time, with the times' joint covariance and their counts."""
    if over.kept is not None:
        return over
    filling = replace(over, kept={})
    effects_over_time(filling), fates(filling)
    emptied = RecordOverTime(
        over.labels,
        over.times,
        tuple(map(without_rows, over.records)),
        _shapes_only(OBSERVED, without_single_means(over.observed)),
        _rowless(filling.kept),
    )
    mean_over_times(effects_over_time(emptied)).interval(_ALPHA)
    return from_document(to_document(emptied))  # type: ignore[return-value]


def without_rows_of_table(joint: JointRecord) -> JointRecord:
    """Return the same for every part of a main table, with the rows' joint covariance."""
    if joint.kept is not None:
        return joint
    filling = replace(joint, kept={})
    effects_of_table(filling), observed_counts(filling), outcome_variances(filling)
    parts = tuple(
        without_rows(part) if isinstance(part, Record) else without_rows_over_time(part)
        for part in joint.parts
    )
    emptied = replace(joint, parts=parts, kept=_rowless(filling.kept))
    return from_document(to_document(emptied))  # type: ignore[return-value]


def _anonymous(analysis: Analysis) -> Analysis:
    """Number the levels, and drop the bridges' functions, whose knots are patients' values."""
    fits = tuple(replace(fit, functions={}, recipes=None) for fit in analysis.fits)
    return with_numbered_levels(replace(analysis, fits=fits))


def _edited(record: Record, edit: Callable[[Analysis], Analysis]) -> Record:
    """Edit both analyses, and number the rows in place of their labels."""
    others = None if record.others is None else pd.RangeIndex(len(record.others))
    comparator = record.comparator and edit(record.comparator)
    return Record(pd.RangeIndex(len(record.index)), edit(record.analysis), comparator, others)


def _ask(record: Record) -> None:
    """Ask for all that is to outlast the rows."""
    analysis = record.analysis
    summary_document(record, _ALPHA, None, None, other_estimands=True)
    for function in _ALSO_KEPT:
        function(analysis)
    if has_bounds(analysis):
        effect_bounds(analysis), bounds_in_words(analysis)
    if not analysis.has_rows and parameters(analysis).clusters is not None:
        # Any contrast of the two means is one of cse and the mean under a_d.
        pair = np.eye(4)[[0, 2 - analysis.study.a_d]]
        list_contrasts(parameters(analysis).as_usual().transform(pair))
        for curve in _curves(analysis):
            list_contrasts(curve.joint.as_usual())
            curve.tipping_point(_ALPHA)
    if record.comparator is not None:
        _ask(replace(record, analysis=record.comparator, comparator=None))


def _curves(analysis: Analysis) -> Iterator[Curve]:
    """Yield the sensitivity curve of each violation, and of each kind's violations together."""
    for name, kind in KINDS.items():
        found = available(analysis, name)
        yield from (each.curve for each in found)
        if len(found) > 1 and (name != "proxy" or whole_of_z(analysis)) and kind.together:
            yield kind.together(analysis).curve
        if name == "missing" and len(found) > 1:
            yield opposite_curve(analysis)


def _emptied(analysis: Analysis) -> Analysis:
    bare = _shapes_only(ANALYSIS, without_single_values(replace(analysis, kept=None)))
    return replace(bare, kept=_rowless(analysis.kept))  # type: ignore[no-any-return]


def _rowless(kept: Any) -> Any:
    if isinstance(kept, dict):
        return {name: _rowless(value) for name, value in kept.items()}
    if isinstance(kept, list | tuple):
        return list(map(_rowless, kept))
    return RowlessEstimate.of(kept) if isinstance(kept, Estimate) else kept


def _shapes_only(kind: Kind, value: Any) -> Any:
    """Remove each array that the schema says is by row, so that no new field can be forgotten."""
    match kind:
        case NoneOr(inner) if value is not None:
            return _shapes_only(inner, value)
        case ArrayOf(_, axes) if _AXES_OF_ROWS.intersection(axes):
            return Removed(np.shape(value))
        case ListOf(inner):
            return tuple(map(partial(_shapes_only, inner), value))
        case MappingOf(inner):
            return {key: _shapes_only(inner, item) for key, item in value.items()}
        case RecordOf(_, _, fields):
            own = {f.attribute: _shapes_only(f.kind, getattr(value, f.attribute)) for f in fields}
            return replace(value, **own)
    return value
