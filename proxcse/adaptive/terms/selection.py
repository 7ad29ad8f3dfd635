"""Choosing a sample's terms, once for all its bridges.

The bridges are not needed for this. A term that would confound the effect shows in
ordinary regressions of the outcome, the treatment or survival on W, Z and X.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import cluster_totals, whitener
from ...core.sample import Sample
from ..tuning import TUNING
from .basis_functions import Power, Term, is_line
from .forward_selection import Search
from .least_squares import Regression
from .scales import PROGNOSIS, PROPENSITY, Scale, ScaledColumns
from .working_columns import WorkingColumns, some_rows

# A regression's rows, and its response.
_Model = tuple[BoolArray, FloatArray | BoolArray]


@dataclass(frozen=True, eq=False)
class Selection:
    """What was learnt about a sample's working columns.

    ``trend`` holds their lines, and those ``chosen`` terms that have no proxy. ``sums`` has the
    slopes of the prognosis and the propensity, and ``names`` say what was chosen. The proxies'
    ``squares`` serve the weak-proxy set, which has no kernel. The kernel's covariates come from
    the ``confirmed`` terms.
    """

    columns: WorkingColumns
    scales: Mapping[int, Scale]
    sums: Mapping[int, Mapping[int, float]]
    trend: tuple[Term, ...]
    chosen: tuple[Term, ...]
    confirmed: tuple[Term, ...]
    squares: tuple[Power, ...]
    names: tuple[str, ...]
    is_searched: bool = True

    def scaled(self, typed: Mapping[int, FloatArray]) -> ScaledColumns:
        """Return what terms read, given some of the formula's columns by position."""
        return ScaledColumns(self.columns.values(typed), self.scales, self.sums)


def choose_terms(sample: Sample, columns: WorkingColumns | None = None) -> Selection:
    """Return the scale of each column, and the terms that the data call for.

    The sample's working ``columns`` may be known already.
    """
    return _Chooser(sample, columns or WorkingColumns(sample)).selection()


def lines_only(sample: Sample) -> Selection:
    """Return the scale of each column, and no term beyond its line."""
    columns = WorkingColumns(sample)
    lines = tuple(Power(column) for column in columns.lines("X0", "XT", "W", "Z"))
    return Selection(columns, columns.scales, {}, lines, (), (), (), (), is_searched=False)


