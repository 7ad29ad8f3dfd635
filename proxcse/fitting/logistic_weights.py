"""Weights that suit a logistic chance of treatment, and exist for any data.

Positive weights that balance the arms exactly often do not exist. So a penalised logistic curve
balances what it can, and a linear remainder balances the rest of W and the covariates. With weak
proxies a remainder in Z alone would explode, so it is Fuller's, which then leans on W itself.

The curve is that of ``adaptive.logistic_link``, at a share of one. But it is fitted to all the
rows, since a test in a large study would detect the error of a curve from only some.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from ..adaptive.tuning import TUNING
from ..backends.family import Family, Solutions
from ..backends.fuller import fuller_weights
from ..backends.linear import LinearOperator
from ..core.arrays import FloatArray
from ..core.linalg import solve

# The default's penalty on the slope of a normal column, in rows.
_PENALTY_ROWS = 3.0
# The remainder meets the moments that the curve leaves unmet, so the search need not be exact.
_MOST_STEPS = 12
_SETTLED = 0.01


def logistic_weights(family: Family) -> Solutions:
    """Solve for q0 or q1 on a sample that is not split. The result serves only its own rows.

    The derivative takes the curve as known. Beside exact balance, an error in the curve moves a
    formula only by its product with the outcome's departure from a line.
    """
    operator = LinearOperator(family, within_arm=True)
    curve = _curve(family, operator)[:, None]
    remainder = fuller_weights(family.less(curve), operator, whole=True)
    return replace(remainder, values=curve + remainder.values)


def _curve(family: Family, operator: LinearOperator) -> FloatArray:
    """Return m = low + height expit(b'x), where b minimises |mean of z (S - T m)|^2 + b'Pb."""
    assert family.training
    equation, x, z = family.equation, operator.x, operator.z
    target, acting = family.targets[:, 0], operator.shares * equation.multiplier
    n_rows, arm_share = np.count_nonzero(acting), acting.sum()
    mean = operator.shares @ target / arm_share
    # q0 = 1 / P(arm) exceeds one. q1 exceeds the reference arm's chance of surviving.
    low = equation.weights @ target / family.training.sample.weights.sum()
    height = TUNING.weight_ceiling * np.sqrt(n_rows) * (mean - low)
    if not low < mean < low + height:
        return np.zeros(len(target))
    at_mean = (mean - low) / height
    # P is in the units that the curve has at its mean, and spares the constant.
    steepness = height * at_mean * (1 - at_mean)
    ridge = _PENALTY_ROWS * steepness**2 / n_rows
    penalty = np.append(0.0, np.full(x.size - 1, ridge))
    of_target = z.total(equation.instruments, operator.shares * target)

    def at(slopes: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        p = expit(x.values(equation.inputs, slopes))
        unmet = of_target - z.total(equation.instruments, acting * (low + height * p))
        return float(unmet @ unmet + penalty @ slopes**2), unmet, p

    # In the arm, a member of x has a root mean square of 1 / unit. The first is the constant.
    unit = np.sqrt(arm_share)
    slopes = np.append(logit(at_mean) * unit, np.zeros(x.size - 1))
    loss, unmet, p = at(slopes)
    jacobian = steepness * operator.cross
    for _ in range(_MOST_STEPS):
        # Damping the constant too keeps the step defined if the curve is flat on every row.
        normal = jacobian.T @ jacobian + ridge * np.eye(x.size)
        step = solve(normal, jacobian.T @ unmet - penalty * slopes)
        while (tried := at(slopes + step))[0] > loss and np.linalg.norm(step) > _SETTLED * unit:
            step /= 2
        slopes = slopes + step
        loss, unmet, p = tried
        if np.linalg.norm(step) <= _SETTLED * unit:
            break
        jacobian = operator.product(equation.multiplier * height * p * (1 - p))
    return np.asarray(low + height * p)
