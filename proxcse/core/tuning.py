"""Every number of the default estimator that theory does not fix, each with its reason.

``tests/benchmarks/ablation.py`` switches off each rule in turn, and the manual's page on
accuracy has what is lost. Tolerances for rounding, and limits on memory, stay with their code.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The default's settings. They are not options: users cannot change them."""

    fence_sds: float = 3.0
    rows_beyond_a_fence: float = 0.2
    tail_unit: float = 1 / 12
    skewed_below: float = 0.97
    fewest_scored_values: int = 6
    collinear_above: float = 0.9
    fewest_prognosis_columns: float = 3

    coarse_groups: int = 7
    fine_groups: int = 41
    knot_groups: int = 11
    cuts_near_a_step: int = 24
    fewest_bent_values: int = 6

    rounds: int = 5
    screened_products: int = 30
    shortlisted_columns: int = 5
    checked_leaders: int = 8
    most_columns_in_a_term: int = 3
    promising: float = 0.5
    shares: tuple[float, float, float] = (0.4, 0.3, 0.3)
    chances_per_column: tuple[float, float] = (2, 12)
    largest_level: float = 0.01
    survivors_per_false_term: float = 3000
    false_terms: tuple[float, float] = (0.05, 1.0)
    baseline_share_of_false_terms: float = 0.25
    survivors_per_term: int = 6
    most_terms: int = 40
    largest_own_leverage: float = 0.5
    squares_pvalue: float = 1e-4
    suspected_squares_pvalue: float = 0.01

    penalty_rows: float = 1.0
    proxy_penalty: float = 1 / 3

    most_kernel_covariates: int = 4
    landmarks_per_coordinate: int = 12
    metric_penalty: float = 0.01
    kernel_gains: tuple[float, float] = (4.0, 10.0)
    narrow_handicap: float = 2.0
    negligible_risk: float = 1.0
    noise_share: float = 0.1


TUNING = Tuning()
