"""Searching for the term that each bridge fits worst, and for terms that bias the effect.

The robust estimate survives a term that only one bridge misses. It is biased by a term
that an outcome bridge and its weight both miss: by the term's slope in the first, times
its imbalance under the second. ``total_bias`` adds that up over the terms.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import comb
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri

from ..adaptive.terms.basis_functions import Power, Product, Term
from ..adaptive.terms.candidates import Candidates
from ..adaptive.terms.names import Name
from ..adaptive.terms.products import ranked_pairs
from ..adaptive.terms.selection import Selection
from ..core.arrays import BoolArray, FloatArray
from ..core.bridges import Bridge, bridges_to_fit, row_sets
from ..core.linalg import Scaling, on_rows, residualise, thinned
from ..core.records import SmallTable
from ..core.sample import BLOCKS, Sample
from ..estimator.influence_function import ALIVE, CROSS, SAME
from .moment_tests import EquationRows, MomentTests
from .remedies import remedy_for
from .total_bias import Missed, total_bias

_MOST_ROWS = 30_000
_MOST_CELLS = 3_000_000
_TESTED_PRODUCTS = 30
_CHECKED_LEADERS = 8
# The test of the total bias adds up at most this many terms for each bridge, which bounds its time.
_MOST_MISSED_TERMS = 5
# The chi-square at which an instrument tracks its term. Below it, the term's slope is noise.
_TRACKING = 4.0
# The level of the search for missed terms, and of their bias once imputation is allowed for.
CONFOUNDER_LEVEL = 0.05
# A few large weights skew the test of the bias, which then rejects more often than this.
_BIAS_LEVEL = 0.02
_CLEAR_LEVEL = 0.001
# Each outcome bridge's family, with the weight that protects it.
_PAIRS = ((("h1",), "q1"), (("h0_cross", "h0_same", "h2"), "q0"))


@dataclass(frozen=True, eq=False)
class _Side:
    """A family's tests, its residuals by column, and the names of its instruments.

    ``rows`` marks the equation's, among all those that are tested.
    """

    bridge: str
    rows: BoolArray
    tests: MomentTests
    residuals: FloatArray
    names: Mapping[int, Name]

    def statistic(self, term: Term, column: int, unclustered: float) -> float:
        return min(float(unclustered), self.tests.clustered(term, self.residuals[:, column]))

    def missed(self, terms: Sequence[Term]) -> Missed:
        """Return the terms' test functions and the last residual, on all the tested rows."""
        spread = np.zeros((len(terms) + 1, len(self.rows)))
        spread[:, self.rows] = [*self.tests.functions(terms), self.residuals[:, -1]]
        return Missed(spread[:-1], spread[-1])


@dataclass(frozen=True, eq=False)
class _Pair:
    """An outcome bridge's family and its weight, with the ``columns`` that their terms can have."""

    outcome: _Side
    weight: _Side
    columns: frozenset[int]

    def can_fit(self, term: Term, weights: FloatArray) -> bool:
        """Say whether the term is the pair's own, and has an instrument that tracks it."""
        if not self.columns.issuperset(term.columns):
            return False
        instrument, regressor = (s.missed([term]).functions[0] for s in (self.outcome, self.weight))
        products = weights * instrument * regressor
        return bool(products.sum() ** 2 > _TRACKING * (products @ products))


