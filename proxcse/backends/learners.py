"""The no-unmeasured-confounding comparator with scikit-learn estimators."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from .family import Solution
from .protocol import Equation, Predictor
from .solver import BuiltInBackend, Solver


@dataclass(frozen=True)
class Learners(BuiltInBackend):
    """Outcome regressions and propensities from scikit-learn estimators.

    This backend is for the comparator only: without proxies, each bridge is a ratio
    of regressions. It needs the ``ml`` extra. Each estimator's ``random_state`` is
    replaced by a seed derived from the fit's ``rng``. So is that of a cross-validation
    splitter or of a candidate in a search's grid, unless you have set it.

    Parameters
    ----------
    regressor, classifier : estimator, optional
        Unfitted estimators, pipelines or searches such as ``GridSearchCV``. The
        classifier needs ``predict_proba``. If the model has weights, the final
        estimator must take ``sample_weight``.
        The default for each is a stacked ensemble of a linear model, an elastic
        net, splines, boosting, a forest and a small network.
    clip : float, optional
        Propensities are kept within ``[clip, 1 - clip]``, and the summary reports
        it when that changes any. ``None`` turns clipping off.
    """

    regressor: Any = None
    classifier: Any = None
    clip: float | None = 0.01

    default_repeats: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if find_spec("sklearn") is None:
            raise ImportError(
                "Learners and comparator='ensemble' need scikit-learn. Install the "
                "'ml' extra, or run: pip install scikit-learn"
            )
        if self.clip is not None and not 0 <= self.clip < 0.5:
            raise ValueError(f"clip must be None or in [0, 0.5), not {self.clip!r}.")
        for name, method in (("regressor", "predict"), ("classifier", "predict_proba")):
            learner = getattr(self, name)
            if learner is not None and not hasattr(learner, method):
                raise ValueError(
                    f"{name} must be a scikit-learn estimator with a {method} method; "
                    f"{learner!r} has none."
                )

    def _describe_method(self) -> Solver:
        name = "ensemble" if self.regressor is None and self.classifier is None else "learners"
        return Solver(backend=self, name=name, check=partial(_refuse_proximal, name))

    def solve(self, equation: Equation, rng: np.random.Generator) -> Solution:
        """Estimate ``E[target | inputs] / E[multiplier | inputs]``."""
        active = equation.multiplier != 0
        if active.all():
            return Solution(self._regression(equation, equation.target, active, rng))

        everyone = np.ones(len(active), dtype=bool)
        propensity = self._regression(equation, equation.multiplier, everyone, rng, classify=True)
        among_active = self._regression(equation, equation.target, active, rng)
        among_rest = self._regression(equation, equation.target, ~active, rng)
        bound = self.clip or 0.0
        details = {"clipped_share": 0.0}

        def predict(inputs: FloatArray) -> FloatArray:
            raw = propensity(inputs)
            probability = np.clip(raw, bound, 1 - bound)
            details["clipped_share"] = float(np.mean(probability != raw))
            if not probability.all():
                raise ValueError("a propensity is exactly zero; set Learners(clip=0.01)")
            values: FloatArray = among_active(inputs) + among_rest(inputs) * (1 / probability - 1)
            return values

        return Solution(predict, details)

    def _regression(
        self,
        equation: Equation,
        response: FloatArray,
        rows: BoolArray,
        rng: np.random.Generator,
        classify: bool = False,
    ) -> Predictor:
        from .ensemble import fit_learner, fit_stack

        inputs = equation.inputs[rows]
        response = response[rows]
        weights = equation.weights[rows]
        if np.ptp(response) == 0:
            return lambda new: np.full(len(new), response[0])
        learner = self.classifier if classify else self.regressor
        if learner is not None:
            return fit_learner(learner, inputs, response, weights, classify, rng)
        groups = None if equation.groups is None else equation.groups[rows]
        return fit_stack(inputs, response, weights, groups, classify, rng)


def _refuse_proximal(name: str, n_rows: int, proximal: bool) -> None:
    if proximal:
        raise ValueError(
            f"The {name} backend fits regressions, which cannot solve a "
            "proximal equation. Pass it as comparator=, not as backend=."
        )
