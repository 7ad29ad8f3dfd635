"""The joint covariance of cse from several fits that share patients.

The fits' influence values are stacked patient by patient, as in the multiple marginal models of
Pipper, Ritz and Bisgaard (2012).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import FloatArray, IntArray, RawArray
from ..core.caveats import Caveat
from ..core.linalg import cluster_totals, symmetric_power
from ..core.records import Analysis, JointRecord, Record, RecordOverTime, Units
from ..core.removed import recall
from .estimates import effects_by_imputation, parameters
from .pooling import pool_imputations
from .wald import Estimate


def _positions(records: Mapping[str, Record]) -> tuple[dict[str, IntArray], int]:
    """Return where each fit's rows stand among all the patients, and how many those are.

    The analysed rows come first, and then any others of a trial.
    """
    for name, record in records.items():
        if not record.index.is_unique:
            label = record.index[record.index.duplicated()].tolist()[0]
            raise ValueError(
                f"The rows of {name!r} cannot be matched, since the label {label!r} occurs more"
                " than once. Index the data by a patient identifier, and refit."
            )
    first, *others = (record.all_labels for record in records.values())
    everyone = first.append(others).unique()
    positions = {
        name: np.asarray(everyone.get_indexer(record.all_labels))
        for name, record in records.items()
    }
    return positions, len(everyone)


def _shared_rows(
    names: tuple[str, str], records: Mapping[str, Record], positions: Mapping[str, IntArray]
) -> tuple[IntArray, IntArray]:
    """Return where the patients that two fits both analysed stand in each."""
    first, second = (positions[name][: len(records[name].index)] for name in names)
    return np.intersect1d(first, second, return_indices=True)[1:]


def _arms(record: Record) -> RawArray:
    study = record.analysis.study
    reference = record.analysis.fits[0].units.reference
    return np.where(reference, study.labels[study.a_d], study.labels[1 - study.a_d])


def _check_pair(
    names: tuple[str, str], records: Mapping[str, Record], shared: tuple[IntArray, IntArray]
) -> None:
    """Refuse two fits whose rows of the same label are not the same patients."""
    first, second = (records[name] for name in names)
    pair = f"{names[0]!r} and {names[1]!r}"
    labels = [set(each.analysis.study.labels) for each in (first, second)]
    same_treatment = first.analysis.study.terms["A"] == second.analysis.study.terms["A"]
    # Two doses against one control have only the control's patients in common.
    if labels[0] == labels[1] or (same_treatment and labels[0] & labels[1]):
        clashes = np.flatnonzero(_arms(first)[shared[0]] != _arms(second)[shared[1]])
        if len(clashes):
            label = first.index[shared[0][clashes[:1]]].tolist()[0]
            raise ValueError(
                f"{pair} put {len(clashes):,} row label(s), such as {label!r}, in different arms,"
                " so the labels are not those of the same patients. Index each table by a patient"
                " identifier, without reset_index(), and refit."
            )
    groups = [each.analysis.fits[0].units.groups for each in (first, second)]
    if groups[0] is None or groups[1] is None:
        if groups[0] is not groups[1]:
            raise ValueError(f"Only one of {pair} has groups. Fit both with the same groups.")
        return
    links = np.unique(np.column_stack([groups[0][shared[0]], groups[1][shared[1]]]), axis=0)
    if any(len(np.unique(codes)) < len(links) for codes in links.T):
        raise ValueError(f"{pair} cluster their rows differently. Fit both with the same groups.")


def joint_caveats(records: Mapping[str, Record]) -> list[Caveat]:
    """Return warnings about fits that answer different questions, or may be wrongly matched."""
    positions, _ = _positions(records)
    found = []
    for names in combinations(records, 2):
        first, second = (records[name].analysis for name in names)
        pair, labels = f"{names[0]!r} and {names[1]!r}", (first.study.labels, second.study.labels)
        if labels[0][0] == labels[1][1] or labels[0][1] == labels[1][0]:
            fact = (
                f"{pair} have one arm as the treated in one and as the control in the other, so"
                " their effects point in opposite directions."
            )
            found.append(Caveat.fact("swapped arms", fact, "Check treated=."))
        elif first.study.a_d != second.study.a_d:
            fact = (
                f"{pair} differ in a_d, so their effects are among different patients, and need not"
                " be equal."
            )
            remedy = "Give both the same a_d, unless that difference is the question."
            found.append(Caveat.fact("different a_d", fact, remedy))
        shared = _shared_rows(names, records, positions)
        if differing := _differing_covariates(first.fits[0].units, second.fits[0].units, shared):
            fact = (
                f"In {pair}, most rows of the same label differ in {differing[0]}, so they may not"
                " be the same patients."
            )
            remedy = "Index each table by a patient identifier, without reset_index(), and refit."
            found.append(Caveat.fact("different patients", fact, remedy))
    return found


def _differing_covariates(first: Units, second: Units, shared: Sequence[IntArray]) -> list[str]:
    """Name the shared numeric covariates if all differ in most rows, as few imputed ones do."""
    pairs = {
        name: (own.values[shared[0]], second.covariates[name].values[shared[1]])
        for name, own in first.covariates.items()
        if name in second.covariates and own.levels is None and len(shared[0])
    }
    differs = all(np.mean(one != other) > 0.5 for one, other in pairs.values())
    return list(pairs) if differs else []


def _components(links: list[tuple[IntArray, IntArray]], n_nodes: int) -> IntArray:
    starts, ends = (np.concatenate(side) for side in zip(*links, strict=True))
    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(n_nodes, n_nodes))
    return np.asarray(connected_components(graph, directed=False)[1])


def _shared_clusters(
    estimates: Sequence[Estimate], positions: Mapping[str, IntArray], n_patients: int
) -> IntArray | None:
    """Return each patient's cluster. Two fits' clusters are one if they share a patient."""
    links = []
    for estimate, rows in zip(estimates, positions.values(), strict=True):
        if (groups := estimate.groups) is not None:
            member = np.empty(groups.max() + 1, dtype=int)
            member[groups] = rows
            links.append((rows, member[groups]))
    return _components(links, n_patients) if links else None


def joint_effects(records: Mapping[str, Record]) -> Estimate:
    """Return cse of each fit, with its own variance and the covariances of the influence values."""
    positions, n_patients = _positions(records)
    matched = set()
    for pair in combinations(records, 2):
        shared = _shared_rows(pair, records, positions)
        _check_pair(pair, records, shared)
        matched |= set(pair) if len(shared[0]) else set()
    for name in records.keys() - matched if len(records) > 1 else ():
        raise ValueError(
            f"{name!r} shares no row label with the other fits. Index every table by the same"
            " patient identifier, or use compare for separate studies."
        )

    analyses = [record.analysis for record in records.values()]
    own = [parameters(analysis) for analysis in analyses]
    clusters = _shared_clusters(own, positions, n_patients)

    def side_by_side(estimates: Sequence[Estimate]) -> Estimate:
        """Return the first entries, with their variances and their contributions' correlations."""
        contributions = np.column_stack(
            [
                np.bincount(rows, estimate.contributions[:, 0], n_patients)
                for rows, estimate in zip(positions.values(), estimates, strict=True)
            ]
        ).astype(float)
        totals = cluster_totals(contributions, clusters)
        variances = np.array([each.covariance[0, 0] for each in estimates])
        # What is left of an imputed fit's variance is the noise of its own draws.
        is_imputed = [each.n_imputations > 1 for each in estimates]
        totals = totals * np.where(is_imputed, 1, np.sqrt(variances / (totals**2).sum(axis=0)))
        covariance = totals.T @ totals
        np.fill_diagonal(covariance, np.maximum(variances, np.diag(covariance)))
        roots = np.sqrt([max(each.between[0, 0], 0.0) for each in estimates] / variances)
        return Estimate(
            values=np.array([each.values[0] for each in estimates]),
            covariance=covariance,
            contributions=contributions,
            between=covariance * np.outer(roots, roots),
            n_imputations=min(
                (e.n_imputations for e in estimates if e.n_imputations > 1), default=1
            ),
            groups=clusters if all(each.small_sample_terms for each in own) else None,
        )

    if not share_imputations(analyses):
        effects = side_by_side(list(map(_with_observed_rows_inflated, own, analyses)))
    else:
        by_fit = [effects_by_imputation(analysis) for analysis in analyses]
        effects = pool_imputations(
            [
                side_by_side([each[m % len(each)] for each in by_fit])
                for m in range(max(map(len, by_fit)))
            ]
        )
    return _as_each_fit(effects, own)