def check_specification(
    sample: Sample,
    selection: Selection,
    proximal: bool,
    residuals: Mapping[str, FloatArray],
    means: FloatArray,
    positive_weights: Mapping[str, FloatArray],
) -> dict[str, SmallTable]:
    """Return each bridge's worst term, and the total bias if its test rejects.

    ``residuals`` are on each bridge's rows, and ``means`` are those of the robust scores.
    ``positive_weights`` has the values of the weights that have an exponential link.
    """
    search = _Search(sample, selection, proximal, residuals, means, positive_weights)
    for outcome_bridges, weight in _PAIRS[: 1 if sample.randomized else 2]:
        search.run(outcome_bridges, weight)
    worst = {name: search.worst[name] for name in residuals}
    return {"specification": worst, "confounders": search.confounders()}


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
        self.data = selection.scaled(sample.by_position(self.used))
        self.typed = sample.columns(BLOCKS, self.used).T
        self.masks = row_sets(sample)
        # A slot is a column of Z for an outcome bridge, and of W for a weight.
        pairs = self._matched_proxies() if proximal else []
        self.slots = dict(enumerate(pairs, start=max(self.columns.scales) + 1))
        self.worst: dict[str, dict[str, Any]] = {}
        self.pairs: list[_Pair] = []
        # The terms that the outcome bridges miss, and those that the weights miss.
        self.missed: tuple[list[Term], list[Term]] = ([], [])

    def _matched_proxies(self) -> list[dict[str, int]]:
        """Pair each column of either proxy with its closest column in the other."""
        sample = self.sample
        of_w, of_z = (self.columns.searched(block) for block in ("W", "Z"))
        proxies = np.array([self.data.raw(column) for column in of_w + of_z]).T
        if len(of_w) == len(of_z) == 1:
            return [{"W": of_w[0], "Z": of_z[0]}]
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

        own = np.flatnonzero(mask[self.used])
        sources = {slot: pair[bridge.instruments[0]] for slot, pair in self.slots.items()}
        multiplier = self.masks[bridge.multiplier][rows].astype(float)
        if bridge.name in self.positive_weights:
            multiplier *= self.positive_weights[bridge.name][rows] - (bridge.floor or 0.0)
        inputs, instruments = (
            np.append(True, np.isin(np.arange(len(self.typed)), sample.positions(blocks)))
            for blocks in (bridge.inputs, bridge.instruments)
        )
        typed = on_rows(self.typed, own).T
        equation = EquationRows(
            data=self.data.take(own, sources),
            design=Scaling.of(typed).with_constant(typed).T,
            inputs=inputs,
            instruments=instruments,
            multiplier=multiplier,
            weights=sample.weights[rows],
            groups=None if sample.groups is None else sample.groups[rows],
        )
        labels = self.columns.names
        shown = labels | {key: labels[source] for key, source in sources.items()}
        return _Side(bridge.name, mask[self.used], MomentTests(equation), residuals, shown)

    def _terms(self, bridge: Bridge, sides: Sequence[_Side]) -> tuple[list[Term], int]:
        """Return the terms to test, and how many the search has in effect looked at."""
        blocks = bridge.instruments[1:] if self.slots else bridge.instruments
        covariates = self.columns.searched(*blocks)
        data = sides[-1].tests.rows.data
        lines = [Power(column) for column in (*covariates, *self.slots)]
        derived = [Power(j) for j in self.columns.lines(*blocks) if j not in covariates]
        terms: list[Term] = [Power(lines[0].column, 0), *lines, *derived]
        for column in (*covariates, *self.selection.sums):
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
        self.pairs.append(_Pair(sides[0], sides[1], frozenset(j for t in terms for j in t.columns)))
        for side, own, missed in zip(sides, statistics, self.missed, strict=True):
            found = _missed_terms(side, terms, own[:, -1], n_searched)
            missed += [term for term in found if term not in missed]

    def confounders(self) -> dict[str, dict[str, Any]]:
        """Return one row if the bias is significant, under the bridge with the largest part."""
        weights = self.sample.weights[self.used]
        groups = None if self.sample.groups is None else self.sample.groups[self.used]
        size = self.survival * weights.sum()
        tests = []
        for missed in self.missed if size > 0 else ():
            by_pair = {p: [term for term in missed if p.can_fit(term, weights)] for p in self.pairs}
            sides = [(p.outcome.missed(t), p.weight.missed(t)) for p, t in by_pair.items() if t]
            if sides:
                bias = total_bias(sides, weights, groups, size, missed is self.missed[0])
                tests.append((bias, [(p, term) for p, own in by_pair.items() for term in own]))
        if not tests:
            return {}
        bias, parts = max(tests, key=lambda test: test[0].statistic)
        pvalue = len(self.missed) * float(chdtrc(1, bias.statistic))
        if pvalue >= _BIAS_LEVEL:
            return {}
        total = float(bias.by_term.sum())
        pair, term = parts[int(np.argmax(bias.by_term * total))]
        row = {
            "term": term.name(pair.weight.names).marked,
            "n_terms": len({term for _, term in parts}),
            "of_proxy": int(not self.slots.keys().isdisjoint(term.columns)),
            "weight": pair.weight.bridge,
            "statistic": bias.statistic,
            "df": 1,
            "searched": len(self.missed),
            "pvalue": pvalue,
            # Of the other arm's mean less the reference arm's.
            "bias": total,
            "remedy": remedy_for(term, pair.weight.names, pair.outcome.names),
        }
        return {pair.outcome.bridge: row}


def _missed_terms(
    side: _Side, terms: Sequence[Term], statistics: FloatArray, n_searched: int
) -> list[Term]:
    """Return terms that pass the search, each of them given those before it."""
    # Both sides of every pair are searched, and they share the level.
    threshold = chdtri(1, CONFOUNDER_LEVEL / (2 * len(_PAIRS) * n_searched))
    passing = [terms[j] for j in np.flatnonzero(statistics > threshold).tolist()]
    if not passing:
        return []
    weights, residuals = side.tests.rows.weights, side.residuals[:, -1]
    functions = side.tests.functions(passing)
    floor = 1e-8 * (functions**2 @ weights)
    missed: list[Term] = []
    for _ in range(_MOST_MISSED_TERMS):
        moments, sizes = functions @ (weights * residuals), functions**2 @ weights
        is_clear = moments**2 > threshold * (functions**2 @ (weights * residuals) ** 2)
        # A large misfit swells its own sandwich, so terms are ranked by what they explain.
        explained = is_clear * (sizes > floor) * moments**2 / np.maximum(sizes, floor)
        best = int(explained.argmax())
        if not explained[best] or side.statistic(passing[best], -1, np.inf) <= threshold:
            break
        missed.append(passing[best])
        taken = functions[best] / np.sqrt(sizes[best])
        functions = functions - np.outer(functions @ (weights * taken), taken)
        residuals = residuals - (weights * taken) @ residuals * taken
    return missed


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
