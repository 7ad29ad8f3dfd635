"""Linear bridges by Fuller's (1977) modification of limited-information maximum likelihood.

Let x hold an outcome bridge's inputs, z its instruments, and P the projection on z. The k-class
estimator solves x'((1 - k) I + k P)(S - x beta) = 0, so k = 0 is least squares and k = 1 is
two-stage least squares. Fuller's k is that of LIML, less 4 / (rows - instruments). Unlike either
of those two instrumental estimators, his exists for any data and has a mean and a variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import FloatArray, Positions
from ..core.linalg import NEGLIGIBLE_SHARE
from .family import Derivative, Family, MemberError, Solutions
from .leverage import leverage
from .linear import Linear, LinearOperator
from .linear_form import LinearForm
from .solver import FamilyBackend, Solver

# Fuller shows that 4 gives a smaller mean squared error than any smaller constant.
_CONSTANT = 4.0


@dataclass(frozen=True)
class Fuller(FamilyBackend):
    """The backend ``"fuller"``: bridges that are linear in the formula's columns."""

    default_folds: ClassVar[int] = 1
    default_repeats: ClassVar[int] = 1

    def _describe_method(self) -> Solver:
        return Solver(
            backend=self,
            name="fuller",
            needs_splitting=False,
            uses_balance=True,
            threadsafe=True,
            linear=True,
            shrinks=True,
        )

    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        equation = family.equation
        if equation.instruments is equation.inputs:
            # The comparator's inputs are their own instruments, so every k gives least squares.
            return Linear()._solve_family(family, rng)
        if not equation.multiplier.any():
            raise MemberError("it has no rows to train on")
        if not equation.multiplier.all():
            return fuller_weights(family, LinearOperator(family, within_arm=True))
        operator = LinearOperator(family)
        limls = [_Liml.of(operator, target) for target in family.targets.T]
        ks = [_k(operator, liml) for liml in limls]
        return _outcome_bridges(operator, ks, family, limls)


def _k(operator: LinearOperator, liml: _Liml | None = None) -> float:
    """Return Fuller's k. Rows are counted as they stand, whatever their weights and clusters."""
    equation = operator.equation
    rows = int(np.count_nonzero(equation.weights * equation.multiplier))
    instruments = operator.z.size if equation.multiplier.all() else operator.x.size
    return float((liml.k if liml else 1.0) - _CONSTANT / max(rows - instruments, 1))


def _details(operator: LinearOperator, k: float) -> dict[str, Any]:
    surplus = operator.z.size - operator.x.size
    return {"coefficients": operator.x.size, "surplus_instruments": surplus, "k": k}


@dataclass(frozen=True, eq=False)
class _Liml:
    """LIML's ``k``, and its derivatives in each row's share and, per unit of that, its target."""

    k: float
    by_share: FloatArray
    by_target: FloatArray

    @classmethod
    def of(cls, operator: LinearOperator, target: FloatArray) -> _Liml | None:
        """Minimise the part of a residual e that the instruments explain, e'Pe / e'e = 1 - 1 / k.

        Return None if that can be made zero, as it can without spare instruments. Then k is one.
        """
        x, z, equation, shares = operator.x, operator.z, operator.equation, operator.shares
        if z.size <= x.size:
            return None
        left = x.residuals(target[:, None], equation.inputs, shares)[:, 0]
        variance = shares @ left**2
        if variance <= NEGLIGIBLE_SHARE * (shares @ target**2):
            return None
        # With x, this is an orthonormal basis of all the residuals.
        left /= np.sqrt(variance)
        cross = np.column_stack([operator.cross, z.total(equation.instruments, shares * left)])
        sizes, axes = np.linalg.eigh(cross.T @ cross)
        explained, axis = sizes[0], axes[:, 0]
        if explained > 1 - NEGLIGIBLE_SHARE:
            # There are as many instruments as rows, so every k gives least squares.
            return None
        e = x.values(equation.inputs, axis[:-1]) + axis[-1] * left
        projected = z.values(equation.instruments, cross @ axis)
        k = 1 / (1 - explained)
        return cls(
            k=k,
            by_share=k**2 * (2 * e * projected - projected**2 - explained * e**2),
            by_target=k**2 * 2 * (projected - explained * e) * axis[-1] / np.sqrt(variance),
        )


