"""Fuller's estimator beside the default, in the sealed studies whose formula misses no term."""

from itertools import count, islice

import numpy as np

from harness import Cell, main, mean_with_error
from random_studies import FIRST_SEALED, study
from realistic import random_study, study_frame

N_STUDIES, REPLICATES = 40, 13


def is_linear(each):
    """Say whether no curve, step or product acts, and no column acts through its logarithm."""
    has_logs = any(column.acts_as_log for column in each.columns.baseline.values())
    has_logs |= each.proxies == "skewed" and not each.proxy_variant
    return not (each.bends or each.hidden_square or each.hidden_product or has_logs)


def cells(first, n_studies, replicates):
    seeds = islice((seed for seed in count(first) if is_linear(study(seed))), n_studies)
    return [
        Cell(random_study, replicates, {"seed": seed, "backend": backend}, paired=("backend",))
        for seed in seeds
        for backend in ("fuller", "pmmr")
    ]


KINDS = {
    "all": lambda each: True,
    "a mistyped cell": lambda each: each.mistyped,
    "clean": lambda each: not each.mistyped,
    "clean trials": lambda each: not each.mistyped and each.design == "randomized",
    "clean cohorts": lambda each: not each.mistyped and each.design == "observational",
    "clean, several proxies": lambda each: not each.mistyped and each.n_items * each.n_causes > 1,
}


def report(cells):
    """A refused fit counts as a miss. The ratio of RMSEs is a geometric mean over the studies."""
    fits = study_frame(cells).assign(square=lambda frame: frame["error"] ** 2)
    means = fits.groupby(["seed", "backend"])[["covered", "square"]].mean().unstack()
    rows = []
    for name, belongs in KINDS.items():
        own = means[[belongs(study(seed)) for seed in means.index]]
        logs = np.log(own["square", "fuller"] / own["square", "pmmr"]) / 2
        ratio = np.exp(logs.mean())
        rows.append(
            {
                "studies": name,
                "number": len(own),
                "coverage": mean_with_error(own["covered", "fuller"]),
                "default's coverage": mean_with_error(own["covered", "pmmr"]),
                "RMSE over default's": f"{ratio:.3f} ({ratio * logs.sem():.3f})",
                "largest ratio": f"{np.exp(logs.max()):.2f}",
            }
        )
    return rows


TABLES = {"fuller": (cells(FIRST_SEALED, N_STUDIES, REPLICATES), report)}

if __name__ == "__main__":
    main(__file__)
