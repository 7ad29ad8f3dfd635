"""Multiple imputation of the variables, from which each completed sample is rebuilt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from math import ceil, log

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.records import Study
from ..core.sample import Sample
from ..data.formula.design import Design
from ..data.mundlak import Sites, many_small_sites
from .column_kinds import WorkingValues
from .mice import Chain, ImputationModel
from .predictors import (
    Predictor,
    can_afford_squares,
    formula_predictors,
    found_predictors,
    nonlinear_columns,
    own_predictor,
)
from .site_predictors import site_predictor

# For each variable with gaps, the analysed row whose value each row has.
Donors = Mapping[str, IntArray]

FEWEST_OBSERVED = 10
_FEWEST_SURVIVORS_TO_SEARCH = 20
# A chain has forgotten its past when it keeps this share of it.
_FORGOTTEN = 0.05
_FEWEST_CYCLES_TO_FORGET = 5
# The imputations are spread over a stretch in which the chain forgets this many times.
# Rubin's variance needs that length, whatever their number.
_STRETCH = 4


def draw_donors(
    design: Design, sample: Sample, study: Study, n_imputations: int, rng: np.random.Generator
) -> list[Donors]:
    """Return the donors of each imputation. Each arm has its own regressions."""
    auxiliary = study.auxiliary or ()
    check_observed(design, sample, study)
    model = _model(design, sample, study)
    known = _known_predictors(model)
    found = _found_in_complete_rows(design, sample, auxiliary)
    arms = (sample.reference, ~sample.reference)
    chains = [Chain(model, arm, [*known, *found.values()], rng) for arm in arms]

    def advance(n_cycles: int) -> None:
        for _ in range(n_cycles):
            for chain, other in permutations(chains):
                chain.cycle(other)

    def draw() -> Donors:
        donors = {name: np.arange(len(sample)) for name in chains[0].donors}
        for chain, other in permutations(chains):
            chain.fill_outcome(other)
            for name, own in chain.donors.items():
                donors[name][chain.rows] = own
        return donors

    forgetting = cycles_to_forget(_largest_missing_share(model))
    if forgetting:
        advance(forgetting)
        # With gaps in many variables, the complete rows may be too few to show a curve.
        found |= found_predictors(design, rebuild(design, sample, draw()))
        for chain in chains:
            chain.use([*known, *found.values()])
        advance(forgetting)
    imputations = []
    for _ in range(n_imputations):
        advance(cycles_between(forgetting, n_imputations))
        imputations.append(draw())
    return imputations


def baseline_predictors(design: Design, sample: Sample, study: Study) -> list[Predictor]:
    """Return the proxies and covariates, with the formula's terms and the curves that are found."""
    baseline = {name for key in ("W", "Z", "X0") for name in study.variables[key]}
    found = _found_in_complete_rows(design, sample, study.auxiliary or ())
    predictors = [*_known_predictors(_model(design, sample, study)), *found.values()]
    return [each for each in predictors if each.variables <= baseline]


def rebuild(design: Design, sample: Sample, donors: Donors) -> Sample:
    """Return the sample with each term computed from the imputed variables.

    A term of several variables, such as ``np.log(a - b)``, may be undefined for every value that
    was tried. It is then imputed whole: it takes its donor's value, or failing that the median.
    """

    def completed(block: str, observed: FloatArray) -> FloatArray:
        matrix = design.completed(block, observed, donors)
        for j in np.flatnonzero(np.isnan(matrix).any(axis=0)):
            values = matrix[:, j]
            for name in sorted(design.blocks[block][j].variables & donors.keys()):
                values[:] = np.where(np.isnan(values), values[donors[name]], values)
            values[np.isnan(values)] = np.nanmedian(values[sample.alive])
        return matrix

    return replace(
        sample,
        outcome=completed("Y", sample.outcome[:, None])[:, 0],
        blocks={key: completed(key, block) for key, block in sample.blocks.items()},
    )


def check_observed(design: Design, sample: Sample, study: Study) -> None:
    """Refuse a variable that an arm has too seldom to learn from."""
    auxiliary = study.auxiliary or ()
    of_sites = {j for each in _sites(design, sample) for j in each.positions}
    labels = (study.labels[study.a_d], study.labels[1 - study.a_d])
    for label, arm in zip(labels, (sample.reference, ~sample.reference), strict=True):
        for name, variable in design.variables.items():
            if not (variable.gap & arm).any():
                continue
            among_survivors = (variable.gap & arm & sample.alive).any()
            rows = arm & sample.alive if among_survivors else arm
            blocks = ("W", "Z", "X0", "XT") if among_survivors else ("W", "Z", "X0")
            n_columns = len(set(sample.positions(blocks)) - of_sites)
            needed = max(n_columns + len(auxiliary) + 3, FEWEST_OBSERVED)
            count = np.count_nonzero(variable.observed & rows)
            if count < needed:
                remedy = " Use fewer columns." if count >= FEWEST_OBSERVED else ""
                remedy = " Remove it from auxiliary." if name in auxiliary else remedy
                raise ValueError(
                    f"Cannot impute {name}: arm {label!r} has only {count} observed values, and"
                    f" {needed} are needed.{remedy}"
                )


