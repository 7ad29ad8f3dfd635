"""From a selection to the trend, and the kernel's coordinates, of one bridge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import Scaling, symmetric_root
from ..core.sample import BLOCKS, Sample
from .terms.basis_functions import Term
from .terms.scales import ScaledColumns
from .terms.selection import Selection
from .terms.working_columns import some_rows
from .tuning import TUNING


@dataclass(frozen=True, eq=False)
class Expansion:
    """Maps a bridge's inputs, or its instruments, to a trend and to coordinates.

    The trend is ``scaling`` times the ``terms`` less their ``centre``.
    """

    selection: Selection
    positions: tuple[int, ...]
    terms: tuple[Term, ...]
    centre: FloatArray
    scaling: FloatArray
    coordinates: tuple[int, ...]
    # By a matrix's id: that matrix, which thus keeps its id, and its trend and coordinates.
    _kept: dict[int, tuple[FloatArray, FloatArray, FloatArray]] = field(default_factory=dict)

    @classmethod
    def of(cls, selection: Selection, sample: Sample, positions: Sequence[int]) -> Expansion:
        """Return the expansion of a matrix that holds the sample's columns at these positions."""
        blocks = [key for key in BLOCKS if set(sample.positions([key])) & set(positions)]
        columns = selection.columns
        available = {*columns.lines(*blocks), *columns.searched(*blocks), *selection.sums}
        terms = tuple(term for term in selection.trend if available >= set(term.columns))

        defined = sample.alive | ("XT" not in blocks)
        rows = _telling_rows(sample, defined, positions)
        data = selection.scaled(sample.by_position(rows))
        values = np.array([term.values(data) for term in terms]).reshape(len(terms), len(rows))
        return cls(
            selection=selection,
            positions=tuple(positions),
            terms=terms,
            centre=values.mean(axis=1),
            scaling=penalty_scaling(values),
            coordinates=_coordinates(selection, blocks, available),
        )

    def __call__(self, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the trend as (term, row), and the coordinates as (coordinate, row)."""
        if id(matrix) in self._kept:
            return self._kept[id(matrix)][1:]
        data = self._data(matrix)
        values = np.empty((len(self.terms), len(matrix)))
        for term, centre, row in zip(self.terms, self.centre, values, strict=True):
            np.subtract(term.values(data), centre, out=row)
        points = np.array([data.score(column) for column in self.coordinates])
        return self.scaling @ values, points.reshape(len(points), len(matrix))

    def keep(self, matrix: FloatArray, whole: FloatArray, rows: IntArray) -> None:
        """Remember the values on some ``rows`` of a matrix, which are evaluated once for them all.

        Neither matrix may change afterwards.
        """
        if id(whole) not in self._kept:
            self._kept[id(whole)] = whole, *self(whole)
        if id(matrix) not in self._kept:
            trend, points = self(whole)
            self._kept[id(matrix)] = matrix, trend.take(rows, axis=1), points.take(rows, axis=1)

    def terms_of(self, block: str, matrix: FloatArray) -> tuple[list[int], FloatArray]:
        """Return where a proxy's terms stand in the trend, and their values as (term, row)."""
        own = set(self.selection.columns.lines(block))
        positions = [j for j, term in enumerate(self.terms) if own >= set(term.columns)]
        data = self._data(matrix)
        return positions, np.array([self.terms[j].values(data) - self.centre[j] for j in positions])

    def _data(self, matrix: FloatArray) -> ScaledColumns:
        return self.selection.scaled(dict(zip(self.positions, matrix.T, strict=True)))


def penalty_scaling(values: FloatArray) -> FloatArray:
    """Return the map of (term, row) values, once centred, after which one ridge suits them all.

    A ridge on correlated terms would shrink their difference. So they become the uncorrelated
    terms that are nearest to them. Each then gets the unit in which its sum of squares counts
    the rows that inform its slope: a third of them for a normal column, and about those in
    the level for a rare indicator. A slope is thus shrunk only as far as it rests on few rows.
    """
    scaling = Scaling.of(values.T)
    standardised = scaling(values.T).T
    root = symmetric_root(standardised @ standardised.T / values.shape[1])
    squares = (root @ standardised) ** 2
    kurtosis = np.einsum("tr,tr->t", squares, squares) / np.maximum(squares.sum(axis=1), 1.0)
    units = np.sqrt(TUNING.penalty_rows * np.maximum(kurtosis, 1.0))
    return np.asarray(root * scaling.factor / units[:, None])


def _telling_rows(sample: Sample, defined: BoolArray, positions: Sequence[int]) -> IntArray:
    """Return enough of the marked rows, with one of every level however rare."""
    rows = some_rows(sample, defined)
    if len(rows) == defined.sum():
        return rows
    everyone = np.flatnonzero(defined)
    columns = sample.by_position()
    own = (columns[j] if defined.all() else columns[j][everyone] for j in positions)
    return np.union1d(
        rows, everyone[[end for each in own for end in (each.argmin(), each.argmax())]]
    )


def _coordinates(
    selection: Selection, blocks: Sequence[str], available: set[int]
) -> tuple[int, ...]:
    """Return the proxies, and the covariates that modify them or else those of any chosen term."""
    columns = selection.columns
    proxies = set(columns.searched("W", "Z"))
    usable = [term for term in selection.confirmed if available | proxies >= set(term.columns)]
    own = [column for column in columns.coordinates(*blocks) if column in proxies]
    return (*own, *_kernel_covariates(usable, proxies))


def _kernel_covariates(terms: Sequence[Term], proxies: set[int]) -> list[int]:
    # Only the kernel can fit a product with a proxy, and other covariates would blur it.
    modifying = [term for term in terms if not proxies.isdisjoint(term.columns)]
    used = dict.fromkeys(column for term in modifying or terms for column in term.columns)
    return [j for j in used if j not in proxies][: TUNING.most_kernel_covariates]
