"""From a selection to the trend, and the kernel's coordinates, of one bridge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from .scales import PROGNOSIS, Scale, ScaledColumns
from .terms import Power, Term

# A Gaussian kernel learns little in more dimensions than this, besides the proxies.
_MOST_KERNEL_COVARIATES = 4


@dataclass(frozen=True)
class Standard:
    """A term's centre and unit in a trend.

    In this unit, the term's sum of squares counts the rows that inform its slope: a
    third of them for a normal column, and about those in the level for a rare indicator.
    One penalty then shrinks a slope only as far as it rests on few rows.
    """

    centre: float
    unit: float

    @classmethod
    def of(cls, values: FloatArray) -> Standard:
        """Return the standard of these values. That of a constant maps it to zero."""
        centre = float(values.mean())
        squares = (values - centre) ** 2
        varies = squares.max() > 1e-20
        return cls(centre, float(np.sqrt(squares @ squares / squares.sum())) if varies else np.inf)


@dataclass(frozen=True, eq=False)
class Selection:
    """What was learnt about a sample's columns, which are known by their positions.

    ``trend`` holds every column's line, the ``chosen`` terms of covariates, and any
    squares of the proxies. ``suspected_squares`` need less evidence than those do.
    ``slopes`` define the prognosis, and ``names`` say what was chosen.
    """

    scales: Mapping[int, Scale]
    slopes: Mapping[int, float]
    proxies: frozenset[int]
    trend: Mapping[Term, Standard]
    chosen: tuple[Term, ...]
    suspected_squares: tuple[Power, ...]
    names: tuple[str, ...]

    def expansion(self, columns: Sequence[int]) -> Expansion:
        """Return the expansion of a matrix that holds these columns."""
        available = {*columns, PROGNOSIS}
        covariates = [column for column in columns if column not in self.proxies]
        if len(covariates) >= _MOST_KERNEL_COVARIATES:
            # Only the kernel can fit a product with a proxy, so those come first.
            ranked = sorted(self.chosen, key=lambda term: term in self.trend)
            usable = [term for term in ranked if available | self.proxies >= set(term.columns)]
            used = dict.fromkeys(column for term in usable for column in term.columns)
            covariates = [j for j in used if j not in self.proxies][:_MOST_KERNEL_COVARIATES]
        return Expansion(
            self,
            tuple(columns),
            tuple(term for term in self.trend if available >= set(term.columns)),
            (*(column for column in columns if column in self.proxies), *covariates),
        )


@dataclass(frozen=True, eq=False)
class Expansion:
    """Maps a bridge's inputs, or its instruments, to a trend and to coordinates."""

    selection: Selection
    columns: tuple[int, ...]
    trend: tuple[Term, ...]
    coordinates: tuple[int, ...]

    def __call__(self, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the trend as (term, row), and the coordinates as (coordinate, row)."""
        selection = self.selection
        data = ScaledColumns(
            dict(zip(self.columns, matrix.T, strict=True)), selection.scales, selection.slopes
        )
        lines = data.lines(self.columns, matrix.T)
        # Most terms are a column's line. The others overwrite their rows below.
        position: dict[Term, int] = {Power(column): j for j, column in enumerate(self.columns)}
        trend = lines[[position.get(term, 0) for term in self.trend]]
        for term, values in zip(self.trend, trend, strict=True):
            if term not in position:
                values[:] = term.values(data)
        standards = [selection.trend[term] for term in self.trend]
        trend -= np.array([each.centre for each in standards])[:, None]
        trend /= np.array([each.unit for each in standards])[:, None]
        coordinates = np.array([data.score(column) for column in self.coordinates])
        return trend, coordinates.reshape(len(self.coordinates), len(matrix))
