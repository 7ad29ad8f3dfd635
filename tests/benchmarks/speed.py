"""Time and peak memory, each case in a process of its own. Run it on an idle machine.

Finished cases are kept under ``.cache``; delete them to measure the same code again.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from proxcse import ProxCSE, datasets

from harness import BACKENDS, CACHE, FORMULA, commit, write_table

MILLION = 1_000_000
N_TURNS = 3
ALONE = {"comparator": False}


@dataclass(frozen=True)
class Case:
    rows: int
    runs: int = 1
    backend: str = "pmmr"
    covariates: int = 10
    options: dict = field(default_factory=dict)


CASES = {
    "N = 1,000": Case(1000, 9),
    "N = 100,000": Case(100_000, 3),
    "N = 1,000,000": Case(MILLION),
    "N = 1,000,000, n_jobs=2": Case(MILLION, options={"n_jobs": 2}),
    "N = 1,000,000, alone": Case(MILLION, options=ALONE),
    "N = 1,000,000, alone, n_jobs=2": Case(MILLION, options={"n_jobs": 2, **ALONE}),
    "N = 1,000,000, alone, linear": Case(MILLION, 1, "linear", options=ALONE),
    "N = 5,000, 100 covariates": Case(5000, covariates=100),
    "N = 10,000, 500 columns": Case(10_000, covariates=495),
}


def _time_once(case, data):
    """Return the seconds from the data to the estimates, and those of ``fit`` among them."""
    start = time.perf_counter()
    model = ProxCSE.from_formula(FORMULA, data, "D")
    built = time.perf_counter()
    results = model.fit(BACKENDS[case.backend], **case.options)
    fitted = time.perf_counter()
    results.summary_frame()
    return time.perf_counter() - start, fitted - built


def draw(case, turn):
    """Each turn has its own data, since one term chosen by chance can double the time."""
    data = datasets.simulate(case.rows, rng=turn + 1)
    noise = np.random.default_rng(0).standard_normal((case.rows, case.covariates - 10))
    return data.join(pd.DataFrame(noise, columns=[f"X0_{6 + j}" for j in range(noise.shape[1])]))


def measure(case, turn):
    data = draw(case, turn)
    # A small fit first, so that imports are not timed.
    ProxCSE.from_formula(FORMULA, datasets.simulate(300, rng=0), "D").fit().summary_frame()
    whole, fit = np.median([_time_once(case, data) for _ in range(case.runs)], axis=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"seconds": whole, "seconds in fit": fit, "peak GB": peak}


def _measured(name, turn):
    stored = CACHE / f"speed-{name}-{turn}.json"
    if not stored.exists():
        stored.write_bytes(subprocess.check_output([sys.executable, __file__, name, str(turn)]))
    return json.loads(stored.read_bytes()) | {"work": name}


def report():
    print(f"Measuring {commit()}", flush=True)
    CACHE.mkdir(parents=True, exist_ok=True)
    # The cases take turns, so that a slow spell of the machine falls on all alike.
    turns = pd.DataFrame([_measured(name, turn) for turn in range(N_TURNS) for name in CASES])
    table = turns.groupby("work", sort=False).median()
    write_table("speed", table.map("{:.2f}".format).reset_index().to_dict("records"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        print(json.dumps(measure(CASES[sys.argv[1]], int(sys.argv[2]))))
    else:
        report()
