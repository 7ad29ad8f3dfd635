"""Three outcomes in one call beside three calls, in turns, from the tables to the summary."""

import time
import warnings

import numpy as np
from several_outcomes import DAYS, FORMULAS, TABLES_READ, three_outcomes
from threadpoolctl import threadpool_limits

from proxcse import ProxCSE

from harness import commit, write_table

N_TURNS = 4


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
        together, apart = np.mean([turn(design, n, 20, seed) for seed in range(N_TURNS)], axis=0)
        seconds = {"together": f"{together:.1f}", "apart": f"{apart:.1f}"}
        rows.append(
            {"design": design, "patients": n, **seconds, "ratio": f"{together / apart:.2f}"}
        )
    write_table("main_table_speed", rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        run()
