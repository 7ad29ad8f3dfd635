"""Three outcomes in one call beside three calls, in turns, from the tables to the summary."""

import time
import warnings

import numpy as np
import pandas as pd
from several_outcomes import DAYS, FORMULAS, TABLES_READ, three_outcomes
from threadpoolctl import threadpool_limits

from proxcse import ProxCSE

from harness import commit, mean_with_error, write_table

# A single turn can be a tenth out, which is more than the saving.
N_TURNS = 14


def turn(design, n, n_imputations, seed):
    """Return the seconds together and apart. Which of them goes first alternates."""
    confounding = 0.5 * (design == "observational")
    patients, visits = three_outcomes(np.random.default_rng(seed), n, confounding=confounding)
    seconds = {}
    ways = [("together", [FORMULAS]), ("apart", FORMULAS.values())]
    for way, formulas in ways[:: -1 if seed % 2 else 1]:
        start = time.process_time()
        for each in formulas:
            model = ProxCSE.from_visits(
                each, visits, patients=patients, at=DAYS, design=design, **TABLES_READ
            )
            str(model.fit(n_imputations=n_imputations))
        seconds[way] = time.process_time() - start
    return seconds["together"], seconds["apart"]


def run():
    print(f"Measuring {commit()}", flush=True)
    warnings.simplefilter("ignore")
    turn("randomized", 150, 2, 0)
    rows = []
    for design, n in (("randomized", 300), ("observational", 1000)):
        turns = [turn(design, n, 20, seed) for seed in range(N_TURNS)]
        seconds = pd.DataFrame(turns, columns=["together", "apart"])
        ratio = mean_with_error(seconds["together"] / seconds["apart"], 2)
        rows.append({"design": design, "patients": n, **seconds.mean().round(1), "ratio": ratio})
    write_table("main_table_speed", rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        run()
