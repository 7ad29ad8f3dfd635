"""Every number of the default estimator that theory does not fix, each with its reason.

``tests/benchmarks/ablation.py`` switches off each rule in turn, and shows what is lost.
Tolerances for rounding, and limits on memory, stay with their code.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The default's settings. They are not options: users cannot change them."""

    # Scales

    # A mistyped cell would take over its slope, so a column is tamed beyond two fences. They
    # lie at least this many SDs from the median, which leaves a normal column nearly whole.
    fence_sds: float = 3.0
    # At most this multiple of root N rows lie beyond a fence, so a real tail keeps its shape.
    rows_beyond_a_fence: float = 0.2
    # Beyond a fence the scale is a logarithm, whose unit is this share of the distance to the
    # median. Unlike a cut, that keeps the values apart, which imputation needs of its donors.
    tail_unit: float = 1 / 12
    # A column that correlates less than this with its normal scores is skewed. A lab value
    # often acts through its logarithm, which the scores resemble.
    skewed_below: float = 0.97
    # A variable gives way to its residual if earlier ones explain more than this share of it.
    # Otherwise a curve in their difference is missed, and a typo can take that difference over.
    collinear_above: float = 0.7
    # A curve in the prognosis stands for a link function. With fewer columns than this, their
    # own squares and product do as well.
    fewest_prognosis_columns: int = 3
    # A propensity score is not offered if one covariate explains more than this share of it. Its
    # curves would pass for that covariate's own, which are sharper and easier to name.
    propensity_repeats_above: float = 0.9

    # The search

    # Steps are screened between this many groups of equal size, and then, for the leading
    # columns, between finer ones and near the best cut. A misplaced cut biases a large study.
    coarse_groups: int = 7
    fine_groups: int = 41
    cuts_near_a_step: int = 24
    # Hinges have knots between this many groups. They follow a steep tail better than powers do.
    knot_groups: int = 11
    # A false term costs about ten rows' worth of precision, so more rows can afford more of
    # them, up to one.
    survivors_per_false_term: float = 3000
    # Clusters count in place of rows, or copying the rows would bring false terms. But a few
    # large sites still hold much evidence on terms that vary within them.
    few_clusters_count_as: int = 150
    # Bonferroni's count of each column's tests. Neighbouring cuts are nearly the same test.
    powers_per_column: int = 2
    cuts_per_column: int = 12
    # A leader that fails the sandwich test must not hide those behind it.
    checked_leaders: int = 8
    # A row or cluster with more than this share of a term has no residual to test it by.
    largest_own_leverage: float = 0.5
    # Later rounds multiply the terms found so far, as for a curve in a subgroup.
    rounds: int = 5
    most_columns_in_a_term: int = 3
    # These bound the time, and are seldom reached.
    screened_products: int = 30
    shortlisted_columns: int = 5
    most_terms: int = 40
    # A large study has rows that the search never read. A term must reach this p-value on them to
    # bring its covariates into the kernel, where a false one would double the fit's time.
    confirming_pvalue: float = 0.05
    # The weak-proxy set takes the proxies' squares at this p-value. They are weak instruments
    # for each other, and can leave it unbounded, but without them a curve biases it.
    squares_pvalue: float = 0.01

    # The bridges

    # The penalty on each slope of the trend, in rows. It halves a slope that rests on one row,
    # and keeps proxies of several items from exploding.
    penalty_rows: float = 1.0
    # A Gaussian kernel learns little in more dimensions than this, besides the proxies.
    most_kernel_covariates: int = 4
    # More centres would take time, and change nothing.
    centres_per_coordinate: int = 12
    # Risks weigh the moments as an adversary this free would. The kernel's own weights would
    # hide the misfit that it is there to mend.
    metric_penalty: float = 0.01
    # Weak instruments let a bridge swing far for a small gain in fit, and the estimate swings
    # with it. So a risk also counts this share of the variance of the bridge's own values.
    noise_share: float = 0.1
    # The kernel part is phased in as its gain in risk rises to this many variances of a moment.
    # A sharp threshold would let one row move the estimate by switching it on.
    full_kernel_gain: float = 20.0
    # A logistic link has no more parameters than the line, so the line must earn its place. It
    # takes over as it lowers a chi-square of misfit by these amounts.
    link_yields_between: tuple[float, float] = (2.0, 4.0)
    # The weights' links are phased in as that chi-square, on two degrees of freedom, rises between
    # these values for h1. Beside a sound h1 they would only add noise.
    doubt_rises_between: tuple[float, float] = (1.0, 5.0)
    # The outcome's link fades out as its mean moves between these numbers of SDs from the nearer
    # end of its range. Further in, the ends bend nothing. Weak proxies can still swing the line
    # past them, and a link would then give Y and Y - W different effects.
    link_fades_between: tuple[float, float] = (1.5, 2.0)
    # It is phased in as the line predicts impossible outcomes for these shares of the rows. A
    # skewed W, such as last year's cost, has the outcome's shape, and its exponential explodes.
    link_rises_between: tuple[float, float] = (0.01, 0.05)
    # The largest cost seen is no ceiling, and a curve that levels off there is biased. If this many
    # outcomes at the far end span a share t of the range, it moves out by tail_reach t^2 ranges.
    tail_outcomes: int = 5
    tail_reach: float = 20.0
    # A weight's link levels off at this multiple of root N times its mean height above its floor.
    # An exponential can explode in a small study, and a fixed ceiling would bias a large one.
    weight_ceiling: float = 2.5


TUNING = Tuning()
