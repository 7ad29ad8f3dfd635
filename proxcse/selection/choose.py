"""Choosing a sample's terms, once for all its bridges.

The bridges are not needed for this. A term that would confound the effect shows in
ordinary regressions of the outcome, the treatment or survival on W, Z and X.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..core.arrays import BoolArray, FloatArray, Positions
from ..core.linalg import thinned
from ..core.memo import remembered
from ..core.passes import in_parallel
from ..core.sample import Sample
from .expansion import Selection, Standard
from .regression import Regression
from .scales import PROGNOSIS, Scale, ScaledColumns
from .search import Search
from .terms import Power, Term

BLOCKS = ("W", "Z", "X0", "XT")

# A regression uses at most this many rows, and fewer if there are many columns.
_MOST_ROWS = 20_000
_MOST_CELLS = 3_000_000
# A false term costs about ten rows' worth of precision, so more rows can afford more.
_SURVIVORS_PER_FALSE_TERM = 3000
_FALSE_TERMS = (0.05, 1.0)
_BASELINE_SHARE_OF_FALSE_TERMS = 0.25
_SURVIVORS_PER_TERM = 6
_MOST_TERMS = 40
_FEWEST_PROGNOSIS_COLUMNS = 3
_PROGNOSIS_RIDGE = 3.0
# A proxy's slope is penalised less, since shrinking it brings the confounding back.
_PROXY_PENALTY = 1 / 3
# The proxies' squares are weak instruments for each other, and cost precision. So they
# need this p-value, at which leaving them out begins to cost coverage.
_SQUARES_PVALUE = 1e-4
# The weak-proxy set puts coverage before precision, and so takes them on less evidence.
_SUSPECTED_SQUARES_PVALUE = 0.01


def positions(sample: Sample, blocks: Sequence[str]) -> list[int]:
    """Return where the columns of these blocks stand among all the sample's columns."""
    owners = [block for block in BLOCKS for _ in sample.names[block]]
    return [j for block in blocks for j, owner in enumerate(owners) if owner == block]


@remembered
def choose_terms(sample: Sample) -> Selection:
    """Return the scale of each column, and the terms that the data call for."""
    return _Chooser(sample).selection()


