"""The rows that move the effect most, and what is unusual about them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.caveats import named
from ..core.linalg import thinned
from ..core.records import Analysis, SmallTable
from ..core.removed import refuse_without_rows
from ..core.sample import Sample
from ..inference.estimates import parameters

_KEPT_ROWS = 20
_SHOWN_ROWS = 10
_MOST_ROWS = 20_000
_UNUSUAL_SDS = 4.0
_RARE_SHARE = 0.02


def _largest(values: FloatArray, count: int) -> IntArray:
    sizes = -np.abs(np.nan_to_num(values))
    some = np.argpartition(sizes, count)[:count] if len(sizes) > count else np.arange(len(sizes))
    return some[np.argsort(sizes[some], kind="stable")]


def describe_rows(sample: Sample, outcome: str, changes: FloatArray) -> SmallTable:
    """Return the rows whose removal changes cse most, by position, each with its oddest cell."""
    rows = _largest(changes, _KEPT_ROWS)
    oddness = np.full(len(rows), _UNUSUAL_SDS)
    cells = [""] * len(rows)
    everyone = thinned(len(sample), _MOST_ROWS)
    survivors = everyone[sample.alive[everyone]]
    columns = [(outcome, sample.outcome, True)] + [
        (name, values, block == "XT")
        for block, matrix in sample.blocks.items()
        for name, values in zip(sample.names[block], matrix.T, strict=True)
    ]
    for name, values, survivors_only in columns:
        usual = values[survivors if survivors_only else everyone]
        distances, texts = _oddness(named(name), values[rows], np.sort(usual))
        for j in np.flatnonzero(
            (distances > oddness) & (sample.alive[rows] | (not survivors_only))
        ):
            oddness[j] = distances[j]
            cells[j] = texts[j]
    if np.ptp(sample.weights) > 0:
        for j in np.flatnonzero(sample.weights[rows] > oddness):
            cells[j] = f"a weight {sample.weights[rows[j]]:.0f} times the mean"
    return {
        str(row): {"change": float(changes[row]), "unusual": cell}
        for row, cell in zip(rows, cells, strict=True)
    }


def _oddness(name: str, values: FloatArray, ordered: FloatArray) -> tuple[FloatArray, list[str]]:
    """Return how far out some values of a column are, in SDs, and those values in words."""
    count = len(ordered)
    median = ordered[count // 2]
    trimmed = max(int(count * _RARE_SHARE), 1)
    spread = np.clip(ordered, ordered[trimmed], ordered[-1 - trimmed]).std()
    if spread > 1e-12 * abs(median) and np.count_nonzero(np.diff(ordered)) > 1:
        distances = np.abs(values - median) / spread
        pairs = zip(values, distances, strict=True)
        return distances, [f"{name} = {value:.4g}, {far:.0f} SDs out" for value, far in pairs]
    # The column is an indicator, or nearly constant, so a value is odd if it is rare.
    share = max(float(np.mean(ordered != median)), 1 / count)
    distances = (values != median) * (share < _RARE_SHARE) * share**-0.5
    return distances, [f"{name} = {value:.4g}, as in {share:.1%} of rows" for value in values]


@dataclass(frozen=True)
class InfluentialRow:
    """About how much cse changes without a row, and the row's share of its variance."""

    position: int
    change: float
    share: float
    unusual: str


def influential_rows(analysis: Analysis) -> list[InfluentialRow]:
    """Return the leading rows, pooled over imputations, the most influential first."""
    if not analysis.has_rows:
        refuse_without_rows()
    estimate = parameters(analysis)
    contributions = estimate.contributions[:, 0]
    variance = max(estimate.covariance[0, 0], contributions @ contributions)
    if not variance > 0:
        return []
    contributions = contributions[: len(analysis.fits[0].units.alive)]
    tables = analysis.tables("influential")
    positions = {int(key) for table in tables for key in table}
    rows = []
    for position in sorted(positions | set(_largest(contributions, _SHOWN_ROWS).tolist())):
        plain = {"change": -float(contributions[position]), "unusual": ""}
        entries = [table.get(str(position), plain) for table in tables] or [plain]
        change = float(np.mean([entry["change"] for entry in entries]))
        unusual = next((entry["unusual"] for entry in entries if entry["unusual"]), "")
        share = float(contributions[position] ** 2 / variance)
        rows.append(InfluentialRow(position, change, share, unusual))
    return sorted(rows, key=lambda row: -abs(row.change))[:_SHOWN_ROWS]
