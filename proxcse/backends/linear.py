"""Parametric bridges, linear in the formula's columns.

They are fitted by two-stage least squares, as in Tchetgen Tchetgen and others (2024), and spare
moments are tested by the J of Hansen (1982).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtrc

from ..core.arrays import FloatArray
from ..core.caveats import Caveat, named
from ..core.linalg import Basis, central_point, centred_gram, covariance_of_sum
from ..core.options import check_choice
from .family import Derivative, Earlier, Family, MemberError, Solutions
from .leverage import leverage
from .linear_form import LARGEST_INDEX, LinearForm
from .solver import FamilyBackend, Solver

_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-10
_WORST_CONDITION = 1e12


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
    treatment_link : {"identity", "logit", "exp"}
        With ``"logit"``, ``q0 = 1 + exp(.)`` and ``q1 = q0 exp(.)``. Those weights are
        positive, and the estimate is right if either the outcome is linear or the
        treatment is logistic. With ``"exp"``, ``q1 = exp(.)``, which is the same in a trial
        and otherwise suits no logistic treatment. Positive weights may not exist, which is
        an error.
    """

    treatment_link: str = "identity"

    default_folds: ClassVar[int] = 1
    default_repeats: ClassVar[int] = 1

    def __post_init__(self) -> None:
        check_choice("treatment_link", self.treatment_link, ("identity", "logit", "exp"))

    def _describe_method(self) -> Solver:
        link = self.treatment_link
        return Solver(
            backend=self,
            name="linear" if link == "identity" else f"linear-{link}",
            needs_splitting=False,
            threadsafe=True,
            linear=True,
            positive_weights=link != "identity",
        )

    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        if self.treatment_link == "logit" and family.q0 is not None:
            return _solve_as_multiple(family, family.q0)
        return _solve(family, None if self.treatment_link == "identity" else family.equation.floor)


_SINGULAR = (
    "W and Z have no linear relation given the covariates on these rows, so the equation has no "
    "unique solution. Use fewer proxy columns, other proxies, or the default backend"
)
_DIVERGED = (
    "the exponential bridge did not converge, which usually means that no positive weights "
    "balance the arms. Use treatment_link='identity' or fewer columns"
)
_NEGATIVE_FACTOR = (
    "its weights are a multiple of q0, which is not positive on every row. Use Linear('logit') "
    "for q0 too"
)


def _solve(
    family: Family, floor: float | None, operator: LinearOperator | None = None
) -> Solutions:
    """Solve a family by lines or, given a floor, by exponentials above it."""
    operator = operator or LinearOperator(family)
    systems = [_System(operator, target, floor) for target in family.targets.T]
    for bridge, system in enumerate(systems):
        if not system.solve():
            raise MemberError(_SINGULAR if floor is None else _DIVERGED, bridge)
    beta = np.array([each.beta for each in systems]).T
    predict = partial(_predict, operator.x, beta, floor)

    def form() -> LinearForm:
        to_beta = [each.by_moment() / operator.total_weight for each in systems]
        return LinearForm(operator.x, operator.z, beta, to_beta, floor)

    def derivative(bridges: list[int], by_value: FloatArray) -> Derivative:
        totals = zip(bridges, by_value.T, strict=True)
        by_target, remainder = np.stack(
            [systems[j].derivative(family.domain, c) for j, c in totals], 2
        )
        return Derivative(by_target, remainder)

    return Solutions(
        values=predict(family.domain),
        predict=predict,
        details=[system.details() for system in systems],
        notes=operator.notes(),
        derivative=derivative,
        leverage=cache(systems[0].leverage),
        refit=partial(_solve, floor=floor, operator=operator),
        form=form,
    )


