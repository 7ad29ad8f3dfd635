"""The speed gate: ratios of processor times, taken side by side on one thread."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from proxcse import ProxCSE

import speed
import visits_speed
from harness import FORMULA

N_TURNS = 3
WORKLOAD = "the NumPy workload"
VISITS = "600 patients' visits"
FITS = {
    "1,000 rows": speed.Case(1000, runs=9),
    "30,000 rows": speed.Case(30_000),
    "300,000 rows": speed.Case(300_000),
    "5,000 rows of 100 covariates": speed.Case(5000, covariates=100),
}
RATIOS = [
    ("300,000 rows", "30,000 rows"),
    ("1,000 rows", WORKLOAD),
    ("300,000 rows", WORKLOAD),
    ("5,000 rows of 100 covariates", WORKLOAD),
    (VISITS, WORKLOAD),
]


def numpy_workload() -> None:
    """Do a fit's kinds of work: kernel features, their Gram matrix, and many small solves.

    The thresholds are in units of this, so it must not change.
    """
    rows = np.random.default_rng(0).standard_normal((10_000, 100))
    for _ in range(10):
        features = np.exp(-(rows**2))
        gram = features.T @ features
        for row in rows[:500]:
            np.linalg.solve(gram[:20, :20], row[:20] - row.mean())


def _analyse(data: pd.DataFrame) -> None:
    ProxCSE.from_formula(FORMULA, data, "D").fit().summary_frame()


def _seconds(work: Callable[[], object], runs: int = 1) -> float:
    start = time.process_time()
    for _ in range(runs):
        work()
    return (time.process_time() - start) / runs


def time_turn(turn: int, fits: dict[str, speed.Case] = FITS) -> dict[str, float]:
    """Time each piece of work on this turn's data, between two timings of the workload."""
    before = _seconds(numpy_workload, runs=3)
    seconds = {
        name: _seconds(partial(_analyse, speed.draw(case, turn)), case.runs)
        for name, case in fits.items()
    }
    visits = visits_speed.visit_table(np.random.default_rng(turn), 600, 4)
    seconds[VISITS] = _seconds(partial(visits_speed.fit, visits, "randomized", 20))
    return seconds | {WORKLOAD: (before + _seconds(numpy_workload, runs=3)) / 2}


def measure() -> list[dict[str, str]]:
    """Return each ratio's median over the turns, which also hides the first turn's imports."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        turns = pd.DataFrame(map(time_turn, range(N_TURNS)))
    return [
        {"time of": work, "over": over, "ratio": f"{(turns[work] / turns[over]).median():.2f}"}
        for work, over in RATIOS
    ]
