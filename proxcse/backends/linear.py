"""Parametric bridges, linear in the formula's columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtrc

from .._typing import Array
from ..linalg import Scaling, covariance_of_sum, independent_columns
from ..options import check_choice
from .base import Backend, Equation, Solution

_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-10
_WORST_CONDITION = 1e12
_LARGEST_INDEX = 50.0


@dataclass(frozen=True)
class Linear(Backend):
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
    _label: ClassVar[str] = "linear"
    _linear: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("treatment_link", self.treatment_link, ("identity", "exp"))

    def solve(self, equation: Equation, rng: np.random.Generator) -> Solution:
        """Estimate the function that solves an equation; see :class:`Backend`."""
        floor = equation.floor if self.treatment_link == "exp" else None
        system = _System(equation, floor)
        system.solve()
        notes = tuple(
            f"{name} is constant or a combination of other columns on the rows used, "
            "and was dropped"
            for name in dict.fromkeys(system.inputs.aliased + system.instruments.aliased)
        )
        predict = partial(_predict, system.inputs, system.beta, floor)
        return Solution(predict, system.details(), notes, system.sensitivity)


@dataclass(frozen=True, eq=False)
class _Basis:
    """An orthonormal basis for a constant and the columns that are not aliased."""

    scaling: Scaling
    rotation: Array
    aliased: tuple[str, ...]

    @classmethod
    def of(cls, columns: Array, weights: Array, names: tuple[str, ...]) -> tuple[_Basis, Array]:
        """Return the basis and its values on ``columns``."""
        scaling = Scaling.of(columns if weights.all() else columns[weights > 0])
        design = scaling.with_constant(columns)
        gram = design.T @ (design * weights[:, None])
        keep = independent_columns(gram)
        rotation = np.zeros((len(keep), keep.sum()))
        rotation[keep] = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(keep, keep)])).T
        aliased = tuple(name for name, kept in zip(names, keep[1:], strict=False) if not kept)
        return cls(scaling, rotation, aliased), design @ rotation

    def index(self, columns: Array, coefficients: Array) -> Array:
        """Return the basis values times coefficients."""
        plain = self.rotation @ coefficients
        values: Array = plain[0] + self.scaling(columns) @ plain[1:]
        return values

    def total(self, columns: Array, weights: Array) -> Array:
        """Return the weighted sum of the basis values."""
        total: Array = np.append(weights.sum(), weights @ self.scaling(columns)) @ self.rotation
        return total


def _link(index: Array, floor: float | None) -> tuple[Array, Array]:
    """Return the bridge's values and their derivative in the linear index."""
    if floor is None:
        return index, np.ones(len(index))
    slope = np.exp(np.minimum(index, _LARGEST_INDEX))
    return floor + slope, slope


def _predict(basis: _Basis, beta: Array, floor: float | None, inputs: Array) -> Array:
    return _link(basis.index(inputs, beta), floor)[0]