def _solve_as_multiple(family: Family, q0: Earlier) -> Solutions:
    """Solve for q1 = q0 exp(.). Then q0 is in both S and T f, and so acts as a weight on a row."""
    if not q0.values.min() > 0:
        raise MemberError(_NEGATIVE_FACTOR)
    equation, factor = family.equation, q0.values[:, None]
    own = factor[family.own_rows]
    weighted = replace(equation, weights=equation.weights * own[:, 0])
    of_quotient = replace(family, equation=weighted, targets=family.targets / own)
    quotient = _solve(of_quotient, equation.floor)

    def derivative(bridges: list[int], by_value: FloatArray) -> Derivative:
        assert quotient.derivative is not None
        inner = quotient.derivative(bridges, by_value * factor)
        by_weight = inner.by_target * of_quotient.residuals(quotient.values) + inner.remainder
        by_q0 = by_value * quotient.values
        by_q0[family.own_rows] += by_weight * equation.weights[:, None]
        return Derivative(inner.by_target, inner.remainder * own, by_q0)

    def form() -> LinearForm:
        of_quotient = quotient.form()
        assert isinstance(of_quotient, LinearForm)
        return replace(of_quotient, times_q0=True)

    return replace(
        quotient,
        values=quotient.values * factor,
        predict=lambda inputs: quotient.predict(inputs) * q0.predict(inputs)[:, None],
        derivative=derivative,
        refit=None,
        form=form,
    )


def _link(index: FloatArray, floor: float | None) -> tuple[FloatArray, FloatArray | float]:
    """Return the bridge's values and their derivative in the linear index."""
    if floor is None:
        return index, 1.0
    slope = np.exp(np.minimum(index, LARGEST_INDEX))
    return floor + slope, slope


def _predict(basis: Basis, beta: FloatArray, floor: float | None, inputs: FloatArray) -> FloatArray:
    return _link(basis.values(inputs, beta), floor)[0]


