"""from_visits beside a loop over landmarks, and how it grows. Run it on an idle machine.

Its argument is a folder that holds the ``proxcse`` which runs the loop. The cases take turns.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE, datasets, landmark

from harness import write_table

DAYS = [90, 180, 270, 360]
FORMULA = "score ~ arm | score_0 | marker | age"
COLUMNS = {"id": "id", "time": "day", "followup": "end", "status": "died", "window": 30}
# The way, the patients, and the turns.
CASES = [("a loop", 600, 8), ("from_visits", 600, 8), ("from_visits", 6000, 2)]


def visit_table(rng, n):
    """A trial in which patients leave after low scores, and miss one visit in ten."""
    frailty, course, age = rng.standard_normal((3, n))
    arm = rng.integers(2, size=n)
    end = np.minimum(np.ceil(rng.exponential(1200 * np.exp(0.3 * arm - 0.6 * frailty))), 500)
    died, rows = end < 500, []
    for day in [0, *DAYS]:
        score = -frailty + (day > 0) * (0.3 * arm + course) + 0.5 * rng.standard_normal(n)
        seen = (day <= end) & ((rng.random(n) > 0.1) | (day == 0))
        rows.append(pd.DataFrame({"id": np.arange(n), "day": day, "score": score})[seen])
        leaves = (rng.random(n) < expit(-3 - score)) & (end > day + 45)
        end[leaves], died[leaves] = day + 45, False
    marker = frailty + 0.7 * rng.standard_normal(n)
    patients = pd.DataFrame({"arm": arm, "age": age, "marker": marker, "end": end, "died": died})
    return pd.concat(rows).join(patients, on="id")


def _loop(visits):
    for k, day in enumerate(DAYS):
        table = landmark(
            visits,
            **COLUMNS,
            at=day,
            outcome="score",
            baseline=["arm", "score", "marker", "age"],
            earlier=DAYS[:k],
            censoring="arm",
        )
        ProxCSE.from_formula(
            FORMULA,
            table,
            "event",
            design="randomized",
            missing="impute",
            weights="weight",
            auxiliary=[f"score_at_{earlier}" for earlier in DAYS[:k]] or None,
        ).fit()


def _at_once(visits):
    ProxCSE.from_visits(FORMULA, visits, **COLUMNS, at=DAYS, design="randomized").fit()


WAYS = {"a loop": _loop, "from_visits": _at_once}


def measure(way, n, turn):
    # A small fit first, so that imports are not timed.
    ProxCSE.from_formula("Y ~ A | W | Z", datasets.simulate(300, rng=0), "D").fit()
    visits = visit_table(np.random.default_rng(turn), n)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    WAYS[way](visits)
    seconds = time.process_time() - start
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return {"seconds": seconds, "added MB": added / 2**10}


def report(other):
    rows = []
    for turn in range(max(turns for *_, turns in CASES)):
        for way, n, turns in CASES:
            if turn < turns:
                path = other if way == "a loop" else os.environ.get("PYTHONPATH", "")
                command = [sys.executable, __file__, way, str(n), str(turn)]
                printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
                rows.append({"way": way, "patients": n} | json.loads(printed))
    table = pd.DataFrame(rows).groupby(["way", "patients"], sort=False).median().round(1)
    write_table("visits_speed", table.reset_index().to_dict("records"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 2:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
    else:
        report(sys.argv[1])
