"""The default fit's time over that of another release. Run it on an idle machine.

Its argument is a folder that holds the other release's ``proxcse``. The two take turns.
"""

import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

from proxcse import ProxCSE, datasets

from harness import FORMULA, write_table

# Rows, covariates, fits in a turn, and turns.
CASES = {
    "N = 1,000": (1000, 10, 20, 10),
    "N = 1,000, 80 columns": (1000, 78, 6, 10),
    "N = 1,000, two Z": (1000, 10, 20, 10),
    "N = 1,000, outcomes dropped": (1000, 10, 20, 10),
    "N = 400, a trial": (400, 10, 20, 10),
    "N = 3,000, a trial": (3000, 10, 15, 10),
    "N = 1,000, a trial with outcomes dropped": (1000, 10, 20, 10),
    "N = 1,000,000": (1_000_000, 10, 1, 3),
}


def seconds(name, turn):
    rows, covariates, fits, _ = CASES[name]
    ProxCSE.from_formula(FORMULA, datasets.simulate(300, rng=0), "D").fit()
    design = "randomized" if "trial" in name else "observational"
    total = 0.0
    for number in range(fits):
        rng = np.random.default_rng([turn, number])
        data = datasets.simulate(rows, design, rng=rng)
        noise = rng.standard_normal((rows, covariates - 10))
        data = data.join(pd.DataFrame(noise).rename(columns=lambda j: f"X0_{6 + j}"))
        formula = FORMULA
        if "two Z" in name:
            data["Z2"] = data["Z"] + rng.standard_normal(rows)
            formula = FORMULA.replace("| Z", "| Z + Z2")
        if "dropped" in name:
            data["Y"] = data["Y"].mask(rng.random(rows) < 0.1)
        start = time.perf_counter()
        ProxCSE.from_formula(formula, data, "D", design=design).fit().summary_frame()
        total += time.perf_counter() - start
    return total


def report(other):
    rows = []
    for name, (*_, turns) in CASES.items():
        totals = np.zeros(2)
        for turn in range(turns):
            for side, path in enumerate((os.environ.get("PYTHONPATH", ""), other)):
                command = [sys.executable, __file__, name, str(turn)]
                printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
                totals[side] += float(printed)
        rows.append({"work": name, "ratio": f"{totals[0] / totals[1]:.2f}"})
    write_table("side_by_side", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 2:
        print(seconds(sys.argv[1], int(sys.argv[2])))
    else:
        report(sys.argv[1])
