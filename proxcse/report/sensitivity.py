"""Sensitivity analyses: how wrong an assumption could be before the verdict changes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray
from ..core.caveats import verbatim
from ..core.options import check_alpha, check_choice
from ..core.records import Record
from ..diagnostics.rules.all_caveats import caveats
from ..inference.estimates import parameters
from ..inference.weak_proxies import has_weak_proxies
from .estimate_tables import limit_cells
from .plots.forest import effect_label
from .plots.sensitivity_curves import curve_plot, two_way_plot
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import column_format, significant
from .violations import KINDS, Violation, both_shifts, opposite_shifts, violations
from .words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["estimate", "se", "lower", "upper"]


def _checked(values: float | Sequence[float]) -> FloatArray:
    try:
        numbers = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ValueError(f"values must be one or more finite numbers, not {values!r}.")
    return numbers


def checked_null(null: object) -> float:
    """Refuse a margin that is not a number."""
    if not isinstance(null, Real) or not np.isfinite(float(null)):
        raise ValueError(f"null must be a finite number, in the effect's units, not {null!r}.")
    return float(null)


def _round_values(reach: float) -> FloatArray:
    """Return about ten round values, evenly spaced around zero, that go beyond ``reach``."""
    steps = 10 ** np.floor(np.log10(reach / 4)) * np.array([1, 2, 2.5, 5, 10])
    step = steps[steps >= reach / 4][0]
    count = int(reach // step) + 1
    return np.array([float(f"{multiple * step:.6g}") for multiple in range(-count, count + 1)])


class Sensitivity(Printable):
    """The effect if an assumption fails by a given amount. Print it to see all."""

    def __init__(
        self,
        record: Record,
        kind: str,
        values: float | Sequence[float] | None,
        target: Hashable | None,
        alpha: float,
        null: float,
    ) -> None:
        check_choice("kind", kind, list(KINDS))
        check_alpha(alpha)
        self._null = checked_null(null)
        self._record = record
        self._kind = kind
        self._target = target
        self._alpha = alpha
        self._all, self._chosen = violations(record.analysis, kind, target)
        self._values = self._default_values() if values is None else _checked(values)

    def __reduce__(self) -> tuple[Any, ...]:
        options = self._kind, self._values, self._target, self._alpha, self._null
        return Sensitivity, (self._record, *options)

    def _default_values(self) -> FloatArray:
        unit = self._chosen.curve.unit
        marks = np.abs([self.tipping_point, self.benchmark, 2 * unit])
        # A verdict that changes only absurdly far out would squeeze the rest to a point.
        usable = marks[np.isfinite(marks) & (marks > 0) & (marks < 200 * unit)]
        reach = min(float(usable.max()) if len(usable) else 1.0, self._chosen.limit)
        values = _round_values(reach)
        return values[np.abs(values) <= self._chosen.limit]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each value, with ``estimate``, ``se``, ``lower`` and ``upper``."""
        # Not a tidy frame, whose p-values would each need a search of the weak-proxy set.
        found = self._chosen.curve.at(self._values)
        numbers = np.column_stack([found.values, found.se, found.interval(self._alpha)])
        return pd.DataFrame(numbers, pd.Index(self._values.tolist(), name="value"), _COLUMNS)

    @cached_property
    def tipping_point(self) -> float:
        """The value nearest zero at which the interval starts or stops including the null.

        It is infinite if no value changes that.
        """
        return self._chosen.curve.against(self._null).tipping_point(self._alpha)

    @property
    def benchmark(self) -> float:
        """A size to judge the tipping point by, or NaN if the kind has none.

        For ``"proxy"``, it is the value at which there would be no hidden cause. With several
        columns in Z, that takes each one at its own benchmark, as ``of="all"`` does. For
        ``"outcome_proxy"``, it is the observed difference in W between the arms' survivors.
        """
        return self._chosen.benchmark

    @property
    def sentence(self) -> str:
        """The finding in words, for a paper."""
        words = Words(self._record.analysis.study, plain=True)
        violation = self._chosen
        lower, upper = violation.curve.at(np.zeros(1)).interval(self._alpha)[0]
        interval = f"The {100 * (1 - self._alpha):g}% interval for the effect"
        excludes = lower > self._null or upper < self._null
        if np.isnan(self.tipping_point):
            return "The effect is undefined, and so is its sensitivity."
        if np.isinf([lower, upper]).any():
            return f"{interval} is unbounded, so there is no conclusion for a violation to change."
        if violation.curve.joint.too_narrow[0]:
            interval += ", which does not allow for the weak proxies,"
        null = f"{self._null:g}" if self._null else "zero"
        now = f"{interval} {'excludes' if excludes else 'includes'} {null}"
        # The weak-proxy set moves with the estimate exactly only under a known shift.
        is_rough = has_weak_proxies(self._record.analysis) and self._kind != "separability"
        rough = " With proxies this weak, that is only a rough guide." * is_rough
        if np.isinf(self.tipping_point):
            return words(f"{now}, and would do so {violation.however_large}.{rough}")
        text = (
            f"{now}. It would {'include' if excludes else 'exclude'} {null} if"
            f" {violation.words(self.tipping_point)}."
        )
        if abs(self.tipping_point) > violation.limit:
            text += " That is more than the whole range of the observed outcomes."
        elif self._kind == "missing":
            text += " " + opposite_shifts(self._record.analysis, self._alpha, self._null)
        return words(f"{text.rstrip()} {violation.comparison}".rstrip() + rough)

    def _tipping_table(self) -> Table:
        has_benchmarks = not np.isnan([each.benchmark for each in self._all]).all()

        def row(violation: Violation) -> list[str]:
            tipping = violation.curve.against(self._null).tipping_point(self._alpha)
            cells = [
                violation.label,
                "none" if np.isinf(tipping) else significant(tipping),
            ]
            return cells + [significant(violation.benchmark)] * has_benchmarks

        header = ["", "tipping point"] + ["benchmark"] * has_benchmarks
        return Table("Each by itself", header, list(map(row, self._all)), "lrr"[: len(header)])

    def _document(self) -> Document:
        frame = self.table
        write = column_format(frame["estimate"], frame["se"])
        rows = [
            [f"{value:g}", write(estimate), write(se), *limit_cells(lower, upper, write)]
            for value, estimate, se, lower, upper in frame.itertuples()
        ]
        header = ["value", "estimate", "std err", "lower", "upper"]
        parts: list[Table | str] = [
            verbatim(self.sentence),
            Table(f"Value: {self._chosen.axis}", header, rows, "rrrrr"),
        ]
        if len(self._all) > 1:
            parts.append(self._tipping_table())
        words = Words(self._record.analysis.study)
        title = f"Sensitivity of the Effect: {self._chosen.title}"
        return words.document(Document(title, parts, words.notes(caveats(self._record))))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the effect against the value or, for ``"missing"``, against both arms' values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        analysis = self._record.analysis
        study = analysis.study
        words = Words(study, plain=True)
        span = (min(self._values.min(), 0.0), max(self._values.max(), 0.0))
        span = span if span[0] < span[1] else (-1.0, 1.0)
        if self._kind == "missing" and len(self._all) > 1:
            x, y = (
                words(f"Shortfall of missing outcomes, {study.arm_name(arm)}") for arm in (1, 0)
            )
            return two_way_plot(ax, both_shifts(analysis), span, self._alpha, (x, y), self._null)
        # One column of several never reaches the comparator.
        whole = self._kind == "proxy" and (len(self._all) == 1 or self._chosen not in self._all)
        comparator = self._record.comparator if whole else None
        return curve_plot(
            ax,
            self._chosen.curve,
            span,
            self._alpha,
            {"tipping point": self.tipping_point, "benchmark": self.benchmark},
            (
                words(self._chosen.axis[0].upper() + self._chosen.axis[1:]),
                effect_label([self._record]),
            ),
            None if comparator is None else float(parameters(comparator).values[0]),
            self._null,
        )
