"""The results of several outcomes, from ``ProxCSE.from_visits`` or from ``joint``."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any

import pandas as pd

from .core.files import PathOrFile, name_of
from .core.options import check_keys
from .core.records import JointRecord, Record
from .inference.joint_covariance import effects_of_table
from .report.analysis.all_outcomes import report_of_table
from .report.analysis.arguments import Arguments
from .report.analysis.report import AnalysisReport
from .report.joint import JointResults
from .report.main_table import main_columns, summary_of_table, writers_of
from .report.plots.table_forest import table_forest
from .report.relabel import relabelled_alike
from .report.render.document import Document
from .report.render.files import SUFFIXES, suffix_of
from .results import ProxCSEResults, with_record
from .results_over_time import ResultsOverTime, check_removed_as_a_whole, with_record_over_time
from .storage import archive
from .storage.sharing import without_rows_of_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MainTable(JointResults):
    """cse of each outcome at each time, with their joint covariance. Print it to see the table.

    ``table["Pain"]`` is the whole result of one outcome. The rows have names such as "Pain at 90",
    so that ``t_test("Pain at 365 = Pain at 90")`` compares two.
    """

    def __init__(self, joint: JointRecord) -> None:
        self._opened: dict[Hashable, Any] = {}
        self._hold(joint)

    def _hold(self, joint: JointRecord) -> None:
        self._joint, self._parts = joint, dict(zip(joint.names, joint.parts, strict=True))
        records = dict(zip(joint.labels, joint.records, strict=True))
        super().__init__(records, effects_of_table(joint))

    def __getitem__(self, name: Hashable) -> Any:
        if name not in self._parts:
            raise KeyError(f"There is no outcome {name!r}. The outcomes are {list(self._parts)}.")
        if name not in self._opened:
            part = self._parts[name]
            self._opened[name] = (
                ProxCSEResults(part) if isinstance(part, Record) else ResultsOverTime(part)
            )
        return self._opened[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    @property
    def nobs(self) -> int:
        """The number of patients used, the dead included, in the row that has the most."""
        return max(len(record.index) for record in self._joint.records)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each outcome and time, with limits at level ``alpha``.

        ``observed_treated`` and ``observed_control`` count the outcomes that were not imputed, and
        ``psi_1`` and ``psi_0`` are the two means. ``adjusted_pvalue`` allows for all the rows, by
        the step-down max-t method. It may be below ``alpha`` where the simultaneous limits just
        include zero, since those do not step down. If some outcome is binary or logged, its risk
        ratio or ratio of geometric means is in ``ratio``, ``ratio_lower`` and ``ratio_upper``.
        """
        frame = super().summary_frame(alpha)
        more = main_columns(self._joint, self._estimate, alpha).set_axis(frame.index)
        return pd.concat([frame, more], axis=1)

    def plot(self, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
        """Draw the effects with both kinds of interval, on ``ax`` or a new figure.

        Several outcomes share the axis in units of their standard deviations. Single fits go on a
        time axis if their names are all numbers or all durations.
        """
        frame = super().summary_frame(alpha)
        return table_forest(ax, self._joint, frame, writers_of(self._joint, frame), alpha)

    def relabel(self, mapping: Mapping[Any, Any]) -> MainTable:
        """Return a table that uses your labels for every outcome's variables and arms.

        Parameters
        ----------
        mapping : dict
            As in :meth:`proxcse.ProxCSEResults.relabel`.

        Returns
        -------
        MainTable
        """
        records, unused = relabelled_alike(self._joint.records, mapping)
        for caveat in unused:
            warnings.warn(caveat.as_warning(UserWarning), stacklevel=2)
        labelled = iter(records)
        return MainTable(self._joint.edited(lambda _: next(labelled)))

    def report(
        self,
        *,
        alpha: float = 0.05,
        null: float | Mapping[Hashable, float] = 0.0,
        units: str | None = None,
        **texts: str | None,
    ) -> AnalysisReport:
        """Return one report of the whole study, for a co-author.

        Parameters
        ----------
        alpha, units, **texts
            As in :meth:`proxcse.ProxCSEResults.report`.
        null : float or dict
            The margin of each outcome that has one, by its name. The others are judged against
            zero.

        Returns
        -------
        AnalysisReport
        """
        if not isinstance(null, Mapping):
            if null != 0 and len(set(self._joint.outcomes)) > 1:
                raise ValueError(
                    f"null={null!r} would be the margin of every outcome, whatever its units. Give"
                    f" each its own, as in null={{{self._joint.names[0]!r}: {null!r}}}."
                )
            null = dict.fromkeys(self, null)
        check_keys("null", null, list(self))
        if not all(record.analysis.method.proximal for record in self._joint.records):
            raise ValueError("report() is for proximal results, and shows their comparators too.")
        by_part = [Arguments.of(texts, alpha, null.get(name, 0.0), units) for name in self]
        frame = self.summary_frame(alpha)
        return AnalysisReport(report_of_table(self._joint, self._estimate, frame, by_part))

    def remove_data(self) -> MainTable:
        """Drop the patients' identifiers and values from every row, for sharing.

        See :meth:`proxcse.ProxCSEResults.remove_data`. Results that were passed to
        :func:`~proxcse.joint` keep theirs.

        Returns
        -------
        MainTable
            This same table.
        """
        self._hold(without_rows_of_table(self._joint))
        for name, results in self._opened.items():
            if isinstance(part := self._parts[name], Record):
                with_record(results, part)
            else:
                with_record_over_time(results, part)
        return self

    def save(self, path: PathOrFile) -> None:
        """Write all the results to one file, which :func:`~proxcse.load_results` opens.

        Parameters
        ----------
        path : path-like or file
            As in :meth:`proxcse.ProxCSEResults.save`.
        """
        if suffix_of(path) in (*SUFFIXES, ".csv", ".tex", ".txt"):
            raise ValueError(
                f"save() writes the results, with the patients' rows, and {name_of(path)!r} is"
                " named like a document. For the table, use summary().save() for Word and HTML, or"
                " summary().as_csv(), as_latex() or as_text(). For the results, end it in .pcse."
            )
        if len(self._opened) == len(self):
            by_part = (
                [own[at] for at in own] if isinstance(own, ResultsOverTime) else [own]
                for own in self._opened.values()
            )
            check_removed_as_a_whole(self._joint, chain(*by_part))
        archive.save(path, self._joint)

    def _document(self, alpha: float = 0.05) -> Document:
        return summary_of_table(self._joint, self._estimate, self.summary_frame(alpha), alpha)
