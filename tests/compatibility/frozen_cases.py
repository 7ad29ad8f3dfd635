"""The fits whose numbers and saved files are frozen from the releases."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from proxcse import PMMR, Backend, Learners, Linear, Minimax, PaperPMMR, ProxCSE, datasets

FROZEN = Path(__file__).parent / "release_0_1"
FROZEN_0_2 = Path(__file__).parent / "release_0_2"
FROZEN_0_3 = Path(__file__).parent / "release_0_3"
FROZEN_0_4 = Path(__file__).parent / "release_0_4"
FROZEN_0_4_1 = Path(__file__).parent / "release_0_4_1"
FROZEN_0_4_2 = Path(__file__).parent / "release_0_4_2"
FROZEN_0_5 = Path(__file__).parent / "release_0_5"
FROZEN_0_5_1 = Path(__file__).parent / "release_0_5_1"
FROZEN_0_5_2 = Path(__file__).parent / "release_0_5_2"

# Every kernel case of release 0.1.0 gets its recipe from these two.
RELEASED_PMMR = PMMR(adaptive=False)
RELEASED_MINIMAX = Minimax(adaptive=False)


class Ridge(Backend):
    """A user's backend: penalised two-stage least squares, with a random penalty."""

    default_folds = 3
    default_repeats = 2

    def solve(self, equation, rng):
        def with_constant(columns):
            return np.column_stack([np.ones(len(columns)), columns])

        root = np.sqrt(equation.weights)
        x = with_constant(equation.inputs) * (equation.multiplier * root)[:, None]
        z = with_constant(equation.instruments) * root[:, None]
        projected = z @ np.linalg.lstsq(z, x, rcond=None)[0]
        normal = projected.T @ projected + rng.uniform(0.5, 1.5) * np.eye(x.shape[1])
        coefficients = np.linalg.solve(normal, projected.T @ (equation.target * root))
        return lambda inputs: with_constant(inputs) @ coefficients


def study(n_rows, design, scenario="strong"):
    """Return a simulated study with weights, clusters, a category and a gappy outcome."""
    data = datasets.simulate(n_rows, design, scenario, rng=2024)
    position = np.arange(n_rows)
    return data.assign(
        weight=0.5 + position % 7 / 4,
        site=position // 3,
        sex=np.where(position % 5 < 2, "female", "male"),
        Y_gappy=data["Y"].mask(position % 11 == 0),
        Z_2=data["Z"] + np.cos(position),
        Y_whole=data["Y"].fillna(data["W"] + np.sin(position)),
        noise=np.cos(position**2),
        nobody=0,
    ).set_axis(pd.RangeIndex(1000, 1000 + n_rows, name="patient"))


@dataclass(frozen=True)
class Case:
    """A model and the options of its fit."""

    backend: Any
    design: str = "observational"
    formula: str = "Y ~ A | W | Z | X0_1 + sex | XT_1"
    model_options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    # Rounding differs between BLAS builds, and the kernel systems magnify it.
    tolerance: float = 1e-6
    scenario: str = "strong"
    event: str = "D"

    def fit(self, data):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            # The frozen releases dropped rows unless they were told otherwise.
            options = {"design": self.design, "missing": "drop"} | self.model_options
            model = ProxCSE.from_formula(self.formula, data, self.event, **options)
            return model.fit(self.backend, **self.fit_options)


_BACKENDS = {
    "pmmr": RELEASED_PMMR,
    "minimax": RELEASED_MINIMAX,
    "linear": "linear",
    "paper": PaperPMMR(cv_folds=2, cv_repeats=1),
    "own": Ridge(),
}
_WEIGHTS = {"weights": "weight"}
_CLUSTERS = {"groups": "site"}
_ONE_REPEAT = {"n_repeats": 1}
_IMPUTED = {
    "formula": "Y_gappy ~ A | W | Z | X0_1 + sex | XT_1",
    "model_options": {"missing": "impute"},
}
_TWO_Z = "Y ~ A | W | Z + Z_2 | X0_1 + sex | XT_1"
_CLASSIFIER = LogisticRegression(solver="newton-cholesky", tol=1e-10)


def _cases_of(name, backend):
    return {
        f"{name}-observational": Case(backend),
        f"{name}-randomized": Case(backend, "randomized"),
        f"{name}-weights": Case(backend, model_options=_WEIGHTS, fit_options=_ONE_REPEAT),
        f"{name}-clusters": Case(
            backend, "randomized", model_options=_CLUSTERS | {"a_d": 1}, fit_options=_ONE_REPEAT
        ),
    }


