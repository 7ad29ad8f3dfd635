"""Time and peak memory, each case in a process of its own. Run it on an idle machine."""

import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from proxcse import ProxCSE, datasets
from proxcse.backends.kernel.features import default_rank

from harness import FORMULA, write_table

ALONE = {"comparator": False}
ONE_SPLIT = {"n_repeats": 1, **ALONE}
# name: (rows, options of fit, runs)
CASES = {
    "default fit, N = 500": (500, {}, 7),
    "default fit, N = 1,000": (1000, {}, 5),
    "default fit, N = 2,000": (2000, {}, 5),
    "one split, N = 1,000": (1000, ONE_SPLIT, 7),
    "one split, N = 1,000, pmmr-paper": (1000, {"backend": "pmmr-paper", **ONE_SPLIT}, 1),
    "trial, N = 487, 500 repeats": (487, {"n_repeats": 500}, 1),
    "trial, N = 487, 500 repeats, n_jobs=2": (487, {"n_repeats": 500, "n_jobs": 2}, 3),
    "PMMR, N = 100,000": (100_000, ALONE, 3),
    "minimax, N = 100,000": (100_000, {"backend": "minimax", **ALONE}, 3),
    "PMMR, N = 1,000,000": (1_000_000, ALONE, 1),
    "minimax, N = 1,000,000": (1_000_000, {"backend": "minimax", **ALONE}, 1),
    "linear, N = 1,000,000": (1_000_000, {"backend": "linear", **ALONE}, 3),
    "linear, N = 1,000,000, with comparator": (1_000_000, {"backend": "linear"}, 3),
    "default fit, N = 5,000, 100 covariates": (5000, {}, 1),
}


def measure(name):
    """Time building the model, fitting it and reading the estimates."""
    n, options, runs = CASES[name]
    design = "randomized" if name.startswith("trial") else "observational"
    data = datasets.simulate(n, design, rng=1)
    if design == "randomized":
        data = data.drop(columns=["X0_5", "XT_2", "XT_3", "XT_4", "XT_5"])
    if "100 covariates" in name:
        noise = np.random.default_rng(0).standard_normal((n, 90))
        data = data.join(pd.DataFrame(noise, columns=[f"X0_{j}" for j in range(6, 96)]))
    ProxCSE.from_formula(FORMULA, datasets.simulate(300, rng=0), "D").fit("linear")
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        ProxCSE.from_formula(FORMULA, data, "D", design=design).fit(**options).summary_frame()
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def unavoidable_seconds(n):
    """Time one evaluation of each kernel value and one product per bridge equation."""
    rank, rng = default_rank(n), np.random.default_rng(0)
    left, right = -rng.random((rank + 12, 1024)), rng.random((2 * rank + 12, 1024))

    def per_row(work):
        start = time.perf_counter()
        for _ in range(200):
            work()
        return (time.perf_counter() - start) / 200 / 1024

    with threadpool_limits(1):
        exponentials, product = (
            per_row(lambda: np.exp(left[:rank])),
            per_row(lambda: left @ right.T),
        )
    # Shares of the rows, summed over the four operators, with 60% surviving.
    tested, evaluated, active = 0.3 + 0.5 + 1 + 0.6, 0.6 + 1 + 1 + 0.6, 0.3 + 0.5 + 0.5 + 0.3
    return n * ((tested + evaluated) * exponentials + active * product)


def report():
    seconds, rows = {}, []
    for name in CASES:
        output = subprocess.run(
            [sys.executable, __file__, name], capture_output=True, check=True
        ).stdout
        seconds[name], gigabytes = json.loads(output)
        rows.append(
            {"work": name, "seconds": f"{seconds[name]:.2f}", "peak GB": f"{gigabytes:.2f}"}
        )
    write_table("speed", rows)
    trial, split = "trial, N = 487, 500 repeats", "one split, N = 1,000"
    ratios = {
        "pmmr-paper over PMMR, one split": seconds[f"{split}, pmmr-paper"] / seconds[split],
        "one worker over two": seconds[trial] / seconds[f"{trial}, n_jobs=2"],
        **{
            f"{name}, 1,000,000 rows over 100,000": (
                seconds[f"{name}, N = 1,000,000"] / seconds[f"{name}, N = 100,000"]
            )
            for name in ("PMMR", "minimax")
        },
        "PMMR, 1,000,000 rows, over its products and exponentials": (
            seconds["PMMR, N = 1,000,000"] / unavoidable_seconds(1_000_000)
        ),
    }
    write_table(
        "speed_ratios", [{"times": name, "ratio": f"{ratio:.2f}"} for name, ratio in ratios.items()]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1])))
    else:
        report()
