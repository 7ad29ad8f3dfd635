"""Do the sensitivity intervals and the simultaneous intervals cover?"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE, datasets, joint

from harness import FORMULA, Cell, main, mean_with_error

DIRECT_EFFECT = 1.0
TIMES = (1, 2, 3)


def direct_effect(rng, design, a_d):
    data = datasets.simulate(1000, design, "strong", rng, a_d=a_d)
    truth = data.attrs["truth"]["cse"]
    data["Y"] += DIRECT_EFFECT * data["Z"]
    results = ProxCSE.from_formula(FORMULA, data, "D", design=design, a_d=a_d).fit(comparator=False)
    table = results.sensitivity("proxy", [0, DIRECT_EFFECT]).table
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"as reported": covered[0], "at the true value": covered[DIRECT_EFFECT]}


def follow_up(rng, n, a_y=None, a_d=None):
    """Return a trial with three landmarks. Patients persist in their outcomes, and die in turn."""
    u, x, w, z, own_level = rng.standard_normal((5, n))
    arm = rng.integers(2, size=n)
    a_y, a_d = (arm if fixed is None else fixed for fixed in (a_y, a_d))
    data = pd.DataFrame({"A": arm, "W": u + 0.8 * w, "Z": u + 0.8 * z, "X0": x})
    alive = np.ones(n, dtype=bool)
    for time in TIMES:
        alive &= rng.random(n) < expit(2 + 0.6 * u * (1 - 2 * a_d))
        y = a_y * (time + u) / 2 + u + x / 2 + own_level + 0.7 * rng.standard_normal(n)
        data[f"Y{time}"], data[f"D{time}"] = np.where(alive, y, np.nan), ~alive
    return data


@cache
def true_effects():
    treated, control = (follow_up(np.random.default_rng(0), 1_000_000, a_y, 0) for a_y in (1, 0))
    return np.array([(treated[f"Y{time}"] - control[f"Y{time}"]).mean() for time in TIMES])


def three_times(rng, lost):
    """By each later time, a further share ``lost`` of the patients has left the study."""
    data = follow_up(rng, 800)
    fits = {
        time: ProxCSE.from_formula(
            f"Y{time} ~ A | W | Z | X0",
            data.iloc[round(800 * lost * (time - 1)) :],
            f"D{time}",
            design="randomized",
        ).fit(comparator=False)
        for time in TIMES
    }
    effects = joint(fits)
    return {
        name: ((limits[0] <= true_effects()) & (true_effects() <= limits[1])).all()
        for name, limits in (
            ("pointwise", effects.conf_int()),
            ("simultaneous", effects.conf_int(simultaneous=True)),
        )
    }


def report(*columns):
    return lambda cells: [
        each.settings | {name: mean_with_error(each.frame()[name]) for name in columns}
        for each in cells
    ]


TABLES = {
    "sensitivity": (
        [
            Cell(direct_effect, 500, {"design": design, "a_d": a_d})
            for design, a_d in product(("observational", "randomized"), (0, 1))
        ],
        report("as reported", "at the true value"),
    ),
    "joint": (
        [Cell(three_times, 600, {"lost": lost}) for lost in (0, 0.2)],
        report("pointwise", "simultaneous"),
    ),
}

if __name__ == "__main__":
    main(__file__)
