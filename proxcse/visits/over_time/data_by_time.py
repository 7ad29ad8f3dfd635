"""The data of a model at each time, and what the imputation that they share starts from."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.caveats import Caveat, all_named, verbatim
from ...core.records import Observed
from ...data.formula.scope import Namespace
from ...data.frames import listing
from ...data.prepare import Prepared
from ...data.provenance import as_code
from ...exceptions import MissingDataWarning
from ...imputation.histories import Courses
from .formula_data import FormulaReader, allocation_terms, baseline_gaps
from .formula_variables import FormulaVariables
from .leaver_assumptions import assumptions_of, checked_leavers
from .non_response import leavers_of_each
from .observed_courses import observed_of
from .read_study import StudyOverTime
from .readings import auxiliary_predictors, courses_of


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
class OutcomeOverTime:
    """One formula's data at every time, and the model of its last outcome, which is ``start``."""

    in_formula: FormulaVariables
    start: Prepared
    times: Sequence[AtTime]
    observed: Observed


@dataclass(frozen=True, eq=False)
class OverTime:
    """Every outcome's data at every time, on the same rows.

    ``start`` has the baseline of all the outcomes, which is imputed through it. ``auxiliary`` has
    further predictors of the courses, as (column, row). ``leavers`` has each row's assumption,
    which is at random for the controls.
    """

    study: StudyOverTime
    outcomes: Sequence[OutcomeOverTime]
    start: Prepared
    courses: Courses
    auxiliary: FloatArray
    leavers: NDArray[np.str_]
    warnings: Sequence[tuple[type[Warning], Caveat]]

    @property
    def labels(self) -> pd.Index:
        """The times as the user gave them."""
        return pd.Index(list(self.study.labels.values()), dtype=object)

    @property
    def is_complete(self) -> bool:
        """Whether nothing is imputed, of any outcome at any time."""
        return all(at.is_complete for each in self.outcomes for at in each.times)

    @property
    def has_baseline_gaps(self) -> bool:
        """Whether a baseline value is to be imputed."""
        return any(each.gap.any() for each in self.start.design.variables.values())


def prepare_over_time(
    study: StudyOverTime, leavers: str, options: Mapping[str, Any], namespace: Namespace
) -> OverTime:
    """Return the data, given the ``options`` that ``from_formula`` has too."""
    panel, formulas = study.panel, study.formulas
    leavers = checked_leavers(leavers, panel.tables)
    later = [name for each in formulas for name in (*each.history, *each.outcomes)]
    if "event" in (*study.baseline, *later):
        raise ValueError(
            "The results call the event 'event', so no variable can. Rename that column."
        )
    readers = [FormulaReader(study, each, options, namespace) for each in formulas]
    readers, starts = _in_agreement(readers, options["missing"])
    start = readers[0].shared_start(starts) if len(starts) > 1 else starts[0]
    by_formula = []
    for reader, own in zip(readers, starts, strict=True):
        with reader.in_formula.given.named_in_errors():
            by_formula.append(reader.by_time(own))
    lasts = [by_time[max(by_time)] for by_time in by_formula]
    assumed = leavers_of_each(leavers, formulas, lasts)

    # Which visits have enough values depends on the arms, and the others' values must not be lost.
    panel = panel.keeping(courses_of(study, start, by_formula)[1])
    study = replace(study, panel=panel)
    courses, positions = courses_of(study, start, by_formula)
    times = [
        [_at_time(study, formula, *each, courses, positions) for each in by_time.items()]
        for formula, by_time in zip(formulas, by_formula, strict=True)
    ]
    treated = start.sample.reference == bool(start.study.a_d)
    is_needed = treated & np.any([at.stopped for own in times for at in own], axis=0)
    assumptions = assumptions_of(leavers, panel.tables, start.rows, is_needed)
    of_imputation = {
        "visits": tuple(courses.times[1:].tolist()),
        "source": _digest(assumptions, options, study, start.rows),
    }
    outcomes = []
    for j, reader in enumerate(readers):
        own_times = [_described(at, reader, leavers=assumed[j], **of_imputation) for at in times[j]]
        scope = reader.roles_at(panel.landmarks[-1]).scope
        observed = observed_of(panel, formulas[j].outcomes, lasts[j], starts[j], scope, study.clock)
        outcomes.append(OutcomeOverTime(formulas[j], starts[j], own_times, observed))
    found = [each for own in times for at in own for each in at.prepared.warnings]
    return OverTime(
        study,
        outcomes,
        start,
        _without_borrowed(courses, [panel.picked[key].borrowed[start.rows] for key in positions]),
        auxiliary_predictors(study, start.rows),
        assumptions,
        warnings=list(dict.fromkeys([*panel.tables.warnings, *found, *_imputing(outcomes)])),
    )