class LinearOperator:
    """Orthonormal bases x and z of the inputs and instruments, and their ``cross`` products.

    x is orthonormal on the rows where T = 1. So is z if it is ``within_arm``, and else on all.
    """

    def __init__(self, family: Family, within_arm: bool = False) -> None:
        self.equation = equation = family.equation
        self.total_weight = float(equation.weights.sum())
        self.shares = equation.weights / self.total_weight
        n_inputs, n_covariates = equation.inputs.shape[1], 0
        if family.bridge and family.training:
            covariates = [key for key in family.bridge.inputs if key not in ("W", "Z")]
            n_covariates = len(family.training.sample.column_names(covariates))

        # The covariates stand last in both matrices, and their products are summed only once.
        self._n_own, of_z = 0, np.arange(n_inputs)
        if equation.instruments is not equation.inputs:
            self._n_own = equation.instruments.shape[1] - n_covariates
            of_z = np.r_[n_inputs : n_inputs + self._n_own, n_inputs - n_covariates : n_inputs]
        self._in_x, self._in_z = slice(1 + n_inputs), np.append(0, 1 + of_z)
        self._centre = central_point(self._columns(), equation.multiplier)

        acting = whole = self._gram(equation.multiplier)
        if not (within_arm or equation.multiplier.all()):
            whole = acting + self._gram(1 - equation.multiplier)
        of_x = acting[self._in_x, self._in_x]
        self.x = Basis.of_gram(self._centre[:n_inputs], of_x)
        self.x = self.x.extended_to(of_x, family.domain, n_inputs - n_covariates)
        gram_of_z = whole[np.ix_(self._in_z, self._in_z)]
        self.z = Basis.of_gram(self._centre[of_z], gram_of_z)
        if within_arm:
            self.z = self.z.extended_to(gram_of_z, equation.instruments, len(of_z) - n_covariates)
        self.cross = self.z.rotation.T @ acting[self._in_z, self._in_x] @ self.x.rotation

    def _columns(self) -> FloatArray:
        """Return the inputs and the other instruments. Keeping them would cost a copy a fold."""
        inputs, own = self.equation.inputs, self.equation.instruments[:, : self._n_own]
        return np.vstack([inputs.T, own.T]).T if self._n_own else inputs

    def _gram(self, factor: FloatArray) -> FloatArray:
        return centred_gram(self._columns(), self._centre, self.shares * factor)

    def product(self, factor: FloatArray) -> FloatArray:
        """Return the mean of ``factor * z x'``."""
        return self.z.rotation.T @ self._gram(factor)[self._in_z, self._in_x] @ self.x.rotation

    def square(self, factor: FloatArray) -> FloatArray:
        """Return the mean of ``factor * x x'``."""
        return self.x.rotation.T @ self._gram(factor)[self._in_x, self._in_x] @ self.x.rotation

    def notes(self) -> tuple[Caveat, ...]:
        """Name the columns that the bases leave out."""
        pairs = ((self.equation.input_names, self.x), (self.equation.instrument_names, self.z))
        dropped = (
            n
            for names, basis in pairs
            for n, kept in zip(names, basis.kept, strict=False)
            if not kept
        )
        return tuple(
            Caveat(
                "aliased in a bridge",
                f"{named(name)} is constant or a combination of other columns on the rows used, and"
                " was dropped.",
                "A column was constant or redundant in one arm, and was left out there.",
            )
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

    def __init__(self, operator: LinearOperator, target: FloatArray, floor: float | None) -> None:
        self.operator = operator
        self.target = target
        self.floor = floor
        self.n_instruments, self.n_inputs = operator.cross.shape
        self.surplus = self.n_instruments - self.n_inputs
        self.theta: FloatArray = np.zeros(self.n_inputs + self.n_instruments)

    @property
    def beta(self) -> FloatArray:
        """The coefficients on the inputs' basis."""
        return self.theta[: self.n_inputs]

    def solve(self) -> bool:
        """Find the coefficients, and say whether that succeeded."""
        if self.floor is not None:
            return self._newton()
        operator = self.operator
        if not self._factorise(operator.cross, 0.0):
            return False
        moments = operator.z.total(operator.equation.instruments, operator.shares * self.target)
        right_side = np.append(np.zeros(self.n_inputs), -moments)
        self.theta = self._solved(right_side)
        return True

    def _newton(self) -> bool:
        operator = self.operator
        equations = self._equations(self.theta)
        for _ in range(_NEWTON_STEPS):
            first, _, slope = self._terms(self.theta)
            curvature: FloatArray | float = 0.0
            if self.surplus > 0:
                curvature = operator.square(first)
            if not self._factorise(operator.product(slope), curvature):
                return False
            if np.linalg.norm(equations) < _NEWTON_TOLERANCE:
                return True
            step = self._solved(-equations)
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

    def _factorise(self, cross: FloatArray, curvature: FloatArray | float) -> bool:
        """Take the Jacobian at the present coefficients, and say whether it can be inverted."""
        self.jacobian = self._jacobian(cross, curvature)
        self._lu, self._pivots, singular = lapack.dgetrf(self.jacobian)
        size = np.linalg.norm(self.jacobian, 1)
        return not singular and lapack.dgecon(self._lu, size)[0] > 1 / _WORST_CONDITION

    def _solved(self, right_side: FloatArray, transposed: bool = False) -> FloatArray:
        return np.asarray(lapack.dgetrs(self._lu, self._pivots, right_side, int(transposed))[0])

    def _jacobian(self, cross: FloatArray, curvature: FloatArray | float) -> FloatArray:
        of_x = np.eye(self.n_inputs)
        of_z = np.eye(self.n_instruments)
        if self.surplus < 0:
            return np.block([[of_x, -self.operator.cross.T], [-cross, 0 * of_z]])
        return np.block([[0 * of_x + curvature, cross.T], [-cross, -of_z]])

    def derivative(self, inputs: FloatArray, by_value: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Differentiate ``by_value @ f(inputs)`` as :class:`Derivative` describes."""
        operator = self.operator
        equation = self.operator.equation
        if self.floor is not None:
            by_value = by_value * _link(operator.x.values(inputs, self.beta), self.floor)[1]
        gradient = np.append(operator.x.total(inputs, by_value), np.zeros(self.n_instruments))
        adjoint = self._solved(-gradient, transposed=True) / operator.total_weight
        by_z = operator.z.values(equation.instruments, adjoint[self.n_inputs :])
        if self.surplus == 0:
            return by_z, np.zeros(len(by_z))
        first, shift, _ = self._terms(self.theta)
        return (
            by_z,
            operator.x.values(equation.inputs, adjoint[: self.n_inputs]) * first + by_z * shift,
        )

    def by_moment(self) -> FloatArray:
        """Return the derivative of beta in the mean of z r."""
        return np.asarray(-np.linalg.inv(self.jacobian)[: self.n_inputs, self.n_inputs :])

    def leverage(self) -> FloatArray | None:
        """Return each row's leverage, for the identity link and T = 1."""
        operator = self.operator
        equation = operator.equation
        by_moment = self.by_moment()
        identity = np.eye(self.n_instruments, dtype=np.float64) / operator.total_weight
        return leverage(
            equation,
            lambda rows: operator.x.values(equation.inputs[rows], by_moment),
            lambda rows: operator.z.values(equation.instruments[rows], identity),
        )

    def details(self) -> dict[str, Any]:
        """Count the coefficients, and give Hansen's J where there are moments to spare."""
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
        return details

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
