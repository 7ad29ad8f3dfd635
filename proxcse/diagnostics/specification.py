"""Searching for the term that each bridge fits worst, and for terms that bias the effect.

The robust estimate survives a term that only one bridge misses. It is biased by a term
that an outcome bridge and its weight both miss: by the term's slope in the first, times
its imbalance under the second.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import comb
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..core.arrays import FloatArray
from ..core.bridges import Bridge, bridges_to_fit, row_sets
from ..core.linalg import Scaling, residualise, thinned
from ..core.records import SmallTable
from ..core.sample import Sample
from ..core.scores import ALIVE, CROSS, SAME
from ..selection.candidates import Candidates
from ..selection.choose import Selection
from ..selection.names import Name
from ..selection.products import ranked_pairs
from ..selection.scales import PROGNOSIS, ScaledColumns
from ..selection.terms import Power, Product, Term
from .moment_tests import EquationRows, MomentTests
from .remedies import remedy_for

_MOST_ROWS = 30_000
_MOST_CELLS = 3_000_000
_TESTED_PRODUCTS = 30
_CHECKED_LEADERS = 8
# A term confounds if each side shows it this clearly, and the two together pass the search.
_ONE_SIDE = 4.0
CONFOUNDER_LEVEL = 0.05
_CLEAR_LEVEL = 0.001
# Each outcome bridge's family, with the weight that protects it.
_PAIRS = ((("h1",), "q1"), (("h0_cross", "h0_same", "h2"), "q0"))


@dataclass(frozen=True, eq=False)
class _Side:
    """A family's tests, its residuals by column, and the names of its instruments."""

    tests: MomentTests
    residuals: FloatArray
    names: Mapping[int, Name]

    def statistic(self, term: Term, column: int, unclustered: float) -> float:
        return min(float(unclustered), self.tests.clustered(term, self.residuals[:, column]))

    def moment(self, term: Term) -> tuple[float, FloatArray]:
        """Return the last residual's moment, and the test function where the bridge acts."""
        rows = self.tests.rows
        (function,) = self.tests.functions([term])
        return float(function * rows.weights @ self.residuals[:, -1]), function[rows.acts]


def check_specification(
    sample: Sample,
    selection: Selection,
    proximal: bool,
    residuals: Mapping[str, FloatArray],
    means: FloatArray,
    positive_weights: Mapping[str, FloatArray],
) -> dict[str, SmallTable]:
    """Return each bridge's worst term, and the confounding term of each pair that has one.

    ``residuals`` are on each bridge's rows, and ``means`` are those of the robust scores.
    ``positive_weights`` has the values of the weights that have an exponential link.
    """
    search = _Search(sample, selection, proximal, residuals, means, positive_weights)
    for outcome_bridges, weight in _PAIRS[: 1 if sample.randomized else 2]:
        search.run(outcome_bridges, weight)
    worst = {name: search.worst[name] for name in residuals}
    return {"specification": worst, "confounders": search.confounders}


