"""A one-sided test that says so. It imports statsmodels, and so is loaded late."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from statsmodels.iolib.summary import forg
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params
from statsmodels.stats.contrast import ContrastResults

from ..core.arrays import FloatArray
from .alternatives import SIDES, Alternative, check_level

if TYPE_CHECKING:
    import pandas as pd


class OneSidedTest(ContrastResults):  # type: ignore[misc]
    """Tests that each ``effect`` is greater, or less, than its ``null``.

    The p-values and limits come from the two-sided test, so they widen as that does.
    """

    def __init__(
        self, two_sided: ContrastResults, null: FloatArray, alternative: Alternative
    ) -> None:
        self.__dict__.update(vars(two_sided))
        # A widened test carries its own conf_int, which would hide the one below.
        self.__dict__.pop("conf_int", None)
        self._two_sided, self.null, self.alternative = two_sided, null, alternative
        # The interval always holds the estimate, so only the limit that faces the null can exclude
        # it. With the two-sided p-value p, that limit of conf_int(2 a) does so when p / 2 <= a.
        (side,) = SIDES[alternative]
        half = np.atleast_1d(two_sided.pvalue) / 2
        self.pvalue = np.squeeze(np.where(side * two_sided.statistic > 0, half, 1 - half))

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Return one-sided intervals, which exclude the null when the p-value is at most alpha.

        Parameters
        ----------
        alpha : float
            One minus the one-sided confidence level.

        Returns
        -------
        ndarray
            A row for each hypothesis. One limit is that of the two-sided interval at
            ``2 * alpha``, and the other is infinite.
        """
        check_level(alpha, self.alternative)
        limits = np.array(self._two_sided.conf_int(2 * alpha))
        if self.alternative == "greater":
            limits[:, 1] = np.inf
        else:
            limits[:, 0] = -np.inf
        return limits

    def summary_frame(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the tests as a table, whose last column is each row's alternative.

        Parameters
        ----------
        xname : list of str, optional
            The rows' names.
        alpha : float
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
        """
        frame: pd.DataFrame = super().summary_frame(xname, alpha)
        frame = frame.rename(columns={frame.columns[3]: "one-sided p"})
        # In words, since statsmodels would write a "<" into its HTML as it is.
        words = [f"{self.alternative} than {value + 0.0:.10g}" for value in self.null]
        return frame.assign(alternative=words)

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> SimpleTable:
        """Return the tests as a table to print.

        Parameters
        ----------
        xname : list of str, optional
            The rows' names.
        alpha : float
            As in :meth:`conf_int`.
        title : str, optional
            Another title, or ``""`` for none.

        Returns
        -------
        statsmodels.iolib.table.SimpleTable
        """
        frame = self.summary_frame(xname, alpha)
        if title is None:
            title = f"One-Sided Test for Constraints, with a {100 * (1 - alpha):g}% Limit"
        rows = [
            [forg(coef, 4), forg(se), forg(statistic), f"{p:.3f}", forg(lower), forg(upper), words]
            for coef, se, statistic, p, lower, upper, words in frame.to_numpy()
        ]
        # As in statsmodels, the limits are headed by their quantiles.
        low, high = (alpha, 1) if self.alternative == "greater" else (0, 1 - alpha)
        headers = [*frame.columns[:4], f"[{low:g}", f"{high:g}]", "alternative"]
        layout = fmt_params | {"data_fmts": ["%s"], "colwidths": None, "colsep": "  "}
        rows = [[cell.strip() for cell in row] for row in rows]
        return SimpleTable(rows, headers, list(frame.index), title or None, txt_fmt=layout)
