"""Which of a study's columns a formula uses, and at which time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ...core.options import as_list
from ...core.sample import BLOCKS
from ...data.formula.formula_terms import bare_variables, parse_terms, variables_of
from ...data.formula.roles import Roles, roles_from_formula
from ...data.formula.scope import Namespace, Scope
from ...data.formula.syntax import parse_formula
from ...data.text_codes import check_text_codes, is_all_text
from ..tables.study_tables import StudyTables
from .outcomes import Outcome


@dataclass(frozen=True)
class History:
    """A time-varying column at one of ``history_times``, or by default at the visit before."""

    column: str
    step: int | None


@dataclass(frozen=True)
class FormulaVariables:
    """The ``outcomes``, and by their names in the formula, the ``baseline`` and ``history``.

    ``time_varying`` has those names of that option which this formula uses.
    """

    given: Outcome
    time_varying: tuple[str, ...]
    outcomes: tuple[str, ...]
    baseline: Mapping[str, str]
    history: Mapping[str, History]


def variables_of_each(
    given: Sequence[Outcome],
    tables: StudyTables,
    time_varying: Any,
    n_history_times: int,
    namespace: Namespace,
) -> list[FormulaVariables]:
    """Read the formulas, in which ``x_0`` is x at baseline, and ``x_1`` its first history."""
    names = [name for name in dict.fromkeys(tables.names) if isinstance(name, str)]
    steps = range(max(n_history_times, 1) + 1)
    suffixed = {f"{name}_{step}": (name, step) for name in names for step in steps}
    sources: dict[str, tuple[str, int | None]] = {**suffixed, **{n: (n, None) for n in names}}
    empty = pd.DataFrame(np.nan, index=range(2), columns=list(sources))

    def beside_the_outcome(formula: str) -> set[str]:
        # The terms are read first so that a wrong name is compared with the tables' own columns.
        scope = Scope(empty, namespace, suggested=pd.Index(names))
        blocks = [parse_terms(each, scope) for each in astuple(parse_formula(formula, [*sources]))]
        return set(variables_of(list(chain(*blocks[1:]))))

    def read(outcome: Outcome, declared: tuple[str, ...]) -> FormulaVariables:
        roles = roles_from_formula(outcome.formula, empty, np.zeros(2), declared, namespace)
        history, baseline = {}, {}
        for role in ("A", "W", "Z", "X0", "XT", "Y"):
            for name in roles.variables(role):
                column, step = sources[name]
                if role == "XT" and step != 0:
                    history[name] = History(column, step if n_history_times else None)
                elif step:
                    raise ValueError(
                        f"{name!r} is a value of {column!r} after baseline. Put it in the formula's"
                        " last block, of time-varying covariates."
                    )
                else:
                    baseline[name] = column
        outcomes = _outcomes(roles.variables("Y"), names, tables)
        _check_codes(roles, {name: own for name, (own, _) in sources.items()}, outcomes, tables)
        baseline = {name: column for name, column in baseline.items() if name not in outcomes}
        return FormulaVariables(outcome, declared, outcomes, baseline, history)

    used, found = [], []
    for outcome in given:
        with outcome.named_in_errors():
            used.append(beside_the_outcome(outcome.formula))
    for outcome, own in zip(given, used, strict=True):
        of_others = set().union(*used) - own
        with outcome.named_in_errors():
            found.append(
                read(outcome, tuple(n for n in as_list(time_varying) if n not in of_others))
            )
    return found


def _outcomes(
    variables: Sequence[str], names: Sequence[str], tables: StudyTables
) -> tuple[str, ...]:
    """Return those of the outcome's variables that are not one value for each patient."""
    own = [name for name in variables if name in names and name in tables.visits.names]
    if not own:
        raise ValueError(
            f"The outcome {variables[0]!r} must be a column of the visits, or one of their"
            " parameters, under its own name."
        )
    return tuple([name for name in own if changes(tables, name)] or own[:1])


def _check_codes(
    roles: Roles, sources: Mapping[str, str], outcomes: Sequence[str], tables: StudyTables
) -> None:
    """Refuse whole numbers held as text, unless they are the outcome's, which is an amount."""
    columns = {}
    for name in (name for role in (*BLOCKS, "Y") for name in roles.variables(role)):
        own, patients = sources[name], tables.patients
        columns[name] = (patients if patients and own in patients.names else tables.visits).column(
            own
        )
    all_text = is_all_text(each.cells for each in columns.values())
    for name in bare_variables([term for role in BLOCKS for term in roles.terms[role]]):
        if sources[name] not in outcomes:
            check_text_codes(columns[name], np.arange(len(columns[name])), all_text, name)


def changes(tables: StudyTables, name: str) -> bool:
    """Say whether a column has several values for some patient."""
    return name in tables.visits.names and len(tables.visits.first_recorded(name)[1]) > 0
