"""The public backend protocol: one conditional moment equation in, one predictor out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..core.arrays import FloatArray, IntArray

Predictor = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation ``E[target - multiplier * f(inputs) | instruments] = 0``.

    Attributes
    ----------
    inputs : ndarray, shape (n, p)
        The arguments of ``f``, unscaled and without a constant column.
    instruments : ndarray, shape (n, q)
        The conditioning variables. They equal ``inputs`` for the comparator.
    target : ndarray, shape (n,)
        S in the manual's table of bridges.
    multiplier : ndarray, shape (n,)
        T in that table: zeros and ones.
    weights : ndarray, shape (n,)
        Positive row weights; ones if the model has none.
    groups : ndarray of int, shape (n,), optional
        Rows with one code are dependent. Keep them together when cross-validating.
    input_names, instrument_names : tuple of str
        Column names, for messages.
    floor : float, optional
        A known lower bound of the solution, where there is one.
    """

    inputs: FloatArray
    instruments: FloatArray
    target: FloatArray
    multiplier: FloatArray
    weights: FloatArray
    groups: IntArray | None = None
    input_names: tuple[str, ...] = ()
    instrument_names: tuple[str, ...] = ()
    floor: float | None = None


class Backend(ABC):
    """Base class of bridge estimators. A subclass defines :meth:`solve`.

    Attributes
    ----------
    default_folds, default_repeats : int
        What ``fit`` uses when ``n_folds`` or ``n_repeats`` is not given. The
        kernel backends use them only when asked to split, or if a subclass sets them.
    """

    default_folds: ClassVar[int] = 5
    default_repeats: ClassVar[int] = 5

    @abstractmethod
    def solve(self, equation: Equation, rng: np.random.Generator) -> Predictor:
        """Estimate the function that solves an equation.

        Parameters
        ----------
        equation : Equation
            The training rows. Its arrays must not be changed.
        rng : numpy.random.Generator
            The only source of randomness that keeps a fit reproducible.

        Returns
        -------
        callable
            Maps an array with the columns of ``equation.inputs`` to one value
            per row.
        """