class _Chooser:
    def __init__(self, sample: Sample, columns: WorkingColumns) -> None:
        self.sample = sample
        self.columns = columns
        self.scales = dict(columns.scales)
        self.sums: dict[int, dict[int, float]] = {}
        self._doubted: set[Term] = set()
        self._scaled: dict[bytes, ScaledColumns] = {}
        # A site's mean foretells a row's own arm and outcome, so it must not enter a score.
        has_sites = any(each.sites for each in sample.ingredients)
        self._summed = columns.coordinates("X0") if has_sites else columns.lines("X0")
        if len(self._summed) >= TUNING.fewest_prognosis_columns:
            self.sums[PROGNOSIS] = self._prognosis_slopes()
            if not sample.randomized and (slopes := self._propensity_slopes()):
                self.sums[PROPENSITY] = slopes
            everyone = self._data(some_rows(sample, np.ones(len(sample), dtype=bool)))
            self.scales |= {column: Scale.of(everyone.raw(column)) for column in self.sums}

    def _data(self, rows: IntArray) -> ScaledColumns:
        # Several regressions read the same rows.
        key = rows.tobytes()
        if key not in self._scaled:
            values = self.columns.values(self.sample.by_position(rows))
            self._scaled[key] = ScaledColumns(values, self.scales, self.sums)
        return self._scaled[key]

    def _lines(self, *blocks: str) -> list[Term]:
        return [Power(column) for column in self.columns.lines(*blocks)]

    def _regression(
        self, mask: BoolArray, response: FloatArray | BoolArray, terms: Sequence[Term]
    ) -> Regression:
        rows = some_rows(self.sample, mask)
        groups = None if self.sample.groups is None else self.sample.groups[rows]
        return Regression(
            self._data(rows), response[rows].astype(float), self.sample.weights[rows], groups, terms
        )

    def _prognosis_slopes(self) -> dict[int, float]:
        """Return the baseline covariates' slopes in a regression of the outcome.

        A curve in their sum stands for a link function, as a bounded or multiplicative
        outcome has. Term by term, that would be many products too small to find.
        """
        rows = some_rows(self.sample, self.sample.alive)
        data = self._data(rows)
        lines = [line.values(data) for line in self._lines("X0", "XT")]
        design = np.array([*lines, self.sample.reference[rows]])
        weights = self.sample.weights[rows] / self.sample.weights[rows].mean()
        design -= np.average(design, axis=1, weights=weights)[:, None]
        root = whitener(design * weights**0.5)
        slopes = root.T @ root @ (design @ (weights * self.sample.outcome[rows]))
        by_column = dict(zip(self.columns.lines("X0"), slopes.tolist(), strict=False))
        return {column: by_column[column] for column in self._summed}

    def _propensity_slopes(self) -> dict[int, float]:
        """Return the slopes of the few baseline covariates that clearly predict the arm.

        Doctors often treat by a score, and the outcome can turn where that score does. With
        every covariate in it, the score would be blurred, and would foretell each row's own arm.
        """
        sample = self.sample
        rows = some_rows(sample, np.ones(len(sample), dtype=bool))
        data = self._data(rows)
        design = np.array([Power(column).values(data) for column in self._summed])
        weights = sample.weights[rows] / sample.weights[rows].mean()
        design -= np.average(design, axis=1, weights=weights)[:, None]
        root = whitener(design * weights**0.5)
        to_slopes = root.T @ root @ (design * weights)
        arm = sample.reference[rows] - np.average(sample.reference[rows], weights=weights)
        slopes = to_slopes @ arm
        groups = None if sample.groups is None else sample.groups[rows]
        variances = (cluster_totals((to_slopes * (arm - slopes @ design)).T, groups) ** 2).sum(0)
        # Breiman's garrote, b (1 - c / t^2), at the c = 2 log p that p noisy slopes seldom pass.
        limits = 2 * np.log(len(slopes)) * variances
        kept = (slopes**2 > limits) & (limits > 0)
        sparse = np.where(kept, slopes - limits / np.where(kept, slopes, 1.0), 0.0)
        score = sparse @ design
        explained = (design @ (weights * score)) ** 2
        if not np.all(
            explained
            <= TUNING.propensity_repeats_above * (design**2 @ weights) * (score**2 @ weights)
        ):
            return {}
        return {self._summed[j]: float(sparse[j]) for j in np.flatnonzero(kept)}

    def _proxy_forms(self, block: str) -> list[Term]:
        """Return each line of a proxy or, if they predict the outcome better, its normal scores.

        A residual or a curve needs the line that it was built on, so its block keeps them all.
        """
        forms = self._lines(block)
        if self.columns.is_plain(block):
            for j, column in enumerate(self.columns.lines(block)):
                if self.scales[column].skewed:
                    rivals = [Power(column, scored=True), Power(column)]
                    evidence = sum(each.evidence(rivals) for each in self._on_covariates)
                    forms[j] = rivals[int(np.argmax(evidence))]
        return forms

    @cached_property
    def _on_covariates(self) -> list[Regression]:
        lines = self._lines("X0", "XT")
        return [self._regression(arm, self.sample.outcome, lines) for arm in self._arms()]

    def _arms(self) -> list[BoolArray]:
        """Return each arm's survivors. A lone equation may have one arm only."""
        sample = self.sample
        arms = [sample.alive & ~sample.reference, sample.alive & sample.reference]
        return [arm for arm in arms if arm.any()]

    def _terms(self) -> list[Term]:
        sample = self.sample
        fewest = min(int(arm.sum()) for arm in self._arms())
        if sample.groups is not None:
            clusters = min(len(np.unique(sample.groups[arm])) for arm in self._arms())
            fewest = min(fewest, max(clusters, TUNING.few_clusters_count_as))
        false_terms = min(fewest / TUNING.survivors_per_false_term, 1.0)
        proxies = self.columns.searched("W", "Z")
        baseline = self.columns.searched("X0") + list(self.sums)
        later = self.columns.searched("XT")
        scored = [Power(j, scored=True) for j in proxies if self.scales[j].skewed]
        base = [*self._lines("W", "Z", "X0"), *scored]

        # What h1 and q1 need: each arm's outcome, and the arm, among survivors.
        full = base + self._lines("XT")
        models: list[_Model] = [(arm, sample.outcome) for arm in self._arms()]
        models.append((sample.alive, sample.reference))
        regressions = [self._regression(*model, full) for model in models]
        terms = Search(regressions, baseline + later, proxies, false_terms).run(TUNING.most_terms)
        self._doubted |= self._unconfirmed(models, full, terms)
        if sample.randomized:
            return terms

        # What the other bridges need besides: survival and the arm, given the baseline.
        known = [term for term in terms if set(term.columns).isdisjoint(later)]
        everyone = np.ones(len(sample), dtype=bool)
        models = [(sample.reference, sample.alive), (everyone, sample.reference)]
        regressions = [self._regression(*model, base + known) for model in models]
        search = Search(regressions, baseline, proxies, false_terms, known)
        more = search.run(TUNING.most_terms - len(terms))
        self._doubted |= self._unconfirmed(models, base + known, more)
        return terms + more

    def _unconfirmed(
        self, models: Sequence[_Model], given: Sequence[Term], terms: Sequence[Term]
    ) -> set[Term]:
        """Return the terms that fail on as many rows again, if the search left so many unread."""
        regressions = []
        for mask, response in models if terms else ():
            unread = mask.copy()
            unread[some_rows(self.sample, mask)] = False
            if 2 * unread.sum() < mask.sum():
                return set()
            regressions.append(self._regression(unread, response, given))
        failed = set()
        for term in terms:
            evidence = sum(each.robust_evidence(term) for each in regressions)
            if special.chdtrc(len(regressions), evidence) > TUNING.confirming_pvalue:
                failed.add(term)
            for each in regressions:
                each.add(term)
        return failed

    def _squares(
        self, w: Sequence[Term], z: Sequence[Term], covariates: Sequence[Term]
    ) -> list[Power]:
        """Return the proxies' squares, if the outcome's bridge seems to be curved in W.

        An ordinary regression cannot tell, as it is curved in Z whenever the hidden cause
        is skewed. What a bridge linear in W leaves of the outcome is not.
        """
        of_w, of_z = (
            [
                Power(j, 2, self.scales[j].skewed)
                for j in self.columns.coordinates(block)
                if self.scales[j].n_distinct > 2
            ]
            for block in ("W", "Z")
        )
        # Each square of W needs one of Z as its instrument.
        if not 0 < len(of_w) <= len(of_z):
            return []
        arms = self._arms()
        evidence = np.zeros(len(of_z))
        for arm in arms:
            regression = self._regression(arm, self.sample.outcome, [*z, *covariates])
            regression.use_two_stages([*w, *covariates], of_z)
            evidence += [regression.robust_evidence(square) for square in of_z]
        pvalue = len(of_z) * special.chdtrc(len(arms), evidence.max())
        return of_w + of_z if pvalue < TUNING.squares_pvalue else []

    def selection(self) -> Selection:
        w, z = self._proxy_forms("W"), self._proxy_forms("Z")
        chosen = self._terms()
        # A product with a proxy needs an instrument, and so is left to the kernel.
        proxies = set(self.columns.searched("W", "Z"))
        curved = [term for term in chosen if proxies.isdisjoint(term.columns)]
        covariates = self._lines("X0", "XT") + curved
        scored = [form for form in w + z if not is_line(form)]
        return Selection(
            columns=self.columns,
            scales=self.scales,
            sums=self.sums,
            trend=(*covariates, *w, *z),
            chosen=tuple(chosen),
            confirmed=tuple(term for term in chosen if term not in self._doubted),
            squares=tuple(self._squares(w, z, covariates)),
            names=tuple(term.name(self.columns.names).marked for term in scored + chosen),
        )