def _sites(design: Design, sample: Sample) -> list[Sites]:
    return [each for each in many_small_sites(sample) if each.name in design.variables]


def _model(design: Design, sample: Sample, study: Study) -> ImputationModel:
    roles = study.variables
    outcome = roles["Y"][0]
    # An outcome of one variable is modelled as it is analysed, on the log scale say.
    transformed = {outcome: sample.outcome} if len(design.blocks["Y"][0].variables) == 1 else {}
    curves = nonlinear_columns(design, sample)
    # Beside a tamed line, a curve of the formula would depend on where it was centred.
    curved = {name for column in curves for name in column.variables}
    untamed = curved.intersection(each.recorded for each in sample.ingredients)
    measures = {
        name: WorkingValues.of(variable, transformed.get(name), name not in untamed)
        for name, variable in design.variables.items()
    }
    responses = (*sorted(roles["Z"]), *sorted(roles["W"]), *sorted(roles["XT"]), *roles["Y"][1:])
    # An auxiliary variable that the dead were not asked for is one of the later ones.
    of_survivors = [
        name for name, each in design.variables.items() if not (each.observed | each.gap).all()
    ]
    transforms = [*curves, *design.blocks["Y"]]
    sites = _sites(design, sample)
    return ImputationModel(
        design=design,
        sample=replace(sample, groups=sites[0].codes) if sites else sample,
        measures=measures,
        outcome=outcome,
        covariates=frozenset(roles["X0"]),
        later=frozenset([*roles["XT"], *roles["Y"], *of_survivors]),
        responses=tuple(name for name in responses if measures[name].kind == "continuous"),
        joint=frozenset().union(*(column.joint_variables for column in transforms)),
    )


def _known_predictors(model: ImputationModel) -> list[Predictor]:
    """Return the variables and the formula's terms.

    A variable with gaps gets a square as well, if the rows allow: a curve that its own
    imputations had flattened could not be found later.
    """
    variables = model.design.variables
    measures = {name: each for name, each in model.measures.items() if name != model.outcome}
    squared = {
        name
        for name, measure in measures.items()
        if measure.kind == "continuous" and variables[name].gap.any()
    }
    if not can_afford_squares(model.sample, len(squared)):
        squared = set()
    own = {name: own_predictor(name, each, name in squared) for name, each in measures.items()}
    by_site = {
        name: each
        for name, each in model.measures.items()
        if name not in model.covariates or variables[name].gap.any()
    }
    for sites in _sites(model.design, model.sample):
        own[sites.name] = site_predictor(sites, model.sample, by_site, variables)
    return [*own.values(), *formula_predictors(model.design, model.sample)]


def _found_in_complete_rows(
    design: Design, sample: Sample, auxiliary: Sequence[str]
) -> dict[str, Predictor]:
    gaps = [each.gap for name, each in design.variables.items() if name not in auxiliary]
    has_gap = np.any(gaps, axis=0)
    rows = np.flatnonzero(~has_gap)
    if not len(rows):
        return {}
    complete = sample.take(rows, None if sample.groups is None else sample.groups[rows])
    if min(complete.survivor_counts()) < _FEWEST_SURVIVORS_TO_SEARCH:
        return {}
    return found_predictors(design, complete)


def _largest_missing_share(model: ImputationModel) -> float:
    """Return the largest share of gaps in an arm, among the variables that are chained."""
    reference = model.sample.reference
    shares = [
        variable.gap[arm].sum() / (variable.gap | variable.observed)[arm].sum()
        for name, variable in model.design.variables.items()
        if name != model.outcome
        for arm in (reference, ~reference)
    ]
    return float(max(shares))


def cycles_to_forget(missing_share: float) -> int:
    """Return the cycles after which a chain has forgotten its past; none if it has no gaps.

    A cycle keeps about the share of information that is missing. The square root of the
    share of gaps allows for gaps that matter more than their number.
    """
    if not missing_share:
        return 0
    kept_by_a_cycle = min(missing_share, 0.9) ** 0.5
    return max(ceil(log(_FORGOTTEN) / log(kept_by_a_cycle)), _FEWEST_CYCLES_TO_FORGET)


def cycles_between(forgetting: int, n_imputations: int) -> int:
    """Return the cycles from one imputation to the next."""
    return min(max(round(_STRETCH * forgetting / n_imputations), 1), forgetting)
