"""The data of a model at each time, and what the imputation that they share starts from."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.caveats import Caveat, all_named, verbatim
from ...core.records import Observed
from ...data.formula.formula_terms import parse_terms, variables_of
from ...data.formula.roles import Roles, roles_from_formula
from ...data.formula.scope import Namespace
from ...data.formula.syntax import quote
from ...data.frames import listing
from ...data.prepare import Prepared, prepare
from ...data.provenance import as_code
from ...exceptions import MissingDataWarning
from ...imputation.histories import Courses
from .leaver_assumptions import assumptions_of, checked_leavers
from .non_response import check_own_rules
from .observed_courses import observed_of
from .read_study import StudyOverTime
from .readings import auxiliary_predictors, courses_of, summaries_of_courses


@dataclass(frozen=True, eq=False)
class AtTime:
    """One time's data, in which leavers stand as survivors.

    ``readings`` has the position among the courses' readings of each variable that changes, and
    ``measured`` has, for each of those readings, the sources of the values that this time analyses.
    Among the analysed rows, those who ``left`` lack the event, and the ``unmeasured`` the outcome.
    Those who ``stopped`` have no outcome from this time on, and may have survived to it.
    """

    time: float
    label: Hashable
    prepared: Prepared
    readings: Mapping[str, int]
    measured: Mapping[int, IntArray]
    left: BoolArray
    unmeasured: BoolArray
    stopped: BoolArray

    def with_measured(self, sources: IntArray) -> IntArray:
        """Return an imputation's sources, in which a value from within the window counts."""
        sources = sources.copy()
        for j, own in self.measured.items():
            sources[j] = np.where(own < 0, sources[j], own)
        return sources

    @property
    def is_complete(self) -> bool:
        """Whether nothing is imputed at this time."""
        variables = self.prepared.design.variables.values()
        return not (self.left.any() or any(each.gap.any() for each in variables))


@dataclass(frozen=True, eq=False)
class OverTime:
    """Every time's data, on the same rows.

    ``start`` is a model of each patient's last outcome, through which the baseline is imputed.
    ``auxiliary`` has further predictors of the courses, as (column, row). ``leavers`` has each
    row's assumption, which is at random for the controls.
    """

    study: StudyOverTime
    times: Sequence[AtTime]
    start: Prepared
    courses: Courses
    auxiliary: FloatArray
    leavers: NDArray[np.str_]
    observed: Observed
    warnings: Sequence[tuple[type[Warning], Caveat]]

    @property
    def labels(self) -> pd.Index:
        """The times as the user gave them."""
        return pd.Index([at.label for at in self.times], dtype=object)

    @property
    def has_baseline_gaps(self) -> bool:
        """Whether a baseline value is to be imputed."""
        return any(each.gap.any() for each in self.start.design.variables.values())


