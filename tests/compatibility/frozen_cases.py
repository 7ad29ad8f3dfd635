"""The releases' folders, and the fits that the latest of them saved."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from proxcse import ProxCSE, datasets

FROZEN = Path(__file__).parent / "release_0_1"
FROZEN_0_2 = Path(__file__).parent / "release_0_2"
FROZEN_0_3 = Path(__file__).parent / "release_0_3"
FROZEN_0_4 = Path(__file__).parent / "release_0_4"
FROZEN_0_4_1 = Path(__file__).parent / "release_0_4_1"
FROZEN_0_4_2 = Path(__file__).parent / "release_0_4_2"
FROZEN_0_5 = Path(__file__).parent / "release_0_5"
FROZEN_0_5_1 = Path(__file__).parent / "release_0_5_1"
FROZEN_0_5_2 = Path(__file__).parent / "release_0_5_2"
FROZEN_0_5_3 = Path(__file__).parent / "release_0_5_3"
FROZEN_0_6 = Path(__file__).parent / "release_0_6"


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

    formula: str = "Y ~ A | W | Z | X0_1 + sex | XT_1"
    design: str = "observational"
    model_options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)

    def fit(self):
        data = study(2 * SAVED_ROWS, self.design)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            options = {"design": self.design, "missing": "drop"} | self.model_options
            return ProxCSE.from_formula(self.formula, data, "D", **options).fit(**self.fit_options)


SAVED_ROWS = 110
_GAPPY = "Y_gappy ~ A | W | Z | X0_1 + sex | XT_1"
_IMPUTED = {"model_options": {"missing": "impute"}, "fit_options": {"n_imputations": 2}}
SAVED = {
    "weak-imputed-trial": Case(
        "Y_gappy ~ A | W | I(noise + Z / 9) | X0_1 + sex", "randomized", **_IMPUTED
    ),
    "imputed-cohort": Case(_GAPPY, **_IMPUTED),
    "strata": Case(_GAPPY, "randomized", {"strata": "sex"}),
    "fuller": Case(fit_options={"backend": "fuller"}),
}
# The releases from 0.5.2 on also saved this one after remove_data().
WITHOUT_ROWS = "weak-imputed-trial"


def fit_over_time(formula="y ~ A | y_0 | Z | X0_1 + sex"):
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
            formula,
            visits[visits["week"] <= visits["end"]],
            at=[10, 20],
            window=1,
            design="randomized",
            **names,
        ).fit(n_imputations=2, comparator=False)


def fit_main_table():
    """Fit that trial's outcome and a binary one, which has other covariates."""
    return fit_over_time(
        {"score": "y ~ A | y_0 | Z | X0_1 + sex", "good": "I(y > y_0) ~ A | y_0 | Z | X0_2"}
    )


def dateutil_index():
    """Return row labels in a dateutil time zone, on both sides of a change of clocks."""
    return pd.date_range("2020-03-01", periods=SAVED_ROWS, tz="dateutil/Europe/Oslo", name="seen")