class _KClass:
    """One outcome bridge, with its coefficients ``beta`` on the inputs' basis.

    Given the ``liml`` that k came from, the derivative follows k too.
    """

    def __init__(
        self, operator: LinearOperator, target: FloatArray, k: float, liml: _Liml | None
    ) -> None:
        self.operator, self.target, self.k, self.liml = operator, target, k, liml
        cross, equation, weighted = operator.cross, operator.equation, operator.shares * target
        self.inverse = np.linalg.inv((1 - k) * np.eye(operator.x.size) + k * cross.T @ cross)
        with_x = operator.x.total(equation.inputs, weighted)
        with_z = operator.z.total(equation.instruments, weighted)
        self.beta = self.inverse @ ((1 - k) * with_x + k * cross.T @ with_z)
        self._unmet = with_z - cross @ self.beta
        self._by_k = self.inverse @ (cross.T @ self._unmet - (with_x - self.beta))

    def derivative(self, inputs: FloatArray, by_value: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Differentiate ``by_value @ f(inputs)`` as :class:`Derivative` describes."""
        operator, equation, k = self.operator, self.operator.equation, self.k
        gradient = operator.x.total(inputs, by_value) / operator.total_weight
        adjoint = self.inverse @ gradient
        own = operator.x.values(equation.inputs, adjoint)
        projected = operator.z.values(equation.instruments, operator.cross @ adjoint)
        by_target = (1 - k) * own + k * projected
        # A row's weight also moves the projection, which acts on the moments that are unmet.
        remainder = k * (own - projected) * operator.z.values(equation.instruments, self._unmet)
        if self.liml:
            by_k = gradient @ self._by_k
            residuals = self.target - operator.x.values(equation.inputs, self.beta)
            by_target += by_k * self.liml.by_target
            remainder += by_k * (self.liml.by_share - self.liml.by_target * residuals)
        return by_target, remainder

    def leverage(self) -> FloatArray | None:
        """Return each row's leverage, at this k."""
        operator, equation, k = self.operator, self.operator.equation, self.k
        own = (1 - k) * np.eye(operator.x.size)

        def tests(rows: Positions) -> FloatArray:
            projected = operator.z.values(equation.instruments[rows], k * operator.cross)
            return operator.x.values(equation.inputs[rows], own) + projected

        by_moment = self.inverse / operator.total_weight
        return leverage(
            equation, lambda rows: operator.x.values(equation.inputs[rows], by_moment), tests
        )


def _outcome_bridges(
    operator: LinearOperator,
    ks: list[float],
    family: Family,
    limls: list[_Liml | None] | None = None,
) -> Solutions:
    """Solve each of a family's equations with its own k, which without ``limls`` is fixed."""
    members = zip(family.targets.T, ks, limls or [None] * len(ks), strict=True)
    fits = [_KClass(operator, *member) for member in members]
    beta = np.array([fit.beta for fit in fits]).T
    predict = partial(operator.x.values, coefficients=beta)

    def form() -> LinearForm:
        from_z = [fit.k * fit.inverse @ operator.cross.T / operator.total_weight for fit in fits]
        from_x = [(1 - fit.k) * fit.inverse / operator.total_weight for fit in fits]
        return LinearForm(operator.x, operator.z, beta, from_z, None, from_x)

    def derivative(bridges: list[int], by_value: FloatArray) -> Derivative:
        totals = zip(bridges, by_value.T, strict=True)
        return Derivative(*np.stack([fits[j].derivative(family.domain, c) for j, c in totals], 2))

    return Solutions(
        values=predict(family.domain),
        predict=predict,
        details=[_details(operator, k) for k in ks],
        notes=operator.notes(),
        derivative=derivative,
        leverage=cache(fits[0].leverage),
        adjusts_rows=True,
        refit=partial(_outcome_bridges, operator, ks),
        form=form,
    )


def fuller_weights(family: Family, operator: LinearOperator, whole: bool = False) -> Solutions:
    """Solve for q0 or q1 by the weights that Fuller's estimator gives the outcomes of their arm.

    Here z holds W and x holds Z, the operator is ``within_arm``, and P projects on x. A k-class fit
    of an outcome on z has a total sum S z'beta, which weights the outcomes by (1 - k) u + k P u:

        u = z (z'((1 - k) I + k P) z)^-1 sum S z.

    A bridge cannot read W, so it is their projection, P u. It balances the covariates exactly, and
    W as far as Z predicts it. No outcome is at hand for LIML, whose k is taken as one.

    The ``whole`` weights balance W exactly too. They are only in ``values``, and need a domain
    that is the equation's own rows.
    """
    x, z, cross, equation = operator.x, operator.z, operator.cross, operator.equation
    k = _k(operator)
    of_u = 1 - k if whole else 0.0
    inverse = np.linalg.inv((1 - k) * np.eye(z.size) + k * cross @ cross.T)
    dual = inverse @ z.total(equation.instruments, operator.shares[:, None] * family.targets)
    predict = partial(x.values, coefficients=cross.T @ dual)
    values = predict(family.domain)
    unexplained = z.values(equation.instruments, dual) - values[family.own_rows]

    def derivative(bridges: list[int], by_value: FloatArray) -> Derivative:
        by_value = by_value / operator.total_weight
        through_x = (1 - of_u) * x.total(family.domain, by_value)
        through_z = of_u * z.total(equation.instruments, by_value[family.own_rows])
        adjoint = inverse @ (cross @ through_x + through_z)
        by_target = z.values(equation.instruments, adjoint)
        # A row's weight also moves the projection, which acts on what it leaves of u.
        by_projection = x.values(equation.inputs, through_x - k * cross.T @ adjoint)
        by_projection -= (1 - k - of_u) * by_target
        acting = equation.multiplier[:, None] * unexplained[:, bridges]
        return Derivative(by_target, acting * by_projection)

    return Solutions(
        values=values + of_u * unexplained if whole else values,
        predict=predict,
        details=[_details(operator, k)] * family.targets.shape[1],
        notes=operator.notes(),
        derivative=derivative,
        form=lambda: LinearForm(
            x, z, cross.T @ dual, [cross.T @ inverse / operator.total_weight], None
        ),
    )