def prepare_over_time(
    formula: str,
    study: StudyOverTime,
    leavers: str,
    options: Mapping[str, Any],
    namespace: Namespace,
) -> OverTime:
    """Return the data, given the ``options`` that ``from_formula`` has too."""
    panel = study.panel
    leavers = checked_leavers(leavers, panel.tables)
    if "event" in (*study.baseline, *study.in_formula.history, *study.in_formula.outcomes):
        raise ValueError(
            "The results call the event 'event', so no variable can. Rename that column."
        )
    shared = {
        key: value for key, value in options.items() if key not in ("time_varying", "auxiliary")
    }

    def roles_of(later: Mapping[str, pd.Series], event: FloatArray) -> Roles:
        """Return the roles without the terms of a history that ``later`` lacks."""
        absent = {name: np.nan for name in study.in_formula.history if name not in later}
        columns = {name: each.set_axis(study.baseline.index) for name, each in later.items()}
        frame = study.baseline.assign(**columns, **absent, event=np.nan_to_num(event))
        roles = roles_from_formula(formula, frame, "event", options["time_varying"], namespace)
        kept = [
            term for term in roles.terms["XT"] if absent.keys().isdisjoint(variables_of([term]))
        ]
        return replace(roles, terms={**roles.terms, "XT": kept}, leavers=np.isnan(event))

    start = _start(study, roles_of, shared)
    by_time = {}
    for time, sources in panel.sources.items():
        event = panel.event(time)
        later = {
            label: panel.cells(key[0], np.where(event == 1, -1, panel.picked[key].own))
            for label, key in sources.items()
        }
        try:
            roles = roles_of(later, event)
            by_time[time] = prepare(roles, **shared, auxiliary=None)
            check_own_rules(by_time[time], start, study.in_formula, leavers)
        except ValueError as error:
            raise ValueError(f"At {study.records[time].time}: {error}") from None

    last = by_time[max(by_time)]
    if len(last.rows) > len(start.rows):
        names = listing(sorted(set(start.study.variables["Z"]) - set(last.study.variables["Z"])))
        raise ValueError(
            f"{len(last.rows) - len(start.rows):,} patient(s) lack the baseline value {names}, but"
            " missing='drop' looks only at the proxies and the baseline covariates. Add it to"
            " those, or pass missing='impute'."
        )
    # Which visits have enough values depends on the arms, and the others' values must not be lost.
    panel = panel.keeping(courses_of(study, start, by_time)[1])
    study = replace(study, panel=panel)
    courses, positions = courses_of(study, start, by_time)
    unmeasured, stopped = {}, {}
    for time, data in by_time.items():
        unmeasured[time] = np.zeros(len(start.rows), dtype=bool)
        # An outcome with its own rule for gaps is not among the variables.
        for name in data.design.variables.keys() & study.in_formula.outcomes:
            unmeasured[time] |= panel.picked[name, time].own[start.rows] < 0
        stopped[time] = unmeasured[time] & (courses.last_outcome < time) & ~courses.is_dead(time)
    treated = start.sample.reference == bool(start.study.a_d)
    is_needed = treated & np.any(list(stopped.values()), axis=0)
    assumptions = assumptions_of(leavers, panel.tables, start.rows, is_needed)
    source = _digest(formula, assumptions, options, study, start.rows)
    times = []
    for time, data in by_time.items():
        record = replace(
            study.records[time],
            leavers=leavers,
            visits=tuple(courses.times[1:].tolist()),
            source=source,
            caveats=_with_their_scope(study.records[time].caveats, study, len(start.rows)),
        )
        described = replace(data.study, landmark=record, auxiliary=_auxiliary_names(study) or None)
        described = described.with_caveats(_absent_history(study, time))
        readings = {label: positions[key] for label, key in panel.sources[time].items()}
        times.append(
            AtTime(
                time,
                study.labels[time],
                replace(data, study=described),
                readings,
                {j: courses.readings[j].own for j in readings.values()},
                left=np.isnan(panel.event(time)[data.rows]),
                unmeasured=unmeasured[time],
                stopped=stopped[time],
            )
        )
    found = [*panel.tables.warnings, *(each for data in by_time.values() for each in data.warnings)]
    return OverTime(
        study,
        times,
        start,
        _without_borrowed(courses, [panel.picked[key].borrowed[start.rows] for key in positions]),
        auxiliary_predictors(study, start.rows),
        assumptions,
        observed_of(panel, last, start, roles.scope, study.clock),
        warnings=list(dict.fromkeys(found + _imputing(times))),
    )


def _start(
    study: StudyOverTime,
    roles_of: Callable[[Mapping[str, pd.Series], FloatArray], Roles],
    options: Mapping[str, Any],
) -> Prepared:
    """Return the model of the last outcome, in which those without any count as dead."""
    panel = study.panel
    last = {}
    for name in study.in_formula.outcomes:
        rows = np.full(len(panel.ends), -1)
        for (column, _), picked in panel.picked.items():
            rows = np.where((picked.latest >= 0) & (column == name), picked.latest, rows)
        last[name] = rows
    has_none = np.any(np.less(list(last.values()), 0), axis=0)
    if has_none.all():
        raise ValueError(
            f"Nobody has {study.in_formula.outcomes[0]!r} after baseline and near the times in at=."
            " Check those, their unit, and the column of times."
        )
    cells = {name: panel.cells(name, np.where(has_none, -1, rows)) for name, rows in last.items()}
    roles = roles_of(cells, has_none.astype(float))
    # A baseline value that only the outcome reads, as in a change score, is imputed with the rest.
    # It goes last in Z, since a copy of a proxy would displace that proxy from any earlier place.
    inside = (variables_of(roles.terms[key]) for key in ("A", "W", "Z", "X0"))
    others = sorted(set(study.in_formula.baseline).difference(*inside))
    more = parse_terms(" + ".join(["1", *map(quote, others)]), roles.scope)
    terms = {**roles.terms, "Z": [*roles.terms["Z"], *more]}
    roles = replace(roles, terms=terms, event_is_no_outcome=True)
    return prepare(roles, **options, auxiliary=summaries_of_courses(study))


