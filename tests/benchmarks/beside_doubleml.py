"""The processor time of a whole default analysis, beside that of one DoubleML estimate.

DoubleML has no proximal estimator, but it is what a user would otherwise wait for. It gets the
survivors, with W and Z as ordinary covariates, and fits a partially linear model by the lasso.

This needs ``pip install doubleml``, and the ACIC data that acic.py describes.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLPLR
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

from proxcse import ProxCSE

import acic
from harness import commit, write_table

N_ROWS = 4802


def whole_analysis(data: pd.DataFrame) -> None:
    str(ProxCSE.from_formula(acic.formula(), data, "D").fit().summary())


def one_doubleml_estimate(data: pd.DataFrame) -> None:
    survivors = data[data["D"] == 0]
    controls = survivors[[*acic.covariates().columns, "W", "Z"]]
    columns = pd.get_dummies(controls, drop_first=True, dtype=float)
    columns = columns.loc[:, columns.nunique() > 1]
    standardised = (columns - columns.mean()) / columns.std()
    arrays = (each.to_numpy() for each in (standardised, survivors["Y"], survivors["A"]))
    DoubleMLPLR(DoubleMLData.from_arrays(*arrays), ml_l=LassoCV(), ml_m=LassoCV()).fit()


def _seconds(analyse: Callable[[pd.DataFrame], None], data: pd.DataFrame) -> float:
    start = time.process_time()
    analyse(data)
    return time.process_time() - start


def report() -> list[dict[str, str]]:
    """The two take turns on five of the surfaces, and each gets its median."""
    tables = [acic.draw(each, N_ROWS, np.random.default_rng(each)) for each in acic.settings()[::9]]
    with threadpool_limits(1):
        turns = [
            (_seconds(whole_analysis, data), _seconds(one_doubleml_estimate, data))
            for data in tables
        ]
    ours, theirs = np.median(turns, axis=0)
    return [
        {"proxcse": f"{ours:.2f}", "DoubleML": f"{theirs:.2f}", "ratio": f"{ours / theirs:.2f}"}
    ]


if __name__ == "__main__":
    print(f"Measuring {commit()}", flush=True)
    warnings.simplefilter("ignore")
    write_table("beside_doubleml", report())