class _Search:
    def __init__(
        self,
        sample: Sample,
        selection: Selection,
        proximal: bool,
        residuals: Mapping[str, FloatArray],
        means: FloatArray,
        positive_weights: Mapping[str, FloatArray],
    ) -> None:
        self.sample = sample
        self.table = {each.name: each for each in bridges_to_fit(sample.randomized, proximal)}
        self.residuals = residuals
        self.positive_weights = positive_weights
        self.survival = float(means[ALIVE])
        self.ratio = float(means[CROSS] - means[SAME]) / (self.survival or np.inf)
        self.selection = selection
        self.columns = self.selection.columns
        n_columns = len(self.columns.scales)
        self.used = thinned(len(sample), min(_MOST_ROWS, _MOST_CELLS // n_columns))
        self.values = self.columns.values(sample.by_position(self.used))
        self.masks = row_sets(sample)
        # A slot is a column of Z for an outcome bridge, and of W for a weight.
        pairs = self._matched_proxies() if proximal else []
        self.slots = dict(enumerate(pairs, start=max(self.columns.scales) + 1))
        self.worst: dict[str, dict[str, Any]] = {}
        self.confounders: dict[str, dict[str, Any]] = {}

    def _matched_proxies(self) -> list[dict[str, int]]:
        """Pair each column of either proxy with its closest column in the other."""
        sample = self.sample
        of_w, of_z = (self.columns.searched(block) for block in ("W", "Z"))
        proxies = np.array([self.values[column] for column in of_w + of_z]).T
        baseline = sample.columns(("X0",), self.used)
        adjusted = residualise(Scaling.of(proxies)(proxies), baseline, sample.weights[self.used])[0]
        w, z = np.hsplit(Scaling.of(adjusted)(adjusted), [len(of_w)])
        closeness = np.abs(w.T @ z)
        pairs = {*enumerate(closeness.argmax(axis=1).tolist())}
        pairs |= {(i, j) for j, i in enumerate(closeness.argmax(axis=0).tolist())}
        return [{"W": of_w[i], "Z": of_z[j]} for i, j in sorted(pairs)]

    def _side(self, names: Sequence[str]) -> _Side:
        sample = self.sample
        bridge: Bridge = self.table[names[0]]
        mask = self.masks[bridge.rows]
        rows = self.used[mask[self.used]]
        own_positions = (np.cumsum(mask) - 1)[rows]
        residuals = np.column_stack([self.residuals[name][own_positions] for name in names])
        if len(names) > 1:
            # The effect reads these three bridges only through one contrast.
            residuals = np.column_stack([residuals, residuals @ [1, -1, -self.ratio]])

        sources = {column: column for column in self.values}
        sources |= {slot: pair[bridge.instruments[0]] for slot, pair in self.slots.items()}
        scales = {**self.selection.scales}
        scales |= {key: scales[source] for key, source in sources.items()}
        values = {key: self.values[source][mask[self.used]] for key, source in sources.items()}
        multiplier = self.masks[bridge.multiplier][rows].astype(float)
        if bridge.name in self.positive_weights:
            multiplier *= self.positive_weights[bridge.name][rows] - (bridge.floor or 0.0)
        equation = EquationRows(
            data=ScaledColumns(values, scales, self.selection.slopes),
            inputs=sample.columns(bridge.inputs, rows),
            instruments=sample.columns(bridge.instruments, rows),
            acts=self.masks[bridge.multiplier][rows],
            multiplier=multiplier,
            weights=sample.weights[rows],
            groups=None if sample.groups is None else sample.groups[rows],
        )
        labels = self.columns.names
        shown = labels | {key: labels[source] for key, source in sources.items()}
        return _Side(MomentTests(equation), residuals, shown)

    def _terms(self, bridge: Bridge, sides: Sequence[_Side]) -> tuple[list[Term], int]:
        """Return the terms to test, and how many the search has in effect looked at."""
        blocks = bridge.instruments[1:] if self.slots else bridge.instruments
        covariates = self.columns.searched(*blocks)
        data = sides[-1].tests.rows.data
        lines = [Power(column) for column in (*covariates, *self.slots)]
        derived = [Power(j) for j in self.columns.lines(*blocks) if j not in covariates]
        terms: list[Term] = [Power(lines[0].column, 0), *lines, *derived]
        for column in covariates + [PROGNOSIS] * bool(self.selection.slopes):
            if data.scales[column].n_distinct > 2:
                terms += Candidates(column, data).coarse()
        terms += [Power(slot, exponent) for slot in self.slots for exponent in (2, 3)]

        ranks = np.asarray(sum(side.tests.product_ranks(lines, side.residuals) for side in sides))
        leading = islice(ranked_pairs(lines, ranks), _TESTED_PRODUCTS)
        products = [Product(left, right, 0.0, 0.0) for left, right in leading]
        return [*terms, *products], len(terms) + comb(len(lines), 2)

    def run(self, outcome_bridges: Sequence[str], weight: str) -> None:
        """Test a family of outcome bridges and its weight, against the same terms."""
        sides = [self._side(outcome_bridges), self._side([weight])]
        if not all(side.tests.rows.multiplier.any() for side in sides):
            untested = {"term": "none", "statistic": np.nan, "pvalue": np.nan}
            self.worst |= dict.fromkeys([*outcome_bridges, weight], untested)
            return
        terms, n_searched = self._terms(self.table[weight], sides)
        statistics = [side.tests.statistics(terms, side.residuals) for side in sides]
        for names, side, own in zip((outcome_bridges, [weight]), sides, statistics, strict=True):
            for column, name in enumerate(names):
                self.worst[name] = _worst(side, column, terms, own[:, column], n_searched)
        found = self._confounder(sides, terms, [own[:, -1] for own in statistics], n_searched)
        if found is not None:
            self.confounders[outcome_bridges[0]] = found | {"weight": weight}

    def _confounder(
        self,
        sides: Sequence[_Side],
        terms: Sequence[Term],
        statistics: Sequence[FloatArray],
        n_searched: int,
    ) -> dict[str, Any] | None:
        """Return the term that both sides miss and that biases the effect most, if any."""
        outcome, weight = sides
        joint = np.where(np.min(statistics, axis=0) > _ONE_SIDE, np.sum(statistics, axis=0), 0.0)
        weights = outcome.tests.rows.weights
        target_size = self.survival * self.sample.weights[self.used].sum()
        found = []
        for j in _leaders(joint):
            term = terms[j]
            both = [s.statistic(term, -1, own[j]) for s, own in zip(sides, statistics, strict=True)]
            pvalue = min(n_searched * float(chdtrc(2, sum(both))), 1.0)
            if min(both) > _ONE_SIDE and pvalue < CONFOUNDER_LEVEL and target_size > 0:
                misfit, instrument = outcome.moment(term)
                imbalance, regressor = weight.moment(term)
                # The instrument must track the term, or its slope is noise.
                products = weights * instrument * regressor
                if products.sum() ** 2 > _ONE_SIDE * (products @ products):
                    bias = -misfit / products.sum() * imbalance / target_size
                    found.append((term, sum(both), pvalue, bias))
        if not found:
            return None
        term, statistic, pvalue, bias = max(found, key=lambda each: abs(each[-1]))
        return {
            "term": term.name(weight.names).marked,
            "of_proxy": int(not self.slots.keys().isdisjoint(term.columns)),
            "statistic": statistic,
            "searched": n_searched,
            "pvalue": pvalue,
            # Of the other arm's mean less the reference arm's.
            "bias": float(bias),
            "remedy": remedy_for(term, weight.names, outcome.names),
        }


def _leaders(statistics: FloatArray) -> list[int]:
    return [int(j) for j in np.argsort(-statistics.round(6), kind="stable")[:_CHECKED_LEADERS]]


def _worst(
    side: _Side, column: int, terms: Sequence[Term], statistics: FloatArray, n_searched: int
) -> dict[str, Any]:
    checked = {j: side.statistic(terms[j], column, statistics[j]) for j in _leaders(statistics)}
    pvalues = {j: min(n_searched * float(chdtrc(1, each)), 1.0) for j, each in checked.items()}
    worst = max(checked, key=lambda j: round(checked[j], 6))
    if pvalues[worst] < _CLEAR_LEVEL:
        # A large misfit swells its own sandwich, so clear ones are ranked by what they explain.
        clear = [j for j in checked if pvalues[j] < _CLEAR_LEVEL]
        worst = max(clear, key=lambda j: side.tests.explained(terms[j], side.residuals[:, column]))
    return {
        "term": terms[worst].name(side.names).marked,
        "statistic": checked[worst],
        "pvalue": pvalues[worst],
        "searched": n_searched,
    }