# Fitted to FITTED_ROWS rows. Their estimates and standard errors are frozen.
FITTED_ROWS = 240
FITTED = {
    **{key: case for pair in _BACKENDS.items() for key, case in _cases_of(*pair).items()},
    "pmmr-median": Case(RELEASED_PMMR, fit_options={"aggregate": "median", "n_repeats": 3}),
    "pmmr-imputed": Case(RELEASED_PMMR, **_IMPUTED, fit_options={"n_imputations": 2}),
    "linear-exp": Case(Linear("exp"), "randomized"),
    "linear-two-z": Case("linear", formula=_TWO_Z),
    "linear-cross-fitted": Case("linear", fit_options={"n_folds": 4, "n_repeats": 2}),
    "own-refitted": Case(Ridge(), "randomized", fit_options={"n_bootstrap": 4}),
    "paper-defaults": Case("pmmr-paper", "randomized", fit_options={"comparator": False}),
    "mixed": Case(
        {"h1": RELEASED_MINIMAX, "q1": Ridge()}, "randomized", fit_options={"comparator": "linear"}
    ),
    "learners": Case(
        "linear",
        model_options=_WEIGHTS,
        fit_options={"comparator": Learners(LinearRegression(), _CLASSIFIER)},
    ),
    "learners-forest": Case(
        "linear",
        "randomized",
        fit_options={
            "comparator": Learners(RandomForestRegressor(5, min_samples_leaf=10), _CLASSIFIER)
        },
    ),
    # Its networks stop early, at a point that depends on scikit-learn's version.
    "ensemble": Case(
        "linear", "randomized", fit_options={"n_folds": 2, "comparator": "ensemble"}, tolerance=1e-2
    ),
}

# Fitted to SAVED_ROWS rows and saved. Everything that the files show is frozen.
SAVED_ROWS = 110
SAVED = {
    "pmmr": Case(RELEASED_PMMR, fit_options={"n_repeats": 2}),
    "minimax-weights": Case(
        RELEASED_MINIMAX, "randomized", model_options=_WEIGHTS, fit_options=_ONE_REPEAT
    ),
    "linear-clusters": Case("linear", formula=_TWO_Z, model_options=_CLUSTERS | {"a_d": 1}),
    "paper": Case(_BACKENDS["paper"], "randomized", fit_options={"n_repeats": 3}),
    "own-refitted": Case(Ridge(), fit_options={"n_bootstrap": 4, "comparator": False}),
    "learners": Case(
        "linear",
        "randomized",
        fit_options={"comparator": Learners(LinearRegression(), _CLASSIFIER, clip=0.3)},
    ),
    "imputed": Case(RELEASED_PMMR, "randomized", **_IMPUTED, fit_options={"n_imputations": 2}),
}

SAVED_0_2 = {
    "pmmr": Case("pmmr", model_options=_WEIGHTS),
    "minimax-clusters": Case(
        "minimax", "randomized", formula=_TWO_Z, model_options=_CLUSTERS | {"a_d": 1}
    ),
    "linear-split": Case("linear", fit_options={"n_folds": 3, "n_repeats": 2}),
    "imputed": Case("pmmr", "randomized", **_IMPUTED, fit_options={"n_imputations": 2}),
}

