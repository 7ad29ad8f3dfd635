"""Parametric bridges, linear in the formula's columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtrc

from ..core.arrays import BoolArray, FloatArray
from ..core.linalg import Basis, covariance_of_sum
from ..core.options import check_choice
from .protocol import Equation, Family, FamilyBackend, MemberError, Solution, Solutions

_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-10
_WORST_CONDITION = 1e12
_LARGEST_INDEX = 50.0


@dataclass(frozen=True)
class Linear(FamilyBackend):
    """Bridges that are linear in the columns of the formula.

    Splines and interactions come from the formula. The sample is not split by
    default, and standard errors come from the stacked estimating equations, so they
    hold when only one sufficient set of bridges is right. A bridge with more
    instruments than inputs is fitted by two-stage least squares; one with fewer
    takes the solution of least mean square.

    Parameters
    ----------
    treatment_link : {"identity", "exp"}
        With ``"exp"``, ``q0 = 1 + exp(.)`` and ``q1 = exp(.)``, which keeps the
        weights positive. These equations can lack a solution, which is an error.
    """

    treatment_link: str = "identity"

    default_folds: ClassVar[int] = 1
    default_repeats: ClassVar[int] = 1
    _linear: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("treatment_link", self.treatment_link, ("identity", "exp"))

    def _name(self) -> str:
        return "linear" if self.treatment_link == "identity" else "linear-exp"

    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        floor = family.shared.floor if self.treatment_link == "exp" else None
        systems = []
        for k in range(family.targets.shape[1]):
            operator = _Operator(family.shared, family.omitted != k)
            systems.append([_System(operator, target, floor) for target in family.targets[:, k].T])
            for j, system in enumerate(systems[-1]):
                if not system.solve():
                    raise MemberError(_SINGULAR if floor is None else _DIVERGED, k, j)
        members = [[system.solution() for system in row] for row in systems]
        return Solutions(members, None, partial(_sensitivities, systems))


_SINGULAR = (
    "W and Z have no linear relation given the covariates on these rows, so the equation has no "
    "unique solution. Use fewer proxy columns, other proxies, or the default backend"
)
_DIVERGED = (
    "the exponential bridge did not converge, which usually means that no positive weights "
    "balance the arms. Use treatment_link='identity' or fewer columns"
)


def _sensitivities(
    systems: list[list[_System]], inputs: FloatArray, js: list[int], pulls: FloatArray
) -> tuple[FloatArray, FloatArray | None]:
    shape = (len(systems[0][0].target), *pulls.shape[1:])
    by_target = np.empty(shape, order="F")
    remainder = None
    for k, c in np.ndindex(pulls.shape[1:]):
        by_target[:, k, c], rest = systems[k][js[c]].sensitivity(inputs, pulls[:, k, c])
        if rest is not None:
            remainder = np.zeros(shape, order="F") if remainder is None else remainder
            remainder[:, k, c] = rest
    return by_target, remainder


def _link(index: FloatArray, floor: float | None) -> tuple[FloatArray, FloatArray | float]:
    """Return the bridge's values and their derivative in the linear index."""
    if floor is None:
        return index, 1.0
    slope = np.exp(np.minimum(index, _LARGEST_INDEX))
    return floor + slope, slope


def _predict(basis: Basis, beta: FloatArray, floor: float | None, inputs: FloatArray) -> FloatArray:
    return _link(basis.values(inputs, beta), floor)[0]


class _Operator:
    """Orthonormal bases x and z of the inputs and instruments on the training rows."""

    def __init__(self, equation: Equation, training: BoolArray) -> None:
        self.equation = equation
        self.total_weight = float(equation.weights @ training)
        self.shares = equation.weights * training / self.total_weight
        self.x = Basis.of(equation.inputs, self.shares * equation.multiplier)
        if equation.instruments is equation.inputs and equation.multiplier.all():
            self.z = self.x
            self.cross = np.eye(self.x.rotation.shape[1])
        else:
            self.z = Basis.of(equation.instruments, self.shares)
            self.cross = self.product(equation.multiplier)

    def product(self, factor: FloatArray) -> FloatArray:
        """Return the mean of ``factor * z x'``."""
        equation = self.equation
        return self.z.product(equation.instruments, self.shares * factor, self.x, equation.inputs)

    def notes(self) -> tuple[str, ...]:
        """Name the columns that the bases leave out."""
        pairs = ((self.equation.input_names, self.x), (self.equation.instrument_names, self.z))
        dropped = (
            n
            for names, basis in pairs
            for n, kept in zip(names, basis.kept, strict=False)
            if not kept
        )
        return tuple(
            f"{name} is constant or a combination of other columns on the rows used, and was"
            " dropped"
            for name in dict.fromkeys(dropped)
        )


