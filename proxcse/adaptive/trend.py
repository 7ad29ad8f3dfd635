"""From a selection to the trend, and the kernel's coordinates, of one bridge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray, Positions
from ..core.linalg import Scaling, on_rows, symmetric_root
from ..core.sample import BLOCKS, Sample
from .terms.basis_functions import Term
from .terms.scales import ScaledColumns
from .terms.selection import Selection
from .terms.working_columns import some_rows
from .tuning import TUNING

# A trend as (term, row), with the constant first, and the coordinates as (coordinate, row).
TrendValues = tuple[FloatArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Trend:
    """Maps a bridge's inputs, or its instruments, to a trend and to the kernel's coordinates.

    The trend is a constant, and ``scaling`` times the ``terms`` less their ``centre``.
    """

    selection: Selection
    positions: tuple[int, ...]
    terms: tuple[Term, ...]
    centre: FloatArray
    scaling: FloatArray
    coordinates: tuple[int, ...]

    @classmethod
    def of(
        cls,
        selection: Selection,
        sample: Sample,
        positions: Sequence[int],
        everyone: ScaledColumns | None = None,
    ) -> Trend:
        """Return the trend of a matrix that holds the sample's columns at these positions.

        The working columns of ``everyone`` may be at hand.
        """
        blocks = [key for key in BLOCKS if set(sample.positions([key])) & set(positions)]
        columns = selection.columns
        available = {*columns.lines(*blocks), *columns.searched(*blocks), *selection.sums}
        terms = tuple(term for term in selection.trend if available >= set(term.columns))

        defined = sample.alive | ("XT" not in blocks)
        rows = _telling_rows(sample, defined, positions)
        if everyone is None or len(rows) < len(sample):
            everyone = selection.scaled(sample.by_position(rows))
        values = np.array([term.values(everyone) for term in terms]).reshape(len(terms), len(rows))
        return cls(
            selection=selection,
            positions=tuple(positions),
            terms=terms,
            centre=values.mean(axis=1),
            scaling=penalty_scaling(values),
            coordinates=_coordinates(selection, blocks, available),
        )

    @property
    def size(self) -> int:
        """The number of its columns, the constant included."""
        return 1 + len(self.terms)

    def __call__(self, matrix: FloatArray) -> TrendValues:
        return self.of_scaled(self._scaled(matrix), len(matrix))

    def of_scaled(self, data: ScaledColumns, n_rows: int) -> TrendValues:
        """Return the values on the rows of some working columns."""
        values, trend = np.empty((len(self.terms), n_rows)), np.empty((self.size, n_rows))
        for term, centre, row in zip(self.terms, self.centre, values, strict=True):
            np.subtract(term.values(data), centre, out=row)
        trend[0] = 1.0
        np.matmul(self.scaling, values, out=trend[1:])
        points = np.array([data.score(column) for column in self.coordinates])
        return trend, points.reshape(len(points), n_rows)

    def terms_of(self, block: str, matrix: FloatArray) -> tuple[list[int], FloatArray]:
        """Return where a proxy's terms stand among the terms, and their values as (term, row)."""
        own = set(self.selection.columns.lines(block))
        positions = [j for j, term in enumerate(self.terms) if own >= set(term.columns)]
        data = self._scaled(matrix)
        return positions, np.array([self.terms[j].values(data) - self.centre[j] for j in positions])

    def _scaled(self, matrix: FloatArray) -> ScaledColumns:
        return self.selection.scaled(dict(zip(self.positions, matrix.T, strict=True)))


@dataclass(frozen=True, eq=False)
class TrendRows:
    """A trend on the rows of fixed ``columns``. Its values are ``kept``, or computed when asked."""

    trend: Trend
    columns: FloatArray
    kept: TrendValues | None = None

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, rows: Positions) -> TrendValues:
        if self.kept is None:
            return self.trend(self.columns[rows])
        return on_rows(self.kept[0], rows), on_rows(self.kept[1], rows)

    def points(self, rows: IntArray) -> FloatArray:
        """Return the coordinates alone."""
        return self[rows][1] if self.kept is None else on_rows(self.kept[1], rows)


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
    """Return the proxies, and the covariates that modify them or else those of any chosen term.

    Without a search to say which covariates matter, all are taken.
    """
    columns = selection.columns
    if not selection.is_searched:
        return tuple(columns.coordinates(*blocks))
    proxies = set(columns.searched("W", "Z"))
    usable = [term for term in selection.confirmed if available | proxies >= set(term.columns)]
    own = [column for column in columns.coordinates(*blocks) if column in proxies]
    return (*own, *_kernel_covariates(usable, proxies))


def _kernel_covariates(terms: Sequence[Term], proxies: set[int]) -> list[int]:
    # Only the kernel can fit a product with a proxy, and other covariates would blur it.
    modifying = [term for term in terms if not proxies.isdisjoint(term.columns)]
    used = dict.fromkeys(column for term in modifying or terms for column in term.columns)
    return [j for j in used if j not in proxies][: TUNING.most_kernel_covariates]
