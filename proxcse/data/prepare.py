"""The one pass from roles and options to the numeric sample and its description.

The roles arrive with each column read. Then the event and weights are coded, the rows
are selected, each variable is typed on those rows, and the formula is expanded. Gaps
stay open until ``imputation.one_table`` fills the variables and rebuilds their columns.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.caveats import Caveat
from ..core.factors import FactorsByName, unless_plain
from ..core.options import check_choice
from ..core.recipes import Recipes
from ..core.records import Cohort, Covariate, Study
from ..core.sample import BLOCKS, Sample
from ..exceptions import MissingDataWarning
from .allocation import allocation_notes
from .auxiliary import auxiliary_columns, auxiliary_variables
from .blocks import baseline_sample, typed_variables
from .characteristics import characteristics
from .coding import code_groups
from .cohort import Baseline, cohort_of, known_rows, standing_for_all
from .data_notes import design_notes, level_notes, outcome_notes
from .enrolment import Enrolment, enrolment_of
from .flow import flow_table
from .formula.aliasing import drop_aliased
from .formula.design import Design
from .formula.expand import expand
from .formula.new_rows import recipes_of, relearnt_columns
from .formula.roles import ROLE_NAMES, Roles
from .formula.spanned_variables import ingredients_of
from .frames import column_or_values
from .input_warnings import input_caveat, input_warnings
from .limits import check_clusters
from .missing_rows import POLICIES
from .provenance import fingerprint
from .rows import enter_rows
from .rows_and_arms import choose_rows
from .strata import Strata
from .variables import Variable

DESIGNS = ("observational", "randomized")


@dataclass(frozen=True, eq=False)
class Prepared:
    """A model's data.

    If some rows are still to be ``imputed``, ``sample`` holds NaN there, ``covariates`` hold
    stand-ins, and ``incomplete`` is the design that rebuilds them, with the auxiliary variables
    among its own. Otherwise it is None. ``baseline`` is None in a trial, or if every row of the
    ``cohort`` is analysed. Only a trial has an ``enrolment``, and the sample's weights then restore
    its strata, unless that awaits imputation.
    """

    sample: Sample
    study: Study
    covariates: Mapping[str, Covariate]
    recipes: Recipes
    incomplete: Design | None
    imputed: BoolArray
    cohort: Cohort
    baseline: Baseline | None
    enrolment: Enrolment | None
    index: pd.Index
    rows: IntArray
    source_index: pd.Index
    warnings: tuple[tuple[type[Warning], Caveat], ...]

    @property
    def design(self) -> Design:
        """The design, which data from visits always have."""
        assert self.incomplete is not None
        return self.incomplete


def prepare(
    roles: Roles,
    *,
    design: str,
    treated: Any,
    control: Any,
    a_d: Any,
    missing: str,
    subset: Any,
    weights: Any,
    groups: Any,
    strata: Any,
    auxiliary: Any,
    higher_is_better: bool | None,
) -> Prepared:
    """Select the rows, code every column and check that the model makes sense."""
    check_choice("design", design, DESIGNS)
    check_choice("missing", missing, POLICIES)
    check_choice("higher_is_better", higher_is_better, (None, True, False))
    frame = roles.scope.frame
    extras = {
        role: column_or_values(frame, source, role)
        for role, source in (("weights", weights), ("groups", groups))
        if source is not None
    }
    helpers = auxiliary_columns(roles, auxiliary)
    within = Strata.read(roles, strata, design)
    entry = enter_rows(roles, extras.get("weights"), subset, treated, control)
    chosen = choose_rows(roles, entry, extras, within, missing, (treated, control, a_d), design)
    roles, rows, arms, by_arm = chosen.roles, chosen.rows, chosen.arms, chosen.by_arm
    clusters = extras["groups"].take(rows.positions) if "groups" in extras else None

    variables = typed_variables(roles, (*BLOCKS, "Y"), rows.positions, rows.alive)
    terms = {key: roles.terms[key] for key in (*BLOCKS, "Y")}
    with_aliased = expand(terms, variables, rows.alive)
    expanded, aliased = drop_aliased(with_aliased)
    sample = Sample(
        outcome=_outcome(roles, expanded, rows.alive),
        reference=arms.treated == arms.a_d,
        alive=rows.alive,
        blocks={key: expanded.observed(key) for key in BLOCKS},
        names={key: tuple(column.name for column in expanded.blocks[key]) for key in BLOCKS},
        weights=rows.weights / rows.weights.mean(),
        groups=None if clusters is None else code_groups(clusters),
        randomized=design == "randomized",
        proxy_variables={key: _proxy_variables(roles, expanded, key) for key in ("W", "Z")},
    )
    by_block = {key: roles.variables(key) for key in BLOCKS}
    sample = replace(sample, ingredients=ingredients_of(sample, expanded, by_block))

    known = known_rows(rows, by_arm, extras)
    if roles.leavers is not None:
        # Nobody imputes the events of those who are not analysed.
        known &= np.isin(np.arange(len(known)), rows.positions)
    reference = by_arm[arms.labels[arms.a_d]]
    cohort = cohort_of(sample, rows, known, reference, extras.get("groups"))
    covariates = {name: _covariate(variables[name]) for name in roles.variables("X0")}
    enrolment, allocation, on_strata, on_weighting = None, None, [], []
    if chosen.randomized is not None:
        enrolment = enrolment_of(
            chosen.typed,
            rows,
            chosen.randomized,
            reference,
            arms.a_d,
            within,
            {name: (roles.scope.columns[name], each) for name, each in covariates.items()},
            extras.get("groups"),
            known,
        )
        weighting = enrolment.weighting
        allocation, on_strata = weighting.allocation, [*weighting.strata.warnings]
        on_weighting = [*weighting.strata.notes, *allocation_notes(allocation)]
        if not weighting.awaits_imputation:
            sample = sample.reweighted(weighting.trial.factors[: len(sample)])

    imputed = np.any([variable.gap for variable in variables.values()], axis=0)
    is_incomplete = imputed.any() or roles.leavers is not None
    helping = auxiliary_variables(helpers, rows, arms.treated) if is_incomplete else {}
    everything = {**variables, **helping}
    cautions = [Caveat("treatment contrast", message, "") for message in chosen.on_contrasts]
    if helpers and missing != "impute":
        unused = f"auxiliary= has no effect under missing={missing!r}."
        cautions.append(
            Caveat("unused auxiliary", f"{unused} Pass missing='impute' to use it.", "")
        )
    cautions += on_strata
    cautions += map(input_caveat, roles.scope.cautions)
    cautions += input_warnings(roles, rows, variables, helping, clusters)
    cautions += [
        input_caveat(text, name) for name, each in everything.items() for text in each.cautions
    ]
    warnings: list[tuple[type[Warning], Caveat]] = [
        *((MissingDataWarning, message) for message in rows.warnings),
        *((UserWarning, message) for message in dict.fromkeys(cautions)),
    ]
    check_clusters(sample)
    caveats = (
        *(caveat for _, caveat in warnings),
        *rows.entry.notes,
        *on_weighting,
        *outcome_notes(roles, rows),
        *level_notes(variables),
        *design_notes(roles, aliased, sample),
    )
    imputes_visits = roles.leavers is not None and (imputed | roles.leavers[rows.positions]).any()
    study = Study(
        terms={key: tuple(term.name() for term in terms) for key, terms in roles.terms.items()}
        | {"D": roles.variables("D")},
        variables={key: roles.variables(key) for key in ROLE_NAMES},
        labels=arms.labels,
        a_d=arms.a_d,
        randomized=sample.randomized,
        weights=extras["weights"].name if "weights" in extras else None,
        groups=extras["groups"].name if "groups" in extras else None,
        strata=within.names,
        allocation=allocation,
        needs_proxies=not (
            enrolment and enrolment.loses_nobody and sample.alive.all() and not sample.names["XT"]
        ),
        log_base=roles.terms["Y"][0].factors[0].log_base,
        higher_is_better=None if higher_is_better is None else bool(higher_is_better),
        filled_from=dict(roles.scope.filled_from),
        caveats=caveats,
        auxiliary=tuple(helping) or None,
        flow=flow_table(roles, rows, by_arm, imputed),
        characteristics=characteristics(
            (variables[name] for name in roles.baseline_variables),
            (roles.terms["Y"][0].name(), sample.outcome),
            rows.alive,
            arms.treated == 1,
        ),
        fingerprint=_fingerprint(sample, rows.weights, everything),
        factors=_factors(roles, with_aliased, sample),
        relearnt=relearnt_columns(expanded, bool(imputes_visits)) or None,
    )
    return Prepared(
        sample=sample,
        study=study,
        covariates=covariates,
        recipes=recipes_of(expanded, roles.scope.filled_from),
        incomplete=replace(expanded, variables=everything) if is_incomplete else None,
        imputed=imputed,
        cohort=cohort,
        baseline=None if sample.randomized else _baseline(roles, cohort, np.flatnonzero(known)),
        enrolment=enrolment,
        index=frame.index.take(rows.positions),
        rows=rows.positions,
        source_index=frame.index,
        warnings=tuple(warnings),
    )


def _factors(roles: Roles, design: Design, sample: Sample) -> FactorsByName:
    """Describe the terms, their columns, and the ingredients from which further terms are built."""
    terms = (term for key in BLOCKS for term in roles.terms[key])
    return unless_plain(
        {term.name(): tuple(factor.whole for factor in term.factors) for term in terms}
        | {each.name: each.factors for each in sample.ingredients}
        | {column.name: column.factors for key in BLOCKS for column in design.blocks[key]}
    )


def _fingerprint(sample: Sample, weights: FloatArray, variables: Mapping[str, Variable]) -> str:
    """Digest the recorded values, since a function of them can differ between machines."""
    columns: list[Any] = [
        sample.reference,
        sample.alive,
        weights,
        sample.groups if sample.groups is not None else [],
    ]
    for name in sorted(variables):
        own = variables[name]
        columns += [own.observed, _covariate(own).values[own.observed]]
    return fingerprint(columns)


def _proxy_variables(roles: Roles, design: Design, block: str) -> tuple[tuple[str, ...], ...]:
    proxies = roles.variables(block)
    return tuple(
        tuple(name for name in proxies if name in column.variables)
        for column in design.blocks[block]
    )


def _baseline(roles: Roles, cohort: Cohort, positions: IntArray) -> Baseline | None:
    """Return the baseline values of the cohort, whose rows are at these positions in the data."""
    if cohort.analysed.all():
        return None

    def of(rows: BoolArray) -> Baseline:
        sample = baseline_sample(roles, positions[rows], cohort.reference[rows], cohort.alive[rows])
        groups = None if cohort.groups is None else pd.factorize(cohort.groups[rows])[0]
        return Baseline(
            rows, replace(sample, weights=standing_for_all(cohort, rows), groups=groups)
        )

    names = roles.baseline_variables
    try:
        return of(~np.any([roles.scope.columns[name].missing for name in names], axis=0)[positions])
    except ValueError:
        # A dropped row may hold anything, and must not stop the fit.
        return of(cohort.analysed)


def _outcome(roles: Roles, design: Design, alive: BoolArray) -> FloatArray:
    outcome = design.observed("Y")[:, 0]
    # Each patient's last value only serves to read the baseline, and no effect on it is estimated.
    if not roles.event_is_no_outcome and np.nanmin(outcome[alive]) == np.nanmax(outcome[alive]):
        event = roles.variables("D")[-1]
        advice = f"The event {event!r} may be reversed: it must be 1 for the dead."
        raise ValueError(
            f"The outcome {roles.terms['Y'][0].name()!r} has one value for all survivors, so there"
            f" is no effect to estimate. {advice if roles.leavers is None else 'Check its column.'}"
        )
    return outcome


def _covariate(variable: Variable) -> Covariate:
    """Keep a baseline variable for ``effect_by``."""
    if variable.values.dtype == float and not variable.is_factor:
        return Covariate(variable.values.to_numpy(), None)
    codes, levels = pd.factorize(variable.values, sort=True)
    return Covariate(codes, tuple(str(level) for level in levels))