def effects_over_time(over: RecordOverTime) -> Estimate:
    """Return cse at each time, with the times' joint covariance."""
    records = dict(zip(map(str, over.labels), over.records, strict=True))
    effects = recall(over, "effects", lambda: joint_effects(records))
    return _as_each_fit(effects, [parameters(record.analysis) for record in over.records])


def effects_of_table(joint: JointRecord) -> Estimate:
    """Return cse in each row of a main table, with the rows' joint covariance."""

    def compute() -> Estimate:
        effects = joint_effects(dict(zip(map(str, joint.labels), joint.records, strict=True)))
        if share_imputations([record.analysis for record in joint.records]):
            return effects
        return _with_own_blocks(effects, joint)

    own = [parameters(record.analysis) for record in joint.records]
    return _as_each_fit(recall(joint, "effects", compute), own)


def _with_own_blocks(effects: Estimate, joint: JointRecord) -> Estimate:
    """Give the times of each part their own covariance S, in place of its approximation A.

    Multiplying their errors by S^(1/2) A^(-1/2) does that, and leaves a proper covariance.
    """
    moves: list[FloatArray] = []
    between = effects.between.copy()
    for part, span in zip(joint.parts, joint.spans, strict=True):
        moves.append(np.eye(len(span)))
        if isinstance(part, RecordOverTime):
            exact, block = effects_over_time(part), np.ix_(span, span)
            scales = np.outer(exact.se, exact.se)
            move = symmetric_power(exact.covariance / scales, 0.5)
            move = move @ symmetric_power(effects.covariance[block] / scales, -0.5)
            moves[-1], between[block] = exact.se[:, None] * move / exact.se, exact.between
    move = block_diag(*moves)
    return replace(effects, covariance=move @ effects.covariance @ move.T, between=between)


