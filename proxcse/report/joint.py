"""Several effects on shared patients, with their joint covariance."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.options import check_choice
from ..core.records import Record
from ..data.formula.contrasts import as_read, parse_effects
from ..inference import hypotheses
from ..inference.alternatives import Alternative
from ..inference.multiplier_bootstrap import simultaneous_limits
from ..inference.wald import Estimate
from .estimate_tables import simultaneous_frame
from .printable import Printable, as_report
from .render.document import Document

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary
    from statsmodels.stats.contrast import ContrastResults


class JointResults(Printable):
    """Several estimates of cse that share patients: those of a main table, or of several times."""

    def __init__(self, records: Mapping[Hashable, Record], effects: Estimate) -> None:
        self._labels = list(records)
        self._records = {str(label): record for label, record in records.items()}
        self._estimate = effects

    @property
    def params(self) -> pd.Series:
        """Each fit's cse."""
        return pd.Series(self._estimate.values, self._labels, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self._estimate.se, self._labels)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors."""
        return pd.Series(self._estimate.statistics, self._labels)

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values against zero, which agree with :meth:`conf_int`."""
        return pd.Series(self._estimate.pvalues, self._labels)

    def cov_params(self) -> pd.DataFrame:
        """Return their covariance."""
        return pd.DataFrame(self._estimate.covariance, self._labels, self._labels, copy=True)

    def conf_int(
        self, alpha: float = 0.05, method: str | None = None, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return confidence limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald"}, optional
            By default each fit's limits widen as its proxies weaken, as in
            :meth:`proxcse.ProxCSEResults.conf_int`. ``"wald"`` does not widen them.
        simultaneous : bool
            Make the limits hold for all the fits at once.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        check_choice("method", method, (None, "wald"))
        estimate = self._estimate.as_usual() if method == "wald" else self._estimate
        if simultaneous:
            return pd.DataFrame(simultaneous_limits(estimate, alpha), self._labels)
        return pd.DataFrame(estimate.interval(alpha), self._labels)

    def t_test(self, r_matrix: Any, *, alternative: Alternative = "two-sided") -> ContrastResults:
        """Test contrasts one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text in the fits' names, such as ``"late = early"``, a matrix R, or a pair (R, q).
            A number that is a name stands for that effect, so ``"24 = 8"`` compares two times.
            Write the effects as ``cse[24]`` to keep bare numbers as numbers: ``"cse[24] = -8"``.
        alternative : {"two-sided", "greater", "less"}
            As in :meth:`proxcse.ProxCSEResults.t_test`. No p-value here allows for other rows.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Each row is named by its hypothesis, as that was read.

        Raises
        ------
        ValueError
            If a number could be either a name or a margin, as in ``"24 = -8"``.
        """
        names = list(self._records)
        hypothesis = parse_effects(r_matrix, names)
        test = hypotheses.t_test(self._estimate, hypothesis, names, alternative=alternative)
        # statsmodels would write a name's own markup into its HTML and LaTeX.
        if not any(set(name) & set("<>&\\{}$") for name in names):
            test.c_names = as_read(*hypothesis, names)
        return test

    def wald_test(self, r_matrix: Any) -> ContrastResults:
        """Test contrasts jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._joint_test(partial(hypotheses.wald_test, scalar=True), r_matrix)

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """Test contrasts jointly, as :meth:`wald_test` does, but report an F statistic.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._joint_test(hypotheses.f_test, r_matrix)

    def _joint_test(self, test: Callable[..., ContrastResults], r_matrix: Any) -> ContrastResults:
        from .render.statsmodels_test import NamedTest

        names = list(self._records)
        hypothesis = parse_effects(r_matrix, names)
        found = test(self._estimate, hypothesis, names=names)
        return NamedTest(found, as_read(*hypothesis, names))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each fit's estimate, with pointwise and simultaneous limits at level ``alpha``."""
        sizes = [len(record.index) for record in self._records.values()]
        limits = simultaneous_limits(self._estimate, alpha)
        return simultaneous_frame(self._estimate, self._labels, alpha, limits, sizes)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the tables at level ``alpha``, to be written as text, HTML, LaTeX or CSV."""
        return as_report(self._document(alpha))

    @abstractmethod
    def _document(self, alpha: float = 0.05) -> Document: ...