def _in_agreement(
    readers: list[FormulaReader], missing: str
) -> tuple[list[FormulaReader], list[Prepared]]:
    """Return each formula's start, and readers that agree on the patients and their allocation.

    What one formula drops, all drop. What one shows to predict a trial's arms confounds them all.
    """

    def start_of(reader: FormulaReader) -> Prepared:
        with reader.in_formula.given.named_in_errors():
            return reader.start()

    starts = list(map(start_of, readers))
    if len(treatments := {each.study.terms["A"][0] for each in starts}) > 1:
        raise ValueError(
            f"The formulas have different treatments, {listing(sorted(treatments))}, but outcomes"
            " are imputed together within the arms of one. Write it alike in all, or fit them apart"
            " and pass their results to proxcse.joint."
        )
    gaps = baseline_gaps(readers[0].study, starts) if missing == "drop" else {}
    terms = [allocation_terms(starts, each.in_formula) for each in readers]
    if len(readers) > 1 and (gaps or any(terms)):
        readers = [
            replace(each, further_gaps=gaps, further_terms=own)
            for each, own in zip(readers, terms, strict=True)
        ]
        starts = list(map(start_of, readers))
    if not all(np.array_equal(each.rows, starts[0].rows) for each in starts):
        raise ValueError(
            "The formulas would drop different patients, since one has a term that is missing where"
            " its columns are not. Make that term a column, or pass missing='impute'."
        )
    return readers, starts


def _at_time(
    study: StudyOverTime,
    in_formula: FormulaVariables,
    time: float,
    data: Prepared,
    courses: Courses,
    positions: Mapping[tuple[str, float], int],
) -> AtTime:
    panel = study.panel
    readings = {label: positions[key] for label, key in panel.sources(in_formula, time).items()}
    unmeasured = np.zeros(len(data.rows), dtype=bool)
    # An outcome with its own rule for gaps is not among the variables.
    for name in data.design.variables.keys() & in_formula.outcomes:
        unmeasured |= panel.picked[name, time].own[data.rows] < 0
    column = courses.readings[positions[in_formula.outcomes[0], time]].column
    return AtTime(
        time,
        study.labels[time],
        data,
        readings,
        {j: courses.readings[j].own for j in readings.values()},
        left=np.isnan(panel.event(time)[data.rows]),
        unmeasured=unmeasured,
        stopped=unmeasured & (courses.last_outcome[column] < time) & ~courses.is_dead(time),
    )


def _described(at: AtTime, reader: FormulaReader, **of_imputation: Any) -> AtTime:
    """Note on one formula's data how they were read, and how they will be imputed."""
    study, in_formula = reader.study, reader.in_formula
    record = study.records[at.time]
    caveats = _with_their_scope(record.caveats, study, len(at.prepared.rows))
    described = replace(
        at.prepared.study,
        formula=in_formula.given.formula,
        landmark=replace(record, caveats=caveats, **of_imputation),
        auxiliary=_auxiliary_names(study, in_formula) or None,
    )
    described = described.with_caveats(_absent_history(in_formula, at) + _joined_terms(reader))
    return replace(at, prepared=replace(at.prepared, study=described))


def _without_borrowed(courses: Courses, borrowed: Sequence[BoolArray]) -> Courses:
    """Let each value stand at its own visit alone. Else a leaver's would be carried forward."""
    readings = [
        replace(each, own=np.where(rows, each.latest, each.own))
        for each, rows in zip(courses.readings, borrowed, strict=True)
    ]
    return replace(courses, readings=readings)


def _auxiliary_names(study: StudyOverTime, in_formula: FormulaVariables) -> tuple[str, ...]:
    """Name what the imputation uses besides this formula's variables."""
    analysed = {*in_formula.outcomes, *(each.column for each in in_formula.history.values())}
    changing = study.panel.tables.changing
    at_baseline = [
        name
        for name, column in study.in_formulas_at_baseline.items()
        if name not in in_formula.baseline and column not in changing
    ]
    later = [name for name in changing if name not in analysed]
    return tuple(dict.fromkeys([*study.auxiliary, *at_baseline, *later]))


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


def _absent_history(in_formula: FormulaVariables, at: AtTime) -> list[Caveat]:
    absent = [name for name in in_formula.history if name not in at.readings]
    text = (
        f"No visit before this time measured {all_named(absent)}, so the estimate is not adjusted"
        " for it."
    )
    return [Caveat.fact("no history yet", text)] * bool(absent)


def _joined_terms(reader: FormulaReader) -> list[Caveat]:
    text = (
        f"The covariates also include {all_named(reader.further_terms)}, from another outcome's"
        " formula, since the allocation follows that."
    )
    return [Caveat.fact("allocation of another outcome", text)] * bool(reader.further_terms)


def _imputing(outcomes: Sequence[OutcomeOverTime]) -> list[tuple[type[Warning], Caveat]]:
    """Say once what will be imputed after baseline. A survivor may lack any of the outcomes."""
    counts, has_outcomes = [], any(at.unmeasured.any() for own in outcomes for at in own.times)
    for each, *others in zip(*(own.times for own in outcomes), strict=True):
        unmeasured = np.any([at.unmeasured for at in (each, *others)], axis=0)
        n_silent = np.count_nonzero(unmeasured & each.prepared.sample.alive & ~each.left)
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
    formulas = "\n".join(each.given.formula for each in study.formulas)
    asked = repr((formulas, as_code(options), list(panel.picked))).encode()
    return hashlib.sha256(asked + b"".join(hashed)).hexdigest()[:16]