class _Chooser:
    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.columns = [column for block in BLOCKS for column in sample.blocks[block].T]
        self.proxies = positions(sample, ("W", "Z"))
        self.baseline = positions(sample, ("X0",))
        self.later = positions(sample, ("XT",))
        self.survivors = np.flatnonzero(sample.alive)
        self.scales = dict(enumerate(in_parallel(self._scale, range(len(self.columns)))))
        self.slopes: dict[int, float] = {}
        if len(self.baseline) >= _FEWEST_PROGNOSIS_COLUMNS:
            self.slopes = self._prognosis_slopes()
            everyone = self._data(self._some(np.ones(len(sample), dtype=bool)))
            self.scales[PROGNOSIS] = Scale.of(everyone.raw(PROGNOSIS))

    def _defined(self, columns: Sequence[int]) -> Positions:
        """Return the rows on which these columns all exist."""
        return slice(None) if set(columns).isdisjoint(self.later) else self.survivors

    def _scale(self, column: int) -> Scale:
        return Scale.of(self.columns[column][self._defined([column])])

    def _some(self, mask: BoolArray) -> Positions:
        rows = np.flatnonzero(mask)
        return rows[thinned(len(rows), min(_MOST_ROWS, _MOST_CELLS // len(self.columns)))]

    def _data(self, rows: Positions, columns: Sequence[int] | None = None) -> ScaledColumns:
        wanted = range(len(self.columns)) if columns is None or PROGNOSIS in columns else columns
        values = {column: self.columns[column][rows] for column in wanted}
        return ScaledColumns(values, self.scales, self.slopes)

    def _regression(
        self, mask: BoolArray, response: FloatArray | BoolArray, terms: Sequence[Term]
    ) -> Regression:
        rows = self._some(mask)
        groups = None if self.sample.groups is None else self.sample.groups[rows]
        return Regression(
            self._data(rows), response[rows].astype(float), self.sample.weights[rows], groups, terms
        )

    def _prognosis_slopes(self) -> dict[int, float]:
        """Return the baseline covariates' slopes in a regression of the outcome.

        A curve in their sum stands for a link function, as a bounded or multiplicative
        outcome has. Term by term, that would be many products too small to find.
        """
        rows = self._some(self.sample.alive)
        data = self._data(rows)
        lines = [data.line(column) for column in self.baseline + self.later]
        design = np.array([*lines, self.sample.reference[rows]])
        weights = self.sample.weights[rows] / self.sample.weights[rows].mean()
        design -= np.average(design, axis=1, weights=weights)[:, None]
        weighted = design * weights
        normal = weighted @ design.T + _PROGNOSIS_RIDGE * np.eye(len(design))
        slopes = np.linalg.solve(normal, weighted @ self.sample.outcome[rows])
        return dict(zip(self.baseline, slopes.tolist(), strict=False))

    def _proxy_form(self, proxy: int, outcomes: Sequence[Regression]) -> Term:
        """Return a proxy's line or its normal scores, whichever predicts the outcome better."""
        if not self.scales[proxy].skewed:
            return Power(proxy)
        forms = [Power(proxy, scored=True), Power(proxy)]
        return forms[int(np.argmax(sum(each.evidence(forms) for each in outcomes)))]

    def _arms(self) -> list[BoolArray]:
        """Return each arm's survivors. A lone equation may have one arm only."""
        sample = self.sample
        arms = [sample.alive & ~sample.reference, sample.alive & sample.reference]
        return [arm for arm in arms if arm.any()]

    def _terms(self) -> list[Term]:
        sample = self.sample
        fewest = min(int(arm.sum()) for arm in self._arms())
        independent = fewest
        if sample.groups is not None:
            independent = min(len(np.unique(sample.groups[arm])) for arm in self._arms())
        false_terms = float(np.clip(independent / _SURVIVORS_PER_FALSE_TERM, *_FALSE_TERMS))
        most = min(fewest // _SURVIVORS_PER_TERM, _MOST_TERMS)
        baseline = self.baseline + [PROGNOSIS] * bool(self.slopes)
        scored = [Power(j, scored=True) for j in self.proxies if self.scales[j].skewed]
        base: list[Term] = [*map(Power, self.proxies + self.baseline), *scored]

        # What h1 and q1 need: each arm's outcome, and the arm, among survivors.
        full = [*base, *map(Power, self.later)]
        regressions = [self._regression(arm, sample.outcome, full) for arm in self._arms()]
        regressions.append(self._regression(sample.alive, sample.reference, full))
        terms = Search(regressions, baseline + self.later, self.proxies, false_terms).run(most)
        if sample.randomized:
            return terms

        # What the other bridges need besides: survival and the arm, given the baseline.
        known = [term for term in terms if set(term.columns).isdisjoint(self.later)]
        regressions = [
            self._regression(sample.reference, sample.alive, base + known),
            self._regression(np.ones(len(sample), dtype=bool), sample.reference, base + known),
        ]
        false_terms *= _BASELINE_SHARE_OF_FALSE_TERMS
        search = Search(regressions, baseline, self.proxies, false_terms, known)
        return terms + search.run(most - len(terms))

    def _squares(
        self, forms: Sequence[Term], covariates: Sequence[Term]
    ) -> tuple[list[Power], float]:
        """Return the proxies' squares, and the p-value of an outcome's bridge linear in W.

        An ordinary regression cannot tell, as it is curved in Z whenever the hidden cause
        is skewed. What a bridge linear in W leaves of the outcome is not.
        """
        n_w = len(self.sample.names["W"])
        of_w, of_z = (
            [Power(j, 2, self.scales[j].skewed) for j in block if self.scales[j].n_distinct > 2]
            for block in (self.proxies[:n_w], self.proxies[n_w:])
        )
        # Each square of W needs one of Z as its instrument.
        if not 0 < len(of_w) <= len(of_z):
            return [], 1.0
        arms = self._arms()
        evidence = np.zeros(len(of_z))
        for arm in arms:
            regression = self._regression(arm, self.sample.outcome, [*forms[n_w:], *covariates])
            regression.use_two_stages([*forms[:n_w], *covariates], of_z)
            evidence += [regression.robust_evidence(square) for square in of_z]
        return of_w + of_z, len(of_z) * float(special.chdtrc(len(arms), evidence.max()))

    def _standard(self, term: Term) -> Standard:
        standard = Standard.of(term.values(self._data(self._defined(term.columns), term.columns)))
        if term.columns[0] in self.proxies:
            return Standard(standard.centre, standard.unit * _PROXY_PENALTY**0.5)
        return standard

    def selection(self) -> Selection:
        lines: list[Term] = [Power(column) for column in self.baseline + self.later]
        outcomes = []
        if any(self.scales[proxy].skewed for proxy in self.proxies):
            outcomes = [self._regression(arm, self.sample.outcome, lines) for arm in self._arms()]
        forms = [self._proxy_form(proxy, outcomes) for proxy in self.proxies]
        chosen = self._terms()
        # A product with a proxy needs an instrument, and so is left to the kernel.
        curved = [term for term in chosen if set(term.columns).isdisjoint(self.proxies)]
        candidates, pvalue = self._squares(forms, lines + curved)
        squares = candidates if pvalue < _SQUARES_PVALUE else []
        trend = [*forms, *lines, *curved, *squares]
        names = dict(enumerate(self.sample.column_names(BLOCKS))) | {PROGNOSIS: "prognosis"}
        scored_proxies = [form for form in forms if form != Power(form.columns[0])]
        return Selection(
            scales=self.scales,
            slopes=self.slopes,
            proxies=frozenset(self.proxies),
            trend=dict(zip(trend, in_parallel(self._standard, trend), strict=True)),
            chosen=tuple(chosen),
            suspected_squares=tuple(candidates if pvalue < _SUSPECTED_SQUARES_PVALUE else []),
            names=tuple(term.name(names) for term in [*scored_proxies, *chosen, *squares]),
        )