class _System:
    """One bridge as a just-identified system in its coefficients beta and a dual nu.

    With r = S - T f and u = z'nu, the row-wise equations are ``x * first = 0`` and
    ``z * second = 0``, where (first, second) is

    * (T f' u, r - u) with at least as many instruments: two-stage least squares;
    * (T (x'beta - u), r) with fewer: the solution of least mean square.

    Stacking nu keeps the standard errors valid when the bridge is misspecified.
    """

    def __init__(self, operator: _Operator, target: FloatArray, floor: float | None) -> None:
        self.operator = operator
        self.target = target
        self.floor = floor
        self.n_instruments, self.n_inputs = operator.cross.shape
        self.surplus = self.n_instruments - self.n_inputs
        self.theta: FloatArray = np.zeros(self.n_inputs + self.n_instruments)

    def solve(self) -> bool:
        """Find the coefficients, and say whether that succeeded."""
        if self.floor is not None:
            return self._newton()
        operator = self.operator
        self.jacobian = self._jacobian(operator.cross, 0.0)
        if not np.linalg.cond(self.jacobian) < _WORST_CONDITION:
            return False
        moments = operator.z.total(operator.equation.instruments, operator.shares * self.target)
        right_side = np.append(np.zeros(self.n_inputs), -moments)
        self.theta = np.asarray(np.linalg.solve(self.jacobian, right_side), dtype=float)
        return True

    def _newton(self) -> bool:
        operator = self.operator
        inputs = self.operator.equation.inputs
        equations = self._equations(self.theta)
        for _ in range(_NEWTON_STEPS):
            first, _, slope = self._terms(self.theta)
            curvature = operator.x.product(inputs, operator.shares * first, operator.x, inputs)
            self.jacobian = self._jacobian(operator.product(slope), curvature)
            if not np.linalg.cond(self.jacobian) < _WORST_CONDITION:
                return False
            if np.linalg.norm(equations) < _NEWTON_TOLERANCE:
                return True
            step = np.linalg.solve(self.jacobian, -equations)
            for trial in (self.theta + step / 2**halvings for halvings in range(30)):
                reached = self._equations(trial)
                if np.linalg.norm(reached) < np.linalg.norm(equations):
                    self.theta = trial
                    equations = reached
                    break
            else:
                return False
        return False

    def _terms(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return ``first``, ``second - r`` and T f', row by row."""
        operator = self.operator
        equation = self.operator.equation
        index = operator.x.values(equation.inputs, theta[: self.n_inputs])
        dual = operator.z.values(equation.instruments, theta[self.n_inputs :])
        slope = equation.multiplier * _link(index, self.floor)[1]
        if self.surplus >= 0:
            return slope * dual, -dual, slope
        return equation.multiplier * (index - dual), np.zeros(len(dual)), slope

    def _residuals(self, theta: FloatArray) -> FloatArray:
        equation = self.operator.equation
        fitted = _predict(self.operator.x, theta[: self.n_inputs], self.floor, equation.inputs)
        residuals: FloatArray = self.target - equation.multiplier * fitted
        return residuals

    def _equations(self, theta: FloatArray) -> FloatArray:
        operator = self.operator
        (first, shift, _) = self._terms(theta)
        return np.append(
            operator.x.total(operator.equation.inputs, operator.shares * first),
            operator.z.total(
                operator.equation.instruments, operator.shares * (self._residuals(theta) + shift)
            ),
        )

    def _jacobian(self, cross: FloatArray, curvature: FloatArray | float) -> FloatArray:
        of_x = np.eye(self.n_inputs)
        of_z = np.eye(self.n_instruments)
        if self.surplus < 0:
            return np.block([[of_x, -self.operator.cross.T], [-cross, 0 * of_z]])
        return np.block([[0 * of_x + curvature, cross.T], [-cross, -of_z]])

    def sensitivity(
        self, inputs: FloatArray, pull: FloatArray
    ) -> tuple[FloatArray, FloatArray | None]:
        """Differentiate ``pull @ f(inputs)`` as :class:`Solutions` describes."""
        operator = self.operator
        equation = self.operator.equation
        if self.floor is not None:
            pull = (
                pull * _link(operator.x.values(inputs, self.theta[: self.n_inputs]), self.floor)[1]
            )
        gradient = np.append(operator.x.total(inputs, pull), np.zeros(self.n_instruments))
        adjoint = np.linalg.solve(self.jacobian.T, -gradient) / operator.total_weight
        by_z = operator.z.values(equation.instruments, adjoint[self.n_inputs :])
        if self.surplus == 0:
            return by_z, None
        first, shift, _ = self._terms(self.theta)
        return (
            by_z,
            operator.x.values(equation.inputs, adjoint[: self.n_inputs]) * first + by_z * shift,
        )

    def solution(self) -> Solution:
        """Return the predictor, with Hansen's J where there are moments to spare."""
        details: dict[str, Any] = {
            "coefficients": self.n_inputs,
            "surplus_instruments": self.surplus,
        }
        if self.surplus > 0 and np.ptp(self.target) + np.ptp(self.operator.equation.multiplier) > 0:
            statistic = self._hansen_j()
            details |= {
                "hansen_j": statistic,
                "hansen_pvalue": float(chdtrc(self.surplus, statistic)),
            }
        predict = partial(_predict, self.operator.x, self.theta[: self.n_inputs], self.floor)
        return Solution(predict, details, self.operator.notes())

    def _hansen_j(self) -> float:
        operator = self.operator
        # The combinations of moments that no choice of coefficients can move.
        spare = np.linalg.svd(self.jacobian[self.n_inputs :, : self.n_inputs])[0][
            :, self.n_inputs :
        ]
        weighted = operator.shares * self._residuals(self.theta)
        rows = operator.z.values(operator.equation.instruments, spare) * weighted[:, None]
        total = rows.sum(axis=0)
        covariance = covariance_of_sum(rows, operator.equation.groups)
        # Fitted residuals are too small, which would make the test reject too often.
        active = np.count_nonzero(operator.shares * operator.equation.multiplier)
        return float(total @ np.linalg.pinv(covariance) @ total * (1 - self.n_inputs / active))