def _as_each_fit(effects: Estimate, own: Sequence[Estimate]) -> Estimate:
    """Give each effect its own fit's allowance for weak proxies."""
    return replace(
        effects,
        weak=frozenset(row for row, each in enumerate(own) if 0 in each.weak),
        widenings={row: each.widenings[0] for row, each in enumerate(own) if each.widenings},
    )


def share_imputations(analyses: Sequence[Analysis]) -> bool:
    """Say whether the fits that were imputed were so together, which pairs their imputations."""
    imputed = [each for each in analyses if len(each.fits) > 1]
    sources = {each.study.landmark and each.study.landmark.source for each in imputed}
    draws = {(each.method.entropy, len(each.fits)) for each in imputed}
    return None not in sources and len(sources) == len(draws) == 1


def _with_observed_rows_inflated(estimate: Estimate, analysis: Analysis) -> Estimate:
    """Enlarge the contributions of the observed outcomes, until they make up the data's variance.

    Averaged over imputations, a row whose outcome was imputed adds little error of its own. Its
    error is that of the rows from which it was imputed, and other fits share those rows.
    """
    if len(analysis.fits) == 1:
        return estimate
    contributions = estimate.contributions[:, 0]
    outcomes = [fit.units.outcome for fit in analysis.fits]
    is_imputed = np.zeros(len(contributions), dtype=bool)
    is_imputed[: len(outcomes[0])] = np.ptp(outcomes, axis=0) > 0
    observed = np.where(is_imputed, 0.0, contributions)
    whole, of_observed = (
        float((cluster_totals(each[:, None], estimate.groups) ** 2).sum())
        for each in (contributions, observed)
    )
    lacking = max(estimate.covariance[0, 0] - whole - estimate.monte_carlo_error[0] ** 2, 0.0)
    growth = np.sqrt(1 + lacking / of_observed) - 1 if of_observed else 0.0
    return replace(estimate, contributions=(contributions + growth * observed)[:, None])
