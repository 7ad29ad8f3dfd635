"""The working columns: a sample's ingredients, arranged so that each can be tamed by itself.

Taming two nearly equal columns would garble their difference, which may be what confounds.
So a variable that earlier ones nearly determine gives way to its residual, as a later weight
does to its change. Derived columns give way to what the variables leave of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import Scaling, thinned, whitener
from ...core.operations import Operation, weighted_sum
from ...core.sample import BLOCKS, Ingredient, Sample
from ..tuning import TUNING
from .names import Name
from .scales import PROGNOSIS, PROPENSITY, Scale

# Less than this share of a column is the noise of rounding.
_EXACT = 1e-8
# A regression of the search reads at most this many rows and cells, which bounds its time.
_MOST_ROWS = 20_000
_MOST_CELLS = 3_000_000


def some_rows(sample: Sample, mask: BoolArray) -> IntArray:
    """Return the marked rows, or as many of them as a regression needs."""
    rows = np.flatnonzero(mask)
    n_columns = len(sample.column_names(BLOCKS))
    return rows[thinned(len(rows), min(_MOST_ROWS, _MOST_CELLS // n_columns))]


@dataclass(frozen=True, eq=False)
class _Residuals:
    """A linear map from some working columns to others, whose length is cut at ``reach``."""

    inputs: Sequence[int]
    outputs: Sequence[int]
    centre: FloatArray
    slopes: FloatArray  # (output, input)
    reach: float = np.inf

    def __call__(self, values: Mapping[int, FloatArray]) -> FloatArray:
        inputs = np.array([values[column] for column in self.inputs])
        inputs -= self.centre[:, None]
        residuals: FloatArray = self.slopes @ inputs
        if np.isfinite(self.reach):
            residuals /= np.maximum(np.linalg.norm(residuals, axis=0) / self.reach, 1)
        return residuals

    def operations(self, columns: Mapping[int, Operation]) -> list[Operation]:
        """Return the same map as operations."""
        inputs = [columns[column] for column in self.inputs]
        residuals = [weighted_sum(own, inputs, -own @ self.centre) for own in self.slopes]
        if np.isinf(self.reach):
            return residuals
        factor = Operation("shrinkage", tuple(residuals), (np.array([self.reach]),))
        return [Operation("product", (each, factor)) for each in residuals]


class WorkingColumns:
    """The columns that terms are built from, by number, with their ``names`` and ``scales``."""

    def __init__(self, sample: Sample) -> None:
        self._ingredients = sample.ingredients or [
            Ingredient(name, block, {position: 1.0})
            for block in BLOCKS
            for position, name in zip(sample.positions([block]), sample.names[block], strict=True)
        ]
        self._residuals: list[_Residuals] = []
        self._blocks = {j: each.block for j, each in enumerate(self._ingredients)}
        self._derived = {j for j, each in enumerate(self._ingredients) if each.kind == "derived"}
        self._without_line = {
            j for j, each in enumerate(self._ingredients) if each.kind == "redundant"
        }
        self.names = {
            j: Name.of_column(each.name, (factor.code for factor in each.factors))
            for j, each in enumerate(self._ingredients)
        }
        self.names[PROGNOSIS] = Name("prognosis", "prognostic score")
        self.names[PROPENSITY] = Name("propensity", "propensity score")
        self.scales: dict[int, Scale] = {}

        values = self.values(sample.by_position())
        self._add_scales(sample, {j: values[j] for j in values if j not in self._derived})
        variables = {block: self.coordinates(block) for block in BLOCKS}
        for block in BLOCKS:
            given = [] if block == "X0" else variables["X0"]
            rows = some_rows(sample, sample.alive | (block != "XT"))
            ordinary = self._ordinary(values, given + variables[block], rows)
            self._replace_collinear(values, given, variables[block], ordinary)
            self._reduce_derived(values, block, given + variables[block], ordinary)
        # A block's derived columns read those of the baseline, so the baseline's go last.
        self._residuals.sort(key=lambda each: self._blocks[each.outputs[0]] == "X0")
        if self._residuals:
            values = self.values(sample.by_position())
            self._add_scales(sample, {j: values[j] for j in values if j not in self.scales})

    def values(self, typed: Mapping[int, FloatArray]) -> dict[int, FloatArray]:
        """Return the working columns that these of the formula's, by position, determine."""
        values = {
            j: each.values(typed)
            for j, each in enumerate(self._ingredients)
            if typed.keys() >= each.slopes.keys()
        }
        for residuals in self._residuals:
            if values.keys() >= set(residuals.inputs):
                values |= zip(residuals.outputs, residuals(values), strict=True)
        return values

    def operations(self, typed: Mapping[int, Operation]) -> dict[int, Operation]:
        """Return the same as operations, which results keep."""
        found = {
            j: each.operation(typed)
            for j, each in enumerate(self._ingredients)
            if typed.keys() >= each.slopes.keys()
        }
        for residuals in self._residuals:
            if found.keys() >= set(residuals.inputs):
                found |= zip(residuals.outputs, residuals.operations(found), strict=True)
        return found

    def ingredients(self, columns: Iterable[int]) -> list[Ingredient]:
        """Return what these working columns are computed from."""
        inputs = {j: each.inputs for each in self._residuals for j in each.outputs}
        read = {j for column in columns for j in inputs.get(column, [column])}
        return [self._ingredients[j] for j in sorted(read)]

    def lines(self, *blocks: str) -> list[int]:
        """Return the columns of a trend, which span what the formula's own columns do."""
        return [j for j in self._of(blocks) if j not in self._without_line]

    def searched(self, *blocks: str) -> list[int]:
        """Return the columns in which curves and products are sought."""
        return [j for j in self._of(blocks) if j not in self._derived]

    def coordinates(self, *blocks: str) -> list[int]:
        """Return the fewest columns of which all the others are functions."""
        return [j for j in self.lines(*blocks) if j not in self._derived]

    def is_plain(self, block: str) -> bool:
        """Say whether a block holds its variables and nothing else."""
        return all(self._blocks[each.outputs[0]] != block for each in self._residuals)

    def _of(self, blocks: Sequence[str]) -> list[int]:
        return [j for block in blocks for j, owner in self._blocks.items() if owner == block]

    def _add_scales(self, sample: Sample, values: Mapping[int, FloatArray]) -> None:
        def scale(column: int) -> Scale:
            own = values[column][sample.alive] if self._blocks[column] == "XT" else values[column]
            # Derived columns have been tamed together.
            return Scale.untamed(own) if column in self._derived else Scale.of(own)

        self.scales |= zip(values, map(scale, values), strict=True)

    def _ordinary(
        self, values: Mapping[int, FloatArray], columns: Sequence[int], rows: IntArray
    ) -> IntArray:
        """Return the rows within every fence, if they suffice. One typo can hide a correlation."""
        inside = np.ones(len(rows), dtype=bool)
        for column in columns:
            scale, own = self.scales[column], values[column][rows]
            inside &= (scale.low_fence <= own) & (own <= scale.high_fence)
        return rows[inside] if inside.sum() > 2 * len(columns) else rows

    def _replace_collinear(
        self, values: Mapping[int, FloatArray], given: list[int], own: list[int], rows: IntArray
    ) -> None:
        """Add the residual of each of a block's variables that earlier ones nearly determine."""
        # An indicator is never tamed, and so needs no residual.
        graded = [j for j in own if self.scales[j].n_distinct > 2]
        inputs = given + [j for j in own if j not in graded] + graded
        if not graded or not 1 < len(inputs) < len(rows) / 2:
            return
        columns = np.array([values[j][rows] for j in inputs]).T
        scaling = Scaling.of(columns)
        columns = scaling(columns)
        # Row k of the root holds the regression of input k on those before it.
        root = whitener(columns.T)
        left = np.diag(root) ** -2 / (len(rows) - 1 - np.arange(len(inputs)))
        collinear = [
            k
            for k, column in enumerate(inputs)
            if column in graded and _EXACT < left[k] < 1 - TUNING.collinear_above
        ]
        if not collinear:
            return
        outputs = range(len(self._blocks), len(self._blocks) + len(collinear))
        for k, output in zip(collinear, outputs, strict=True):
            self._without_line.add(inputs[k])
            self._blocks[output] = self._blocks[inputs[k]]
            name = self.names[inputs[k]].within("residual({})", "{} net of related covariates")
            self.names[output] = replace(name, is_residual=True)
        slopes = root[collinear] * scaling.factor * np.sqrt(len(rows))
        self._residuals.append(_Residuals(inputs, outputs, scaling.centre, slopes))

    def _reduce_derived(
        self, values: Mapping[int, FloatArray], block: str, variables: list[int], rows: IntArray
    ) -> None:
        """Leave of a block's derived columns only their span, less that of the variables.

        Other rows are cut to the length of the longest ordinary one, in whatever direction,
        since taming them column by column would depend on how they were written.
        """
        own = [j for j in self._of([block]) if j in self._derived]
        if not own:
            return
        earlier = [j for j in self._of(["X0"]) if j in self._derived and j not in own]
        inputs = variables + earlier + own
        columns = np.array([values[j][rows] for j in inputs]).T
        scaling = Scaling.of(columns)
        # A column that is constant on the ordinary rows may vary on the others.
        factor = np.where(scaling.factor > 0, scaling.factor, 1.0)
        columns = scaling(columns)
        # A QR factor keeps the digits that a square of calendar years needs.
        padded = np.vstack([columns, _EXACT * np.sqrt(len(rows)) * np.eye(len(inputs))])
        root = np.linalg.inv(np.linalg.qr(padded, mode="r")).T[-len(own) :] * np.sqrt(len(rows))
        residuals = columns @ root.T
        lengths = np.linalg.norm(residuals, axis=1)
        # These axes of the fourth moments are the same for any way of writing the span.
        root = np.linalg.eigh((residuals.T * lengths**2) @ residuals)[1].T @ root
        nearest = np.abs(root[:, -len(own) :]).argmax(axis=1)
        self.names |= zip(own, [self.names[own[k]] for k in nearest], strict=True)
        reach = max(float(lengths.max()), 1.0)
        self._residuals.append(_Residuals(inputs, own, scaling.centre, root * factor, reach))
