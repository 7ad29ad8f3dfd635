"""The training sets of a split: the rows on which the bridges are fitted, fold by fold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from .arrays import BoolArray, FloatArray, IntArray, Positions
from .bridges import row_sets
from .sample import Sample

_Known = TypeVar("_Known")


class Workspace:
    """What has been worked out for a training set, by type, so that it is done only once."""

    def __init__(self, *known: object) -> None:
        self._by_type: dict[type, Any] = {type(each): each for each in known}

    def get(self, kind: type[_Known], work_out: Callable[[], _Known]) -> _Known:
        """Return the value of this type, which is worked out if there is none yet."""
        if kind not in self._by_type:
            self._by_type[kind] = work_out()
        return cast(_Known, self._by_type[kind])


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """A sample less the rows of one ``fold``, or the whole of it if there is only one.

    Row sets are named as in ``core.bridges.row_sets``.
    """

    sample: Sample
    folds: IntArray
    fold: int
    workspace: Workspace
    # By blocks and row set. All the training sets of a split share these.
    gathered: dict[tuple[tuple[str, ...], str], FloatArray] = field(default_factory=dict)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the sample is not split."""
        return not self.folds.any()

    @cached_property
    def scored(self) -> BoolArray:
        """The rows whose scores read the bridges that are fitted here."""
        return np.asarray(self.folds == self.fold)

    @cached_property
    def trained(self) -> BoolArray:
        """The rows on which they are fitted."""
        return self.scored if self.is_whole else ~self.scored

    @cached_property
    def masks(self) -> dict[str, BoolArray]:
        """The row sets of the whole sample."""
        return row_sets(self.sample)

    def own_sample(self) -> Sample:
        """Return the trained rows as a sample."""
        if self.is_whole:
            return self.sample
        rows, groups = np.flatnonzero(self.trained), self.sample.groups
        return self.sample.take(rows, None if groups is None else groups[rows])

    def with_outcome(self, outcome: FloatArray) -> TrainingSet:
        """Return the same rows and columns with another outcome."""
        return replace(self, sample=replace(self.sample, outcome=outcome))

    def with_arms_exchanged(self) -> TrainingSet:
        """Return the same rows and columns with the other arm as the reference."""
        exchanged = replace(self.sample, reference=~self.sample.reference)
        return replace(self, sample=exchanged, gathered={})

    def present(self, blocks: tuple[str, ...]) -> tuple[str, ...]:
        """Leave out an empty XT, so that bridges with the same columns share their work."""
        return blocks if self.sample.names["XT"] else tuple(key for key in blocks if key != "XT")

    def columns(self, blocks: tuple[str, ...], row_set: str, only_trained: bool) -> FloatArray:
        """Return some blocks on a row set, as a matrix that cannot be changed."""
        key, is_shared = (self.present(blocks), row_set), self.is_whole or not only_trained
        if is_shared and key in self.gathered:
            return self.gathered[key]
        mask = self.masks[row_set] if is_shared else self.masks[row_set] & self.trained
        matrix = self.sample.columns(key[0], as_positions(mask))
        matrix.flags.writeable = False
        if is_shared:
            self.gathered[key] = matrix
        return matrix


def as_positions(mask: BoolArray) -> Positions:
    """Return the marked rows. If they are all, indexing with the result makes no copy."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def training_sets(
    sample: Sample, folds: IntArray, workspace: Workspace | None = None
) -> list[TrainingSet]:
    """Return each fold's. What is known of the whole sample serves only if that is not split."""
    first = TrainingSet(sample, folds, 0, workspace or Workspace())
    if first.is_whole:
        return [first]
    return [replace(first, fold=fold, workspace=Workspace()) for fold in range(folds.max() + 1)]
