"""The joint covariance of cse from several fits that share patients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import IntArray, RawArray
from ..core.linalg import cluster_totals
from ..core.records import Record, Units
from .estimates import parameters
from .pooling import Estimate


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


def joint_doubts(records: Mapping[str, Record]) -> list[str]:
    """Return warnings about fits that answer different questions, or may be wrongly matched."""
    positions, _ = _positions(records)
    doubts = []
    for names in combinations(records, 2):
        first, second = (records[name].analysis for name in names)
        pair, labels = f"{names[0]!r} and {names[1]!r}", (first.study.labels, second.study.labels)
        if labels[0][0] == labels[1][1] or labels[0][1] == labels[1][0]:
            doubts.append(
                f"{pair} have one arm as the treated in one and as the control in the other, so"
                " their effects point in opposite directions. Check treated=."
            )
        elif first.study.a_d != second.study.a_d:
            doubts.append(
                f"{pair} differ in a_d, so their effects are among different patients, and need not"
                " be equal. Give both the same a_d, unless that difference is the question."
            )
        shared = _shared_rows(names, records, positions)
        if differing := _differing_covariates(first.fits[0].units, second.fits[0].units, shared):
            doubts.append(
                f"In {pair}, most rows of the same label differ in {differing[0]}, so they may not"
                " be the same patients. Index each table by a patient identifier, without"
                " reset_index(), and refit."
            )
    return doubts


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
    for name in records.keys() - matched:
        raise ValueError(
            f"{name!r} shares no row label with the other fits. Index every table by the same"
            " patient identifier, or use compare for separate studies."
        )

    own = [parameters(record.analysis) for record in records.values()]
    clusters = _shared_clusters(own, positions, n_patients)
    contributions = np.zeros((n_patients, len(own)))
    for column, (rows, estimate) in enumerate(zip(positions.values(), own, strict=True)):
        contributions[:, column] = np.bincount(rows, estimate.contributions[:, 0], n_patients)
    totals = cluster_totals(contributions, clusters)
    variances = np.array([each.covariance[0, 0] for each in own])
    # What imputing adds to a variance is not shared, since each fit was imputed by itself.
    imputed = np.array([each.n_imputations > 1 for each in own])
    totals = totals * np.where(imputed, 1, np.sqrt(variances / (totals**2).sum(axis=0)))
    covariance = totals.T @ totals
    np.fill_diagonal(covariance, np.maximum(variances, np.diag(covariance)))
    return Estimate(
        values=np.array([each.values[0] for each in own]),
        covariance=covariance,
        contributions=contributions,
        between=np.diag([each.between[0, 0] for each in own]),
        n_imputations=min((e.n_imputations for e in own if e.n_imputations > 1), default=1),
        groups=clusters if all(each.small_sample_terms for each in own) else None,
    )
