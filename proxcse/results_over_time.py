"""The results of a model that ``ProxCSE.from_visits`` built."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from .core.files import PathOrFile
from .core.records import JointRecord, Record, RecordOverTime
from .inference.joint_covariance import effects_over_time
from .report.analysis.all_times import report_over_time
from .report.analysis.arguments import Arguments
from .report.analysis.report import AnalysisReport
from .report.joint import JointResults
from .report.over_time import Average, counts_frame, summary_over_time
from .report.plots.course_plots import time_axis
from .report.plots.forest import effect_label, over_time
from .report.relabel import relabelled_alike
from .report.render.document import Document
from .results import ProxCSEResults, record_of, with_record
from .storage import archive
from .storage.sharing import without_rows_over_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResultsOverTime(JointResults):
    """cse at each time, with the times' joint covariance. Print it to see all.

    ``results[365]`` is the whole :class:`~proxcse.ProxCSEResults` of one time. The times are the
    names of ``params``, so that ``t_test("365 = 90")`` compares two.
    """

    def __init__(self, over: RecordOverTime) -> None:
        self._by_time = dict(zip(over.labels, map(ProxCSEResults, over.records), strict=True))
        self._hold(over)

    def _hold(self, over: RecordOverTime) -> None:
        self._over = over
        records = dict(zip(over.labels, over.records, strict=True))
        super().__init__(records, effects_over_time(over))

    def __getitem__(self, time: Hashable) -> ProxCSEResults:
        if time not in self._by_time:
            raise KeyError(f"There is no time {time!r}. The times are {list(self._by_time)}.")
        return self._by_time[time]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._by_time)

    def __len__(self) -> int:
        return len(self._by_time)

    @property
    def nobs(self) -> int:
        """The number of patients used, the dead included."""
        return max(each.nobs for each in self._by_time.values())

    def average(self) -> Average:
        """Return the mean of cse over the times.

        Returns
        -------
        Average
            With ``estimate``, ``se`` and ``conf_int()``.
        """
        return Average(self._over, self._estimate)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each time's estimate, with pointwise and simultaneous limits at level ``alpha``.

        ``at_risk`` counts those who were followed and free of the event at the time before,
        ``survived`` those who are known to have reached this time, and ``observed`` those with the
        outcome. ``first_stage_f`` is the proxies' strength.
        """
        return super().summary_frame(alpha).join(counts_frame(self._over))

    def plot(self, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
        """Draw the effects over time with both kinds of interval, on ``ax`` or a new figure."""
        quantity, times = effect_label(self._over.records), self._over.times.tolist()
        frame, study = self.summary_frame(alpha), self._over.records[-1].analysis.study
        return over_time(ax, frame, times, time_axis(self._over), study, quantity, alpha)

    def relabel(self, mapping: Mapping[Any, Any]) -> ResultsOverTime:
        """Return results that use your labels at every time.

        Parameters
        ----------
        mapping : dict
            As in :meth:`proxcse.ProxCSEResults.relabel`.

        Returns
        -------
        ResultsOverTime
        """
        records, unused = relabelled_alike(self._over.records, mapping)
        for caveat in unused:
            warnings.warn(caveat.as_warning(UserWarning), stacklevel=2)
        return ResultsOverTime(replace(self._over, records=records))

    def report(
        self,
        *,
        alpha: float = 0.05,
        null: float = 0.0,
        units: str | None = None,
        **texts: str | None,
    ) -> AnalysisReport:
        """Return one report of all the times, for a co-author.

        Parameters
        ----------
        alpha, null, units, **texts
            As in :meth:`proxcse.ProxCSEResults.report`.

        Returns
        -------
        AnalysisReport
        """
        arguments = Arguments.of(texts, alpha, null, units)
        return AnalysisReport(report_over_time(self._over, self._estimate, arguments))

    def remove_data(self) -> ResultsOverTime:
        """Drop the patients' identifiers and values at every time, for sharing.

        See :meth:`proxcse.ProxCSEResults.remove_data`. The report then also lacks its Kaplan-Meier
        curves, and the mean of any visit that fewer than three patients of an arm attended.

        Returns
        -------
        ResultsOverTime
            These same results.
        """
        return with_record_over_time(self, without_rows_over_time(self._over))

    def save(self, path: PathOrFile) -> None:
        """Write all the times to one file, which :func:`~proxcse.load_results` opens.

        Parameters
        ----------
        path : path-like or file
            As in :meth:`proxcse.ProxCSEResults.save`.
        """
        check_removed_as_a_whole(self._over, self._by_time.values())
        archive.save(path, self._over)

    def _document(self, alpha: float = 0.05) -> Document:
        return summary_over_time(self._over, self._estimate, self.summary_frame(alpha), alpha)


def with_record_over_time(results: ResultsOverTime, over: RecordOverTime) -> ResultsOverTime:
    """Make results, and those of each of their times, hold another record."""
    for time, record in zip(over.labels, over.records, strict=True):
        with_record(results[time], record)
    results._hold(over)
    return results


def check_removed_as_a_whole(
    whole: RecordOverTime | JointRecord, parts: Iterable[ProxCSEResults]
) -> None:
    """Refuse to save rows which the user has removed from every part, and believes to be gone."""
    if whole.kept is None and not any(record_of(each).analysis.has_rows for each in parts):
        raise ValueError(
            "remove_data() was called on each part of these results, but they themselves still hold"
            " the patients' rows, which save() would write. Call remove_data() on them too."
        )


def part_of(results: ProxCSEResults | ResultsOverTime) -> Record | RecordOverTime:
    """Return what results of either kind hold, for the functions that combine several."""
    return results._over if isinstance(results, ResultsOverTime) else record_of(results)