class _System:
    """One bridge as a just-identified system in its coefficients beta and a dual nu.

    With x and z the two bases, r = S - T f and u = z'nu, the row-wise equations are
    ``x * first = 0`` and ``z * second = 0``, where (first, second) is

    * (T f' u, r - u) with at least as many instruments: two-stage least squares;
    * (T (x'beta - u), r) with fewer: the solution of least mean square.

    Stacking nu keeps the standard errors valid when the bridge is misspecified.
    """

    def __init__(self, equation: Equation, floor: float | None) -> None:
        self.equation, self.floor = equation, floor
        self.total_weight = equation.weights.sum()
        self.w = equation.weights / self.total_weight
        self.inputs, self.x = _Basis.of(
            equation.inputs, self.w * equation.multiplier, equation.input_names
        )
        self.instruments, self.z = _Basis.of(
            equation.instruments, self.w, equation.instrument_names
        )
        self.n_inputs, self.n_instruments = self.x.shape[1], self.z.shape[1]
        self.surplus = self.n_instruments - self.n_inputs
        self.theta = np.zeros(self.n_inputs + self.n_instruments)

    @property
    def beta(self) -> Array:
        return self.theta[: self.n_inputs]

    def solve(self) -> None:
        """Run Newton's method, which needs one step under the identity link."""
        equations = self._evaluate(self.theta)
        for _ in range(_NEWTON_STEPS):
            self.jacobian = self._jacobian()
            if self.floor is not None and np.linalg.norm(equations) < _NEWTON_TOLERANCE:
                return
            if not np.linalg.cond(self.jacobian) < _WORST_CONDITION:
                break
            step = np.linalg.solve(self.jacobian, -equations)
            for halvings in range(30):
                trial = self.theta + step / 2**halvings
                reached = self._evaluate(trial)
                if self.floor is None or np.linalg.norm(reached) < np.linalg.norm(equations):
                    break
            else:
                break
            self.theta, equations = trial, reached
            if self.floor is None:
                return
        if self.floor is None:
            raise ValueError(
                "W and Z have no linear relation given the covariates on these rows, so "
                "the equation has no unique solution. Use fewer proxy columns, other "
                "proxies, or the default backend"
            )
        raise ValueError(
            "the exponential bridge did not converge, which usually means that no "
            "positive weights balance the arms. Use treatment_link='identity' or "
            "fewer columns"
        )

    def _evaluate(self, theta: Array) -> Array:
        """Set the row-wise terms at ``theta`` and return the mean equations."""
        multiplier = self.equation.multiplier
        index, self.dual = self.x @ theta[: self.n_inputs], self.z @ theta[self.n_inputs :]
        fitted, slope = _link(index, self.floor)
        self.slope = multiplier * slope
        self.residual = self.equation.target - multiplier * fitted
        if self.surplus >= 0:
            self.first, self.second = self.slope * self.dual, self.residual - self.dual
        else:
            self.first, self.second = multiplier * (index - self.dual), self.residual
        return np.append((self.w * self.first) @ self.x, (self.w * self.second) @ self.z)

    def _jacobian(self) -> Array:
        def product(left: Array, factor: Array, right: Array) -> Array:
            weighted: Array = left.T @ (right * (self.w * factor)[:, None])
            return weighted

        cross = product(self.z, self.slope, self.x)
        if self.surplus < 0:
            plain = product(self.x, self.equation.multiplier, self.z)
            corner = np.zeros((self.n_instruments, self.n_instruments))
            return np.block([[np.eye(self.n_inputs), -plain], [-cross, corner]])
        curvature = np.zeros((self.n_inputs, self.n_inputs))
        if self.floor is not None:
            curvature = product(self.x, self.first, self.x)
        return np.block([[curvature, cross.T], [-cross, -np.eye(self.n_instruments)]])

    def sensitivity(self, inputs: Array, pull: Array) -> tuple[Array, Array]:
        """Differentiate ``pull @ f(inputs)`` as :class:`Solutions` describes."""
        if self.floor is not None:
            pull = pull * _link(self.inputs.index(inputs, self.beta), self.floor)[1]
        gradient = np.append(self.inputs.total(inputs, pull), np.zeros(self.n_instruments))
        adjoint = np.linalg.solve(self.jacobian.T, -gradient) / self.total_weight
        by_x, by_z = self.x @ adjoint[: self.n_inputs], self.z @ adjoint[self.n_inputs :]
        return by_z, by_x * self.first + by_z * (self.second - self.residual)

    def details(self) -> dict[str, Any]:
        """Return the degree of identification and, where it applies, Hansen's J."""
        details: dict[str, Any] = {"surplus_instruments": self.surplus}
        if (
            self.surplus > 0
            and np.abs(self.residual).max() > 1e-9 * np.abs(self.equation.target).max()
        ):
            # The moments that no choice of coefficients can move.
            cross = self.jacobian[self.n_inputs :, : self.n_inputs]
            spare = np.linalg.svd(cross)[0][:, self.n_inputs :]
            rows = self.z @ spare * (self.w * self.residual)[:, None]
            total = rows.sum(axis=0)
            covariance = covariance_of_sum(rows, self.equation.groups)
            statistic = float(total @ np.linalg.pinv(covariance) @ total)
            details |= {
                "hansen_j": statistic,
                "hansen_pvalue": float(chdtrc(self.surplus, statistic)),
            }
        return details
