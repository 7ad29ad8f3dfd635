"""The rows of a main table, grouped by outcome, and tables that have one line for each."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.caveats import Caveat, verbatim
from ..core.records import Analysis, JointRecord, Record, RecordOverTime
from ..core.removed import kept
from ..diagnostics.rules.across_times import once_each, times_in_words
from ..inference.estimates import parameters
from .estimate_tables import with_narrow_rows_marked
from .plots.course_plots import time_axis
from .render.document import Table
from .words import Words

_BETTER = {None: [], True: ["higher is better"], False: ["lower is better"]}


@dataclass(frozen=True)
class OutcomeRows:
    """The ``positions`` of one outcome's rows. Its ``name`` and ``details`` are finished text."""

    name: str
    details: Sequence[str]
    positions: Sequence[int]

    @property
    def heading(self) -> str:
        """The name, with its details in brackets."""
        return f"{self.name} ({'; '.join(self.details)})" if self.details else self.name


def in_own_words(record: Record, text: str, plain: bool = True) -> str:
    """Fill in a text now, with this fit's labels, since another's may differ."""
    return verbatim(Words(record.analysis.study, plain)(text)) if text else ""


def rows_by_outcome(joint: JointRecord) -> list[OutcomeRows]:
    """Group the rows. An outcome that has one fit goes by the name of that."""
    found = []
    for code in dict.fromkeys(joint.outcomes):
        own = [j for j, each in enumerate(joint.outcomes) if each == code]
        positions = [row for j in own for row in joint.spans[j]]
        study = joint.records[positions[0]].analysis.study
        name = term = Words(study, plain=True)(study.outcome_name)
        if len(own) == 1:
            name = str(joint.names[own[0]])
        # A name need not show that its outcome is a change, or a logarithm.
        details = [term] * (study.outcome not in (name, *study.variables["Y"]) and term != name)
        details += _BETTER[study.higher_is_better]
        found.append(OutcomeRows(name, details, positions))
    return found


def _as_recorded(analysis: Analysis) -> tuple[list[float], float]:
    """Return how many treated and controls have an observed outcome, and its variance."""
    study, units = analysis.study, analysis.fits[0].units
    if study.characteristics:
        *_, outcome = study.characteristics.values()
        counts = [outcome["n_1"], outcome["n_0"]]
        variance = np.nanmean([outcome["sd_0"] ** 2, outcome["sd_1"] ** 2])
        return [np.nan] * 2 if study.is_pooled else counts, float(variance)
    counts = [np.sum(units.alive & (units.reference == (arm == study.a_d))) for arm in (1, 0)]
    variance = np.var(units.outcome[units.alive])
    if np.isnan(variance):
        # The oldest files lack the outcomes. A difference of two means would have this error.
        variance = parameters(analysis).covariance[0, 0] * sum(counts) / 4
    return counts if len(analysis.fits) == 1 else [np.nan] * 2, float(variance)


@kept("observed counts")
def observed_counts(joint: JointRecord) -> FloatArray:
    """Count each row's observed outcomes, among the treated and then the controls."""
    counts = []
    for part in joint.parts:
        if isinstance(part, Record):
            counts.append(_as_recorded(part.analysis)[0])
        else:
            seen = part.observed
            counts += seen.counts[::-1, seen.times.searchsorted(part.times)].T.tolist()
    return np.array(counts)


@kept("outcome variances")
def outcome_variances(joint: JointRecord) -> FloatArray:
    """Return the variance of each row's observed outcomes."""
    return np.array([_as_recorded(record.analysis)[1] for record in joint.records])


def has_headings(joint: JointRecord) -> bool:
    """Say whether some outcome has times or several fits. Otherwise each is simply a row."""
    is_over_time = any(isinstance(part, RecordOverTime) for part in joint.parts)
    return is_over_time or len(set(joint.outcomes)) < len(joint.outcomes)


def row_names(joint: JointRecord, with_clock: bool = True) -> tuple[str, list[str]]:
    """Return what the rows are, and each one's time or else its fit's name."""
    clocks = {time_axis(p) if isinstance(p, RecordOverTime) else "" for p in joint.parts}
    clock = "" if with_clock or len(clocks) > 1 else clocks.pop()
    names = []
    for name, part in zip(joint.names, joint.parts, strict=True):
        if isinstance(part, Record):
            names.append(verbatim(name))
        elif clock:
            names += [f"{time:g}" for time in part.times]
        else:
            names += [times_in_words(part, [j]) for j in range(len(part.times))]
    return clock and verbatim(clock), names


def table_by_row(
    joint: JointRecord,
    title: str,
    columns: Mapping[str, Sequence[str]],
    footer: Sequence[str] = (),
    too_narrow: BoolArray | None = None,
    is_of_outcomes: bool = True,
) -> Table:
    """Return a table of these cells, with a heading over each outcome's rows if it has a name.

    An outcome's scale and direction are shown only in a table that ``is_of_outcomes``.
    """
    clock, names = row_names(joint, with_clock=False)
    rows = list(zip(names, *columns.values(), strict=True))
    table = Table(title, [clock, *columns], rows, "l" + "r" * len(columns), footer=footer)
    table = with_narrow_rows_marked(table, np.array([]) if too_narrow is None else too_narrow)
    if joint.names == (None,):
        return table
    outcomes = [o if is_of_outcomes else replace(o, details=()) for o in rows_by_outcome(joint)]
    if not has_headings(joint):
        rows = [(verbatim(o.heading), *r[1:]) for o, r in zip(outcomes, table.rows, strict=True)]
        return replace(table, rows=rows, grouped=True)
    grouped: list[Sequence[str]] = []
    for outcome in outcomes:
        grouped.append([verbatim(outcome.heading), *[""] * (len(table.header) - 1)])
        grouped += [table.rows[j] for j in outcome.positions]
    return replace(table, rows=grouped, grouped=True)


def notes_of_rows(
    joint: JointRecord,
    found: Callable[[Record], Sequence[Caveat]],
    plain: bool = True,
    every_wording: bool = False,
) -> list[str]:
    """Return each caveat once, with the rows that it concerns, for a reader if ``plain``."""

    def worded(record: Record) -> list[Caveat]:
        texts = ((each.code, each.reader if plain else each.analyst) for each in found(record))
        return [
            Caveat.fact(code, in_own_words(record, text, plain)) for code, text in texts if text
        ]

    return [each.reader for each in once_each(joint, worded, every_wording)]
