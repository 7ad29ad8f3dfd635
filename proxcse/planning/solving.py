"""Finding the size, or the effect, at which a study has a given power."""

from __future__ import annotations

from bisect import bisect_left

from .pilot import Pilot
from .planned_test import PlannedTest
from .planned_trial import PlannedTrial

SIZES = range(20, 10_000_001)
# In standard errors. An effect that is missed even here is missed by unbounded intervals.
_FURTHEST = 50
_N_HALVINGS = 26


def needed_size(study: PlannedTrial | Pilot, effect: float, power: float, test: PlannedTest) -> int:
    """Return the least number of patients that has the power."""
    if test.alternative != "two-sided" and not test.is_true_of(effect):
        raise ValueError(
            f"No study has that power to show that the effect {test.claim}, since effect={effect:g}"
            " is not. Give the true effect that you expect as effect=, and the margin as null=."
            " For non-inferiority, the margin is negative with alternative='greater' if higher"
            " outcomes are better, and positive with alternative='less' if lower ones are."
        )
    position = bisect_left(SIZES, power, key=lambda n: study.power(n, effect, test))
    if position == len(SIZES):
        raise ValueError(
            f"No study of up to {SIZES[-1]:,} has that power to tell an effect of {effect:g} from"
            f" {test.null:g}. Check that the effect is in the outcome's units. For non-inferiority,"
            " give the margin as null=."
        )
    return SIZES[position]


def detectable_effect(
    study: PlannedTrial | Pilot, n: int, power: float, test: PlannedTest
) -> float:
    """Return the effect nearest to the null that has the power: above it, if two-sided."""
    near, far = test.null, test.null + test.sides[0] * _FURTHEST * study.se(n)
    most = study.power(n, far, test)
    if most < power:
        raise ValueError(
            f"With {n:,} patients the proxies are so weak that the interval is too often unbounded"
            f" for that power. Even an effect of {far:.3g} has a power of {most:.3f}. Give a larger"
            " n= or a lower power=, or choose proxies that are more closely related."
        )
    # A trial's power rises in small steps, so keep the end that has enough of it.
    for _ in range(_N_HALVINGS):
        middle = (near + far) / 2
        if study.power(n, middle, test) < power:
            near = middle
        else:
            far = middle
    return far
