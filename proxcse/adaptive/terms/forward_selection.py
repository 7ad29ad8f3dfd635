"""Forward selection of terms for several regressions at once.

A term's evidence is the sum of its tests in the regressions. A confounder shows in
more than one, so the sum finds it sooner than any regression alone would.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ...core.arrays import FloatArray
from ..tuning import TUNING
from .basis_functions import Power, Product, Step, Term, smooth
from .candidates import Candidates
from .least_squares import Regression
from .products import ranked_pairs

_N_FAMILIES = 3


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
        for _ in range(TUNING.rounds if self._regressions and most > 0 else 0):
            before = len(found)
            shortlist = self._shortlist()
            while len(found) < most and (shortlist := self._passing(shortlist)):
                term = self._first_confirmed(shortlist[: TUNING.checked_leaders])
                if term is None:
                    break
                found.append(self._add(term))
            if len(found) in (before, most):
                break
        return found

    def _evidence(self, terms: Sequence[Term]) -> FloatArray:
        return np.asarray(sum(regression.evidence(terms) for regression in self._regressions))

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

    def _passing(self, terms: Sequence[Term]) -> list[Term]:
        """Return the terms whose classical tests pass their thresholds, the best first."""
        if not terms:
            return []
        # Rounding lets the order of the terms, and not noise, settle an exact tie.
        margins = (self._evidence(terms) - self._thresholds(terms)).round(6)
        return [terms[j] for j in np.argsort(-margins, kind="stable") if margins[j] > 0]

    def _shortlist(self) -> list[Term]:
        """Screen everything coarsely, and return the leading products and columns' terms."""
        coarse = [term for each in self._candidates.values() for term in each.coarse()]
        leaders = self._passing([*coarse, *self._leading_products()])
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
        """Return the first term that passes its threshold by the robust tests too."""
        for term, threshold in zip(terms, self._thresholds(terms), strict=True):
            if sum(each.robust_evidence(term) for each in self._regressions) > threshold:
                return term
        return None

    def _add(self, term: Term) -> Term:
        if isinstance(term, Step):
            nearby = self._candidates[term.column].near(term)
            term = nearby[int(self._evidence(nearby).round(6).argmax())]
        for regression in self._regressions:
            regression.add(term)
        self._chosen.append(term)
        return term
