"""Fitting scikit-learn estimators, alone or stacked. Imported only when needed."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import sklearn
from scipy.optimize import nnls
from sklearn import ensemble, linear_model, neural_network
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.utils.validation import has_fit_parameter

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.folds import deal_folds
from ..core.linalg import Scaling
from .protocol import Predictor

# The warning filters are the whole process's, and scikit-learn saves and restores them too, even to
# predict. Two threads that overlap in that would leave a filter behind.
_FILTERS_LOCK = threading.Lock()
_STACKING_FOLDS = 3


def _seed(model: Any, rng: np.random.Generator) -> None:
    """Replace the estimator's own seeds, then fill in those that it cannot set by name."""
    named = [name for name in model.get_params() if name.split("__")[-1] == "random_state"]
    model.set_params(**{name: int(rng.integers(2**31)) for name in sorted(named)})
    # A stream of their own, so that the seeds above do not depend on what is nested.
    (nested_rng,) = rng.spawn(1)
    for part in _parts(model):
        if not isinstance(part, type) and getattr(part, "random_state", 0) is None:
            part.random_state = int(nested_rng.integers(2**31))


def _parts(value: Any) -> Iterator[Any]:
    """Yield a value and all that it holds, such as splitters and a grid's candidates."""
    yield value
    if isinstance(value, (list, tuple)):
        inner = list(value)
    elif isinstance(value, dict):
        inner = list(value.values())
    elif hasattr(value, "get_params") and not isinstance(value, type):
        inner = list(value.get_params(deep=False).values())
    else:
        inner = []
    for each in inner:
        yield from _parts(each)


def _weight_keyword(model: Any) -> str:
    """Return the keyword of ``fit`` that takes weights to the final estimator."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    # A search hands the keywords of its fit to the estimator that it tunes.
    if hasattr(model, "param_grid") or hasattr(model, "param_distributions"):
        return _weight_keyword(model.estimator)
    if not has_fit_parameter(model, "sample_weight"):
        raise ValueError(
            f"{type(model).__name__} takes no sample_weight, and the model has "
            "weights. Choose an estimator that does"
        )
    return "sample_weight"


def fit_learner(
    learner: Any,
    inputs: FloatArray,
    response: FloatArray,
    weights: FloatArray,
    classify: bool,
    rng: np.random.Generator,
) -> Predictor:
    """Fit a seeded copy of an estimator, and return its mean function."""
    # clone shares a frozen step with the user's object, which seeding must not change.
    model = deepcopy(clone(learner))
    _seed(model, rng)
    options = {_weight_keyword(model): weights / weights.mean()} if np.ptp(weights) > 0 else {}
    model.fit(np.array(inputs), response.astype(int) if classify else response, **options)
    if classify:
        return lambda new: np.asarray(model.predict_proba(new)[:, 1])
    return lambda new: np.asarray(model.predict(new))


def _library(classify: bool) -> list[Any]:
    splines = SplineTransformer(n_knots=3, degree=2, extrapolation="linear")
    boosting = {"n_estimators": 40, "max_depth": 2, "min_samples_leaf": 10}
    forest = {"n_estimators": 40, "min_samples_leaf": 5, "max_features": 0.5}
    network = {"hidden_layer_sizes": (4,), "alpha": 3.0, "solver": "lbfgs", "max_iter": 50}
    if not classify:
        return [
            linear_model.LinearRegression(),
            linear_model.ElasticNet(alpha=0.05),
            make_pipeline(splines, linear_model.Ridge(alpha=0.3)),
            ensemble.GradientBoostingRegressor(**boosting),
            ensemble.RandomForestRegressor(**forest),
            neural_network.MLPRegressor(**network),
        ]
    # scikit-learn 1.8 infers the penalty from l1_ratio, and deprecates naming it.
    before_1_8 = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8)
    penalty = {"penalty": "elasticnet"} if before_1_8 else {}
    return [
        linear_model.LogisticRegression(C=100.0),
        linear_model.LogisticRegression(C=0.05, l1_ratio=0.5, solver="saga", **penalty),
        make_pipeline(splines, linear_model.LogisticRegression()),
        ensemble.GradientBoostingClassifier(**boosting),
        ensemble.RandomForestClassifier(**forest),
        neural_network.MLPClassifier(**network),
    ]


def fit_stack(
    inputs: FloatArray,
    response: FloatArray,
    weights: FloatArray,
    groups: IntArray | None,
    classify: bool,
    rng: np.random.Generator,
) -> Predictor:
    """Fit the convex combination of the library with the least held-out error.

    That is the super learner of van der Laan, Polley and Hubbard (2007). scikit-learn's stacking
    classes cannot constrain the combination, nor pass weights into a pipeline without a global
    switch.
    """
    scaling = Scaling.of(inputs)
    library = _library(classify)
    shift, unit = (0.0, 1.0) if classify else (response.mean(), response.std())
    # Trees break ties on the last digits, which would depend on the columns' units.
    scaled = scaling(inputs).round(8)
    goal = ((response - shift) / unit).round(8)

    def fit(learner: Any, rows: BoolArray) -> Predictor:
        if np.ptp(goal[rows]) == 0:
            return lambda new: np.full(len(new), goal[rows][0])
        # A short run is part of the network's regularisation.
        with _FILTERS_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fitted = fit_learner(learner, scaled[rows], goal[rows], weights[rows], classify, rng)

        def predict_alone(new: FloatArray) -> FloatArray:
            with _FILTERS_LOCK:
                return fitted(new)

        return predict_alone

    labels = deal_folds(goal if classify else np.zeros(len(goal)), groups, _STACKING_FOLDS, rng)
    errors = np.empty((len(goal), len(library)))
    for fold in np.unique(labels):
        held_out = labels == fold
        for j, learner in enumerate(library):
            errors[held_out, j] = fit(learner, ~held_out)(scaled[held_out]) - goal[held_out]
    # With a row of ones appended, the normalised solution is optimal on the simplex.
    design = np.vstack([errors * np.sqrt(weights / weights.sum())[:, None], np.ones(len(library))])
    shares = nnls(design, np.append(np.zeros(len(goal)), 1.0))[0]
    members = [
        (share / shares.sum(), fit(learner, labels >= 0))
        for share, learner in zip(shares, library, strict=True)
        if share > 0
    ]

    def predict(new: FloatArray) -> FloatArray:
        new = scaling(new).round(8)
        return np.asarray(shift + unit * sum(share * member(new) for share, member in members))

    return predict
