"""What a fit leaves behind: plain, frozen values that can be pickled and saved.

Results derive every number from these records. Their fields are the saved format,
so a change here needs a new format version and a migration in ``report.storage``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .arrays import Array

PARAMETERS = ("cse", "psi_1", "psi_0", "survival")

# A small table as plain values: {row label: {column label: value}}.
Rows = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Study:
    """The model in words. ``terms`` and ``variables`` are keyed by role."""

    terms: Mapping[str, tuple[str, ...]]
    variables: Mapping[str, tuple[str, ...]]
    labels: tuple[str, str]
    a_d: int
    randomized: bool
    weights: str | None
    groups: str | None
    notes: tuple[str, ...]

    @property
    def outcome(self) -> str:
        """The outcome's term."""
        return self.terms["Y"][0]


@dataclass(frozen=True)
class Method:
    """How the bridges were fitted. ``linear`` names those with a parametric form."""

    backends: Mapping[str, str]
    linear: tuple[str, ...]
    proximal: bool
    n_folds: int
    aggregate: str
    entropy: int


@dataclass(frozen=True, eq=False)
class Covariate:
    """A baseline variable: numbers, or codes into ``levels``."""

    values: Array
    levels: tuple[str, ...] | None


@dataclass(frozen=True, eq=False)
class Units:
    """The analysed rows."""

    reference: Array
    alive: Array
    weights: Array
    groups: Array | None
    covariates: Mapping[str, Covariate]


@dataclass(frozen=True, eq=False)
class Proxies:
    """How W and Z relate. ``points`` is a sample of their adjusted values."""

    strength: Rows
    correlations: Rows
    points: Array


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """Regressions of Y and W from which the weak-proxy set is built."""

    estimate: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """One estimator on one complete data set.

    ``scores`` and ``corrections`` have the axes (repeat, row, score), and
    ``formulas`` has (repeat, formula, score). ``bridges`` are held-out values,
    averaged over repeats. ``refits`` has the axes (resample, formula or robust) and
    holds cse from the refitting bootstrap.
    """

    units: Units
    scores: Array
    corrections: Array | None
    formulas: Array
    bridges: Mapping[str, Array]
    bridge_fit: Rows
    notes: tuple[str, ...]
    proxies: Proxies | None = None
    reduced_form: ReducedForm | None = None
    refits: Array | None = None


@dataclass(frozen=True, eq=False)
class Analysis:
    """One estimator's fits: one per imputation, or a single one."""

    study: Study
    method: Method
    fits: tuple[Fit, ...]