# Fitted to FITTED_ROWS rows. Since 0.1.0, every identification row has gained a standard error.
EXACT_0_3 = {
    name: FITTED[name]
    for name in (
        "linear-observational",
        "linear-randomized",
        "linear-weights",
        "linear-two-z",
        "pmmr-weights",
        "minimax-weights",
    )
}
# Fitted to DEFAULT_ROWS rows. The default may improve, but on a tidy formula it must stay near.
DEFAULT_ROWS = 800
DEFAULT_0_3 = {
    f"default-{backend}-{design}": Case(backend, design, "Y ~ A | W | Z | X0 + sex | XT")
    for backend in ("pmmr", "minimax")
    for design in ("observational", "randomized")
}
# Each with its number of rows. A curve in the proxies takes more rows to show.
SAVED_0_3 = {
    "curved": (600, Case("pmmr", "randomized", scenario="curved")),
    "clusters": (SAVED_ROWS, Case("pmmr", model_options=_CLUSTERS | _WEIGHTS)),
    "linear-clusters": (
        SAVED_ROWS,
        Case("linear", "randomized", formula=_TWO_Z, model_options=_CLUSTERS | {"a_d": 1}),
    ),
    "imputed": (
        SAVED_ROWS,
        Case("minimax", "randomized", **_IMPUTED, fit_options={"n_imputations": 2}),
    ),
}
SAVED_0_4 = {
    "dropped": Case("pmmr", formula=_IMPUTED["formula"], model_options=_CLUSTERS | _WEIGHTS),
    "two-z": Case("linear", "randomized", formula=_TWO_Z, model_options={"a_d": 1}),
    "imputed": Case("pmmr", **_IMPUTED, fit_options={"n_imputations": 2, "comparator": False}),
}
# Logistic weights take more rows to be found.
SAVED_0_4_1 = {
    "dropped": (SAVED_ROWS, SAVED_0_4["dropped"]),
    "two-z": (300, Case("pmmr", "randomized", formula=_TWO_Z, model_options={"a_d": 1})),
    "imputed": (SAVED_ROWS, SAVED_0_4["imputed"]),
}
LABELS_0_4_1 = {"X0_1": "Age", ("A", 1): "drug"}
# Older files that release 0.4.1 opened, and saved in its own format.
SAVED_AGAIN_0_4_1 = {
    "from-0-1": FROZEN / "imputed.pcse",
    "from-0-3": FROZEN_0_3 / "clusters.pcse",
}
_DROPPED_TRIAL = {"design": "randomized", "formula": _IMPUTED["formula"]}
SAVED_0_4_2 = {
    "dropped-trial": Case("pmmr", **_DROPPED_TRIAL, model_options=_CLUSTERS | _WEIGHTS),
    "no-events": Case("pmmr", "randomized", "Y_whole ~ A | W | noise | X0_1 + sex", event="nobody"),
    "imputed-trial": Case("minimax", "randomized", **_IMPUTED, fit_options={"n_imputations": 2}),
    "two-z": Case("linear", formula=_TWO_Z, model_options={"a_d": 1}),
}
# Fitted to FITTED_ROWS rows. These backends keep their numbers in a trial.
EXACT_0_4_2 = {
    "linear-dropped": Case("linear", **_DROPPED_TRIAL, model_options=_CLUSTERS | _WEIGHTS),
    "linear-logit": Case(Linear("logit"), "randomized", _TWO_Z, model_options={"a_d": 1}),
    "plain-kernel": Case(RELEASED_PMMR, **_DROPPED_TRIAL, fit_options=_ONE_REPEAT),
}
SAVED_0_5 = {
    "strata": Case("pmmr", **_DROPPED_TRIAL, model_options={"strata": "sex"}),
    "terms": Case("pmmr", formula="Y ~ A | W | Z + I(Z_2 > 0) | bs(X0_1, df=3) + sex * X0_2"),
}
SAVED_0_5_1 = SAVED_0_5 | {
    "weak": Case("pmmr", formula="Y ~ A | W | I(noise + Z / 9) | X0_1 + sex"),
    "weak-imputed-trial": Case(
        "pmmr",
        "randomized",
        "Y_gappy ~ A | W | I(noise + Z / 9) | X0_1 + sex",
        {"missing": "impute"},
        {"n_imputations": 2},
    ),
    "logged": Case("linear", formula="np.log2(Y + 20) ~ A | W | Z | X0_1 + sex"),
}
SAVED_0_5_2 = {
    "weak-imputed-trial": SAVED_0_5_1["weak-imputed-trial"],
    "imputed-cohort": Case("pmmr", **_IMPUTED, fit_options={"n_imputations": 2}),
    "strata": SAVED_0_5["strata"],
}
# Release 0.5.2 also saved this one after remove_data().
WITHOUT_ROWS_0_5_2 = "weak-imputed-trial"


def fit_over_time():
    """Fit a trial of two visits, after the first of which every ninth patient leaves."""
    patients = study(2 * SAVED_ROWS, "randomized").reset_index()
    leaves = (patients.index % 9 == 0) & (patients["D"] == 0)
    patients["end"] = np.where(leaves | (patients["D"] == 1), 15, 20)
    scores = {0: patients["W"], 10: patients["Y_whole"] + patients["noise"], 20: patients["Y"]}
    visits = pd.concat(patients.assign(week=week, y=y) for week, y in scores.items())
    names = {"id": "patient", "time": "week", "followup": "end", "status": "D"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return ProxCSE.from_visits(
            "y ~ A | y_0 | Z | X0_1 + sex",
            visits[visits["week"] <= visits["end"]],
            at=[10, 20],
            window=1,
            design="randomized",
            **names,
        ).fit(n_imputations=2, comparator=False)


def dateutil_index():
    """Return row labels in a dateutil time zone, on both sides of a change of clocks."""
    return pd.date_range("2020-03-01", periods=SAVED_ROWS, tz="dateutil/Europe/Oslo", name="seen")
