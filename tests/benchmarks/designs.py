"""Designs unlike the package's simulators, on which no default was chosen.

In each, the effect is 1 for everyone, so the true cse is 1 whoever survives.
"""

import numpy as np
import pandas as pd
from scipy.special import expit


def _finish(rng, columns, u, treated, prognosis, noise):
    alive = rng.random(len(u)) < expit(1.2 + 0.7 * u * (1 - 2 * treated) - 0.2 * columns["X0_1"])
    outcome = treated + 1.5 * u + prognosis + noise
    frame = pd.DataFrame({"Y": np.where(alive, outcome, np.nan), "A": treated, "D": 1 - alive})
    frame = frame.assign(**columns)
    frame.attrs["truth"] = {"cse": 1.0}
    return frame


def skewed(n, rng):
    """A 2:1 trial with a log-normal covariate, rare indicators and heavy-tailed noise."""
    u, treated = rng.standard_normal(n), (rng.random(n) < 2 / 3).astype(int)
    columns = {"X0_1": rng.lognormal(0, 0.7, n)}
    columns |= {
        f"X0_{j + 2}": (rng.random(n) < p).astype(int) for j, p in enumerate((0.5, 0.15, 0.04))
    }
    columns |= {
        "W": u + rng.exponential(0.8, n),
        "Z": np.exp(0.4 * (u + 0.7 * rng.standard_normal(n))),
    }
    prognosis = np.log(columns["X0_1"]) + columns["X0_3"]
    return _finish(
        rng, columns, u, treated, prognosis, rng.standard_t(4, n) * (0.6 + 0.5 * columns["X0_2"])
    )


def binary(n, rng):
    """An observational study in which the hidden cause and both proxies are binary."""
    hidden = rng.random(n) < 0.5
    columns = {name: (hidden ^ (rng.random(n) < 0.15)).astype(int) for name in ("W", "Z")}
    columns |= {"X0_1": rng.integers(0, 3, n), "X0_2": rng.integers(0, 2, n)}
    u = 2.0 * hidden - 1
    treated = (rng.random(n) < expit(0.4 * u + 0.3 * columns["X0_2"])).astype(int)
    return _finish(
        rng, columns, u, treated, columns["X0_1"] * columns["X0_2"], rng.standard_normal(n)
    )


def two_causes(n, rng):
    """An observational study with two hidden causes, two proxies each and 12 covariates."""
    hidden, x = rng.standard_normal((2, n)), rng.standard_normal((12, n))
    columns = {f"X0_{j + 1}": column for j, column in enumerate(x)}
    for name in ("W", "Z"):
        columns |= {
            f"{name}{j}": hidden[j] + 0.2 * x[j] + 0.7 * rng.standard_normal(n) for j in (0, 1)
        }
    treated = (rng.random(n) < expit(0.4 * hidden[0] - 0.2 * hidden[1] + 0.2 * x[0])).astype(int)
    return _finish(
        rng,
        columns,
        hidden.sum(axis=0) / np.sqrt(2),
        treated,
        0.3 * x.sum(axis=0),
        rng.standard_normal(n),
    )


OTHER_DESIGNS = {
    "skewed": (skewed, "Y ~ A | W | Z | X0"),
    "binary": (binary, "Y ~ A | W | Z | X0"),
    "two causes": (two_causes, "Y ~ A | W0 + W1 | Z0 + Z1 | X0"),
}
