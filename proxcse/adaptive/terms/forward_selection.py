"""Forward selection of terms for several regressions at once.

A term's evidence is the sum of its tests in the regressions. A confounder shows in
more than one, so the sum finds it sooner than any regression alone would.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ...core.arrays import FloatArray, IntArray
from ..tuning import TUNING
from .basis_functions import Power, Product, Step, Term, smooth
from .candidates import Candidates
from .least_squares import Regression, TermTests
from .products import ranked_pairs

# Powers, cuts and products share the search's level equally.
_N_FAMILIES = 3


@dataclass(frozen=True, eq=False)
class _Screen:
    """Some terms, with their classical tests in each regression and their thresholds."""

    terms: Sequence[Term]
    tests: Sequence[TermTests]
    thresholds: FloatArray

    def margins(self) -> FloatArray:
        """Return how far each passes. Rounding lets their order, and not noise, settle a tie."""
        return np.round(sum(each.evidence() for each in self.tests) - self.thresholds, 6)


def _passing(margins: FloatArray, among: IntArray) -> IntArray:
    """Return those of these terms that pass, the best first."""
    among = among[margins[among] > 0]
    return among[np.argsort(-margins[among], kind="stable")]


class Search:
    """Adds terms to regressions, the last of which has rows from both arms.

    ``false_terms`` is the number of terms expected where there are none to find.
    Curves and steps are of ``covariates``; a product may involve one of ``proxies`` too.
    """

    def __init__(
        self,
        regressions: Sequence[Regression],
        covariates: Sequence[int],
        proxies: Sequence[int],
        false_terms: float,
        chosen: Sequence[Term] = (),
    ) -> None:
        self._data = data = regressions[-1].data
        self._regressions = [each for each in regressions if each.informative]
        self._proxies = set(proxies)
        self._false_terms = false_terms
        self._chosen = list(chosen)
        self._candidates = {
            column: Candidates(column, data)
            for column in covariates
            if data.scales[column].n_distinct > 2
        }
        lines = [Power(column) for column in covariates]
        smooths = [smooth(column, data) for column in (*covariates, *proxies)]
        self._factors: list[Term] = list(dict.fromkeys([*lines, *smooths]))

    def run(self, most: int) -> list[Term]:
        """Return up to ``most`` new terms, in the order in which they were found."""
        found: list[Term] = []
        if not self._regressions or most <= 0:
            return found
        coarse = self._screen(
            [term for each in self._candidates.values() for term in each.coarse()]
        )
        for _ in range(TUNING.rounds):
            before = len(found)
            shortlist = self._screen(self._shortlist(coarse))
            passing: IntArray = np.arange(len(shortlist.terms))
            while len(found) < most and len(passing := _passing(shortlist.margins(), passing)):
                leaders = [shortlist.terms[j] for j in np.sort(passing[: TUNING.checked_leaders])]
                if (term := self._first_confirmed(leaders)) is None:
                    break
                found.append(self._add(term))
            if len(found) in (before, most):
                break
        return found

    def _screen(self, terms: Sequence[Term], rough: bool = True) -> _Screen:
        tests = [TermTests(regression, terms, rough) for regression in self._regressions]
        return _Screen(terms, tests, self._thresholds(terms))

    def _thresholds(self, terms: Sequence[Term]) -> FloatArray:
        """Return Bonferroni's critical values. Powers, cuts and products are a family each."""
        n_columns = len(self._candidates)
        n_products = max(len(self._factors) * (len(self._factors) - 1) / 2, 1)

        def family_size(term: Term) -> float:
            if isinstance(term, Product):
                return n_products
            is_power = isinstance(term, Power)
            return n_columns * (TUNING.powers_per_column if is_power else TUNING.cuts_per_column)

        sizes, by_term = np.unique([family_size(term) for term in terms], return_inverse=True)
        levels = self._false_terms / _N_FAMILIES / sizes
        return np.asarray(chdtri(len(self._regressions), levels)[by_term])

    def _shortlist(self, coarse: _Screen) -> list[Term]:
        """Screen everything coarsely, and return the leading products and columns' terms."""
        products = self._screen(self._leading_products())
        terms, margins = (
            [*coarse.terms, *products.terms],
            np.r_[coarse.margins(), products.margins()],
        )
        leaders = [terms[j] for j in _passing(margins, np.arange(len(terms)))]
        columns = dict.fromkeys(term.column for term in leaders if not isinstance(term, Product))
        shortlist: list[Term] = [term for term in leaders if isinstance(term, Product)]
        for column in list(columns)[: TUNING.shortlisted_columns]:
            shortlist += self._candidates[column].fine()
        return shortlist

    def _leading_products(self) -> list[Term]:
        """Return the likeliest products of two columns, or of terms already chosen."""
        known = [term for term in self._chosen if self._proxies.isdisjoint(term.columns)]
        factors = list(dict.fromkeys([*self._factors, *known]))
        if len(factors) < 2:
            return []
        evidence = np.asarray(sum(each.product_evidence(factors) for each in self._regressions))
        products: list[Term] = []
        for left, right in ranked_pairs(factors, evidence):
            columns = left.columns + right.columns
            distinct = len(set(columns)) == len(columns) <= TUNING.most_columns_in_a_term
            if distinct and not self._proxies.issuperset(columns):
                means = (float(factor.values(self._data).mean()) for factor in (left, right))
                products.append(Product(left, right, *means))
            if len(products) == TUNING.screened_products:
                break
        return products

    def _first_confirmed(self, terms: Sequence[Term]) -> Term | None:
        """Return the best of these terms that passes its threshold by the robust tests too."""
        exact = self._screen(terms, rough=False)
        for j in _passing(exact.margins(), np.arange(len(terms))):
            evidence = sum(each.robust_evidence(terms[j]) for each in self._regressions)
            if evidence > exact.thresholds[j]:
                return terms[j]
        return None

    def _add(self, term: Term) -> Term:
        if isinstance(term, Step):
            nearby = self._candidates[term.column].near(term)
            evidence = sum(regression.evidence(nearby) for regression in self._regressions)
            term = nearby[int(np.round(evidence, 6).argmax())]
        for regression in self._regressions:
            regression.add(term)
        self._chosen.append(term)
        return term
