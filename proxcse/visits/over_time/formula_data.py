"""A formula's data at each time, and the model through which the baseline is imputed."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray
from ...data.allocation import weighted_by
from ...data.coding import blanks_as_no
from ...data.columns import Column
from ...data.formula.formula_terms import parse_terms, variables_of
from ...data.formula.roles import Roles, roles_from_formula
from ...data.formula.scope import Namespace
from ...data.formula.syntax import quote
from ...data.frames import listing
from ...data.prepare import Prepared, prepare
from .formula_variables import FormulaVariables
from .non_response import check_own_rules
from .read_study import StudyOverTime
from .readings import summaries_of_courses

_AT_BASELINE = ("W", "Z", "X0")
_LAST_OUTCOME = "(last outcome)"


@dataclass(frozen=True, eq=False)
class FormulaReader:
    """Prepares one formula's data, given the ``options`` that ``from_formula`` has too.

    The other formulas may give it ``further_gaps``, and ``further_terms`` for its covariates.
    """

    study: StudyOverTime
    in_formula: FormulaVariables
    options: Mapping[str, Any]
    namespace: Namespace
    further_gaps: Mapping[str, BoolArray] = field(default_factory=dict)
    further_terms: Sequence[str] = ()

    def start(self) -> Prepared:
        """Return the model of the last outcome, in which those without any count as dead."""
        panel, outcomes = self.study.panel, self.in_formula.outcomes
        last = {}
        for name in outcomes:
            rows = np.full(len(panel.ends), -1)
            for (column, _), picked in panel.picked.items():
                rows = np.where((picked.latest >= 0) & (column == name), picked.latest, rows)
            last[name] = rows
        has_none = np.any(np.less(list(last.values()), 0), axis=0)
        if has_none.all():
            raise ValueError(
                f"Nobody has {outcomes[0]!r} after baseline and near the times in at=. Check those,"
                " their unit, and the column of times."
            )
        cells = {n: panel.cells(n, np.where(has_none, -1, rows)) for n, rows in last.items()}
        roles = self._roles(cells, has_none.astype(float))
        return self._of_baseline(roles, self.in_formula.baseline)

    def shared_start(self, starts: Sequence[Prepared]) -> Prepared:
        """Return the first of these models, with the baseline variables and terms of them all."""
        first, baseline = starts[0], self.study.baseline
        # Another formula may mean the outcome's baseline value by its name, so it gets a new one.
        outcome, has_none = np.full(len(baseline), np.nan), np.ones(len(baseline))
        outcome[first.rows] = np.where(first.sample.alive, first.sample.outcome, np.nan)
        has_none[first.rows] = ~first.sample.alive
        frame = baseline.assign(**{_LAST_OUTCOME: outcome}, event=has_none)
        blocks = (" + ".join(first.study.terms[key]) or "1" for key in ("A", *_AT_BASELINE))
        formula = f"{quote(_LAST_OUTCOME)} ~ {' | '.join(blocks)}"
        roles = roles_from_formula(formula, frame, "event", None, self.namespace)
        roles = replace(
            _with_terms_of(starts[1:], roles),
            leavers=np.zeros(len(baseline), dtype=bool),
            further_gaps=self.further_gaps,
        )
        return self._of_baseline(roles, self.study.in_formulas_at_baseline)

    def _of_baseline(self, roles: Roles, names: Collection[str]) -> Prepared:
        # A baseline value that only an outcome reads, as in a change score, is imputed as well.
        # It goes last in Z, since a copy of a proxy would displace that from any earlier place.
        inside = (variables_of(roles.terms[key]) for key in ("A", *_AT_BASELINE))
        others = sorted(set(names).difference(*inside))
        more = parse_terms(" + ".join(["1", *map(quote, others)]), roles.scope)
        terms = {**roles.terms, "Z": [*roles.terms["Z"], *more]}
        roles = replace(roles, terms=terms, event_is_no_outcome=True)
        return self._prepared(roles, summaries_of_courses(self.study))

    def roles_at(self, time: float) -> Roles:
        """Return the roles at one time, where leavers stand as survivors."""
        panel = self.study.panel
        event = panel.event(time)
        later = {
            label: panel.cells(key[0], np.where(event == 1, -1, panel.picked[key].own))
            for label, key in panel.sources(self.in_formula, time).items()
        }
        return self._roles(later, event)

    def by_time(self, start: Prepared) -> dict[float, Prepared]:
        """Return the data at each time, on the rows of this formula's ``start``."""
        found = {}
        for time, record in self.study.records.items():
            try:
                found[time] = self._prepared(self.roles_at(time), None)
                check_own_rules(found[time], start, self.in_formula)
            except ValueError as error:
                raise ValueError(f"At {record.time}: {error}") from None
        last = found[max(found)]
        if len(last.rows) > len(start.rows):
            names = set(start.study.variables["Z"]) - set(last.study.variables["Z"])
            raise ValueError(
                f"{len(last.rows) - len(start.rows):,} patient(s) lack the baseline value"
                f" {listing(sorted(names))}, but missing='drop' looks only at the proxies and the"
                " baseline covariates. Add it to those, or pass missing='impute'."
            )
        return found

    def _roles(self, later: Mapping[str, pd.Series], event: FloatArray) -> Roles:
        """Return the roles without the terms of a history that ``later`` lacks."""
        baseline, own = self.study.baseline, self.in_formula
        absent = {name: np.nan for name in own.history if name not in later}
        columns = {name: each.set_axis(baseline.index) for name, each in later.items()}
        frame = baseline.assign(**columns, **absent, event=np.nan_to_num(event))
        formula = own.given.formula
        roles = roles_from_formula(formula, frame, "event", own.time_varying, self.namespace)
        kept = [
            term for term in roles.terms["XT"] if absent.keys().isdisjoint(variables_of([term]))
        ]
        further = parse_terms(" + ".join(["1", *self.further_terms]), roles.scope)
        terms = {**roles.terms, "X0": [*roles.terms["X0"], *further], "XT": kept}
        return replace(roles, terms=terms, leavers=np.isnan(event), further_gaps=self.further_gaps)

    def _prepared(self, roles: Roles, auxiliary: Any) -> Prepared:
        own = {"auxiliary": auxiliary, "higher_is_better": self.in_formula.given.higher_is_better}
        shared = {key: value for key, value in self.options.items() if key != "time_varying"}
        return prepare(roles, **shared | own)


