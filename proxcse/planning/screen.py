"""The strength of every pair of candidate proxies, without the arm or the outcome."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core.arrays import FloatArray
from ..core.linalg import Scaling, residualise
from ..core.options import check_count
from ..data.candidate_proxies import CandidateProxies, read_candidates
from ..data.formula.scope import capture_namespace
from ..inference.widening import WEAK_F
from ..report.plots.axes import axes_for, label, label_rows
from ..report.printable import Printable
from ..report.render.document import Document, Table
from ..report.render.numbers import fixed
from .one_factor_model import FEWEST_CANDIDATES, Pair, sharing_pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_SPARE_ROWS = 10
_MOST_PLOTTED = 20
_NOT_VALIDITY = (
    "Strength is not validity. W must have no link of its own to treatment or survival, and Z none"
    " to the outcome. No correlation can show that, so choose among the strong pairs on what you"
    " know of the subject."
)


def _pair(read: CandidateProxies, values: FloatArray, first: int, second: int) -> tuple[Pair, int]:
    """Return the partial correlation on the rows that have both, and the columns that it fits."""
    rows = ~np.isnan(values[:, [first, second]]).any(axis=1)
    both, count = values[rows][:, [first, second]], int(rows.sum())
    names = f"{read.names[first]!r} and {read.names[second]!r}"
    if count < read.covariates.shape[1] + _FEWEST_SPARE_ROWS:
        raise ValueError(
            f"Only {count} rows have both {names}, and all the covariates. Leave one of the two"
            " out, or use fewer covariates."
        )
    left, n_fitted = residualise(Scaling.of(both)(both), read.covariates[rows], np.ones(count))
    spreads = left.std(axis=0)
    if spreads.min() < 1e-6:
        raise ValueError(
            f"On the rows that have both {names}, {read.names[(first, second)[spreads.argmin()]]!r}"
            " is constant or follows from the covariates. Leave it out."
        )
    a, b = (left / spreads).T
    correlation = float(np.mean(a * b))
    if abs(correlation) > 1 - 1e-9:
        raise ValueError(f"The candidates {names} are the same measurement. Leave one out.")
    contributions = np.zeros(len(values))
    # The influence function of a correlation (Devlin, Gnanadesikan and Kettenring, 1975).
    contributions[rows] = (a * b - correlation * (a**2 + b**2) / 2) / (count - n_fitted)
    return Pair(first, second, correlation, contributions), n_fitted


def _normal_scores(values: FloatArray) -> FloatArray:
    frame = pd.DataFrame(values)
    return np.asarray(ndtri((frame.rank() - 0.5) / frame.count()))


class ProxyScreen(Printable):
    """Every pair of candidates, from :func:`screen_proxies`. Print it to see all."""

    def __init__(self, read: CandidateProxies, n: int) -> None:
        self._n, self._n_candidates, self._notes = n, len(read.names), read.notes
        numbers = list(combinations(range(len(read.names)), 2))
        # Two skewed columns would share their shape, so the test of sharing takes their scores.
        scores = _normal_scores(read.values)
        scored = [_pair(read, scores, *each)[0] for each in numbers]
        sharing = sharing_pairs(scored, len(read.names))
        rows = []
        for each, tested in zip(numbers, scored, strict=True):
            pair, n_fitted = _pair(read, read.values, *each)
            square = pair.correlation**2
            rows.append(
                {
                    "first": read.names[pair.first],
                    "second": read.names[pair.second],
                    "partial_correlation": pair.correlation,
                    "f": max(n - n_fitted - 1, 0) * square / (1 - square),
                    "shared": tested in sharing,
                    "rows": int(np.count_nonzero(~np.isnan(read.values[:, each]).any(axis=1))),
                }
            )
        self._table = pd.DataFrame(rows).sort_values("f", ascending=False, ignore_index=True)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each pair, the strongest first.

        The columns are ``first``, ``second``, ``partial_correlation``, the first-stage ``f`` to
        expect, whether the two have ``shared`` more than the common cause, and the number of
        ``rows`` that have both.
        """
        return self._table.copy()

    def _sharing_note(self) -> str:
        if self._n_candidates < FEWEST_CANDIDATES:
            return (
                "Pairs that share their measurement error show only among four candidates or more."
            )
        if not self._table["shared"].any():
            return "No pair was seen to share more than one common cause would give it."
        text = (
            "A pair with a star is more closely related than one common cause would make it, as"
            " when two items share their measurement error. Do not make one W and the other Z."
        )
        if self._n_candidates == FEWEST_CANDIDATES:
            text += " Among four, the fault may just as well lie with the other two; a fifth tells."
        return text

    def _document(self) -> Document:
        rows = [
            [
                str(row["first"]),
                str(row["second"]) + " *" * row["shared"],
                f"{row['rows']:,}",
                fixed(row["partial_correlation"], 2),
                fixed(row["f"], 1),
            ]
            for _, row in self._table.iterrows()
        ]
        parts: list[Table | str] = [
            f"F is the first-stage F to expect among {self._n:,} survivors in one arm. Under"
            f" {WEAK_F:.0f} is weak. Death narrows the hidden cause's range, so allow a margin.",
            Table("", ["first", "second", "rows", "partial correlation", "F"], rows, "llrrr"),
        ]
        notes = [_NOT_VALIDITY, self._sharing_note(), *self._notes]
        return Document("Candidate Proxies", parts, notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the F of the twenty strongest pairs.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        shown = self._table.head(_MOST_PLOTTED)
        names = [f"{a} and {b}" for a, b in zip(shown["first"], shown["second"], strict=True)]
        ax = axes_for(ax, names)
        ax.barh(range(len(shown)), shown["f"], 0.6, color=np.where(shown["shared"], "0.8", "0.3"))
        ax.axvline(WEAK_F, color="black", linestyle="--", linewidth=1)
        label_rows(ax, names)
        title = "Strength is not validity" + ". Pale: shares an error" * bool(shown["shared"].any())
        label(ax, f"First-stage F among {self._n:,} survivors (dashed: {WEAK_F:.0f})", title=title)
        return ax


def screen_proxies(
    data: Any,
    candidates: Sequence[Hashable],
    covariates: str | Sequence[Hashable] | None = None,
    *,
    n: int | None = None,
    eval_env: Any = 0,
) -> ProxyScreen:
    """Compare pairs of candidate proxies. It reads neither the arm nor the outcome.

    Parameters
    ----------
    data : DataFrame
        A row for each patient, with baseline values.
    candidates : list
        Two or more columns that may reflect the hidden cause. Each holds numbers, two labels, or
        ordered categories. A pair uses the rows that have both.
    covariates : str or list, optional
        The baseline covariates that the model will have, as in ``"age + sex"``, or their columns.
    n : int, optional
        The number of survivors to expect in one arm. The default is half the rows.
    eval_env : int, dict or patsy.EvalEnvironment
        Where the functions in ``covariates`` are found, as in :meth:`ProxCSE.from_formula`.

    Returns
    -------
    ProxyScreen
        It prints and plots, and has a ``table``. With four candidates or more, it marks the pairs
        that share more than one common cause.

    Examples
    --------
    >>> from proxcse import datasets, screen_proxies
    >>> screen = screen_proxies(datasets.load_pbc(), ["bili_0", "ast"], "age + sex")
    >>> screen.table["partial_correlation"].round(2).tolist()
    [0.47]
    """
    read = read_candidates(data, candidates, covariates, capture_namespace(eval_env, 1))
    if n is not None:
        n = check_count("n", n, _FEWEST_SPARE_ROWS)
    return ProxyScreen(read, read.n_rows // 2 if n is None else n)