def _without_borrowed(courses: Courses, borrowed: Sequence[BoolArray]) -> Courses:
    """Let each value stand at its own visit alone. Else a leaver's would be carried forward."""
    readings = [
        replace(each, own=np.where(rows, each.latest, each.own))
        for each, rows in zip(courses.readings, borrowed, strict=True)
    ]
    return replace(courses, readings=readings)


def _auxiliary_names(study: StudyOverTime) -> tuple[str, ...]:
    analysed = {each.column for each in study.in_formula.history.values()}
    return (
        *study.auxiliary,
        *(name for name in study.panel.tables.history if name not in analysed),
    )


def _with_their_scope(
    caveats: tuple[Caveat, ...], study: StudyOverTime, n_analysed: int
) -> tuple[Caveat, ...]:
    """Add that the tables were checked whole, if arms or a subset leave some patients out."""
    if not caveats or n_analysed == len(study.baseline):
        return caveats
    text = (
        f"The checks of the tables count all their {len(study.baseline):,} patients, of whom"
        f" {n_analysed:,} are analysed."
    )
    return (*caveats, Caveat.fact("whole tables", text))


def _absent_history(study: StudyOverTime, time: float) -> list[Caveat]:
    absent = [name for name in study.in_formula.history if name not in study.panel.sources[time]]
    text = (
        f"No visit before this time measured {all_named(absent)}, so the estimate is not adjusted"
        " for it."
    )
    return [Caveat.fact("no history yet", text)] * bool(absent)


def _imputing(times: Sequence[AtTime]) -> list[tuple[type[Warning], Caveat]]:
    """Say once what will be imputed after baseline."""
    counts, has_outcomes = [], any(each.unmeasured.any() for each in times)
    for each in times:
        n_silent = np.count_nonzero(each.unmeasured & each.prepared.sample.alive & ~each.left)
        if n_silent or each.left.any():
            assert each.prepared.study.landmark is not None
            counts.append(
                f"{each.prepared.study.landmark.time}: {each.left.sum():,}"
                + f" and {n_silent:,}" * has_outcomes
            )
    what = "event and the outcome of patients who left, and the outcome of survivors who lack it"
    if not has_outcomes:
        what = "event of patients who left"
    text = f"Imputing the {what} ({verbatim('; '.join(counts))})."
    return [(MissingDataWarning, Caveat("imputed courses", text, ""))] * bool(counts)


def _digest(
    formula: str,
    leavers: NDArray[np.str_],
    options: Mapping[str, Any],
    study: StudyOverTime,
    rows: IntArray,
) -> str:
    """Return a fingerprint of everything on which the imputations depend, but for the seed."""
    panel = study.panel
    others = {**study.auxiliary, "(end)": panel.ends, "(event)": panel.had_event}
    tables = [study.baseline.reset_index(drop=True).assign(**others).iloc[rows], pd.Series(leavers)]
    for name in panel.tables.changing:
        picked = [
            (p.own[rows], p.latest[rows]) for key, p in panel.picked.items() if key[0] == name
        ]
        tables.append(panel.cells(name, np.ravel(picked).astype(int)))
    hashed = (pd.util.hash_pandas_object(each, index=False).to_numpy().tobytes() for each in tables)
    asked = repr((formula, as_code(options), list(panel.picked))).encode()
    return hashlib.sha256(asked + b"".join(hashed)).hexdigest()[:16]