def _with_terms_of(others: Sequence[Prepared], roles: Roles) -> Roles:
    """Add other models' baseline terms, where that leaves each variable with one role.

    New categories stay covariates, since they may be sites. Other new variables go last in Z.
    """
    terms = {key: list(own) for key, own in roles.terms.items()}
    for other in others:
        categories = {name for name, each in other.design.variables.items() if each.is_factor}
        for role in _AT_BASELINE:
            for term in parse_terms(" + ".join(["1", *other.study.terms[role]]), roles.scope):
                names = set(variables_of([term]))
                homes = [key for key in _AT_BASELINE if names & set(variables_of(terms[key]))]
                home = homes[0] if homes else "X0" if role == "X0" and names <= categories else "Z"
                if len(homes) < 2 and term.name() not in [each.name() for each in terms[home]]:
                    terms[home].append(term)
    return replace(roles, terms=terms)


def allocation_terms(starts: Sequence[Prepared], in_formula: FormulaVariables) -> list[str]:
    """Return the variables that some model finds the allocation to follow, and a formula lacks."""
    own = {*in_formula.baseline, *in_formula.outcomes, *in_formula.history}
    terms = (
        f"C({quote(name)})" if each.design.variables[name].is_factor else quote(name)
        for each in starts
        for name in weighted_by(each.study.allocation)
        if name not in own and name not in each.study.filled_from
    )
    return list(dict.fromkeys(terms))


def baseline_gaps(study: StudyOverTime, starts: Sequence[Prepared]) -> dict[str, BoolArray]:
    """Mark, by variable, the patients whom ``missing="drop"`` drops from some of these models."""
    used = [name for each in starts for key in _AT_BASELINE for name in each.study.variables[key]]
    return {
        name: blanks_as_no(Column.read(study.baseline[name], name)).missing
        for name in study.baseline.columns.intersection(used)
    }
