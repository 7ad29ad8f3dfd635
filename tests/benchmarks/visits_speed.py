"""What imputing costs in from_visits, beside another release. Run it on an idle machine.

Its argument is a folder that holds the other release's ``proxcse``. The releases take turns, and
every fit has a process of its own.
"""

import io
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

import proxcse
from proxcse import ProxCSE

from harness import commit, write_table

DAYS = [90, 180, 270, 360]
FORMULA = "score ~ arm | score_0 | marker | age + sex"
COLUMNS = {"id": "id", "time": "day", "followup": "end", "status": "died", "window": 3}
SETTINGS = ["design", "patients", "visits", "imputations"]
# The settings, and the turns. The other release runs only those with 20 imputations.
CASES = {
    ("randomized", 600, 4, 20): 3,
    ("randomized", 600, 4, 100): 3,
    ("observational", 600, 4, 20): 3,
    ("observational", 600, 4, 100): 3,
    ("randomized", 6000, 4, 20): 1,
    ("randomized", 600, 40, 20): 1,
}


def visit_table(rng, n, n_visits):
    """A trial in which patients leave after low scores, and miss one visit in ten."""
    frailty, course, age = rng.standard_normal((3, n))
    arm, sex = rng.integers(2, size=(2, n))
    end = np.minimum(np.ceil(rng.exponential(1200 * np.exp(0.3 * arm - 0.6 * frailty))), 500)
    died, rows, step = end < 500, [], DAYS[-1] // n_visits
    for day in range(0, DAYS[-1] + 1, step):
        score = -frailty + (day > 0) * (0.3 * arm + course) + 0.5 * rng.standard_normal(n)
        seen = (day <= end) & ((rng.random(n) > 0.1) | (day == 0))
        rows.append(pd.DataFrame({"id": np.arange(n), "day": day, "score": score})[seen])
        # About as many leave in a year, however often they are seen.
        last_day = day + step // 2
        leaves = (rng.random(n) < expit(-3 - score) * len(DAYS) / n_visits) & (end > last_day)
        end[leaves], died[leaves] = last_day, False
    marker = frailty + 0.7 * rng.standard_normal(n)
    patients = {"arm": arm, "age": age, "sex": sex, "marker": marker, "end": end, "died": died}
    return pd.concat(rows).join(pd.DataFrame(patients), on="id")


def fit(visits, design, n_imputations):
    model = ProxCSE.from_visits(FORMULA, visits, **COLUMNS, at=DAYS, design=design)
    return model.fit(n_imputations=n_imputations)


def measure(design, n, n_visits, n_imputations, turn):
    rng = np.random.default_rng(turn)
    # A small fit first, so that imports are not timed.
    fit(visit_table(rng, 200, len(DAYS)), design, 2)
    visits = visit_table(rng, n, n_visits)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    results = fit(visits, design, n_imputations)
    seconds = time.process_time() - start
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    results.save(saved := io.BytesIO())
    return {
        "release": proxcse.__version__,
        "seconds": seconds,
        "file MB": len(saved.getvalue()) / 1e6,
        "added MB": added * 2**10 / 1e6,
    }


def report(other):
    print(f"Measuring {commit()}", flush=True)
    rows = []
    for turn in range(max(CASES.values())):
        for case in (case for case, turns in CASES.items() if turn < turns):
            for path in [other] * (case[-1] == 20) + [os.environ.get("PYTHONPATH", "")]:
                command = [sys.executable, __file__, "--measure", json.dumps([*case, turn])]
                printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
                rows.append(dict(zip(SETTINGS, case, strict=True)) | json.loads(printed))
    table = pd.DataFrame(rows).groupby([*SETTINGS, "release"], sort=False).median().round(1)
    write_table("visits_speed", table.reset_index().to_dict("records"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "--measure":
        print(json.dumps(measure(*json.loads(sys.argv[2]))))
    else:
        report(sys.argv[1])
