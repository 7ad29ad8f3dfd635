"""Imputing and dropping under each cause of lost outcomes, and the warning about the hidden cause.

Each replicate is a new trial or cohort of 300 to 3,000 patients. A cell's ``seed`` enters its name,
and so decides its studies. Seeds below FIRST_SEALED are for development.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE

from harness import Cell, effect, main
from random_designs import FIRST_SEALED, design

EFFECT = 0.4
FIT = {"comparator": False, "n_imputations": 3}
# The slopes of the log odds of a loss on its standardised cause, under control and treatment.
SLOPES = {"opposite": (1.0, -1.0), "one arm": (0.0, -1.0), "alike": (-1.0, -1.0)}


def draw(rng, cause, arms):
    """Return the data, formula and options of a study in which all share one effect."""
    n = int(np.exp(rng.uniform(np.log(300), np.log(3000))))
    is_trial, has_sites, has_weights, is_skewed, is_direct = rng.random(5) < [0.5, *[0.25] * 3, 0.5]
    x, site = rng.standard_normal((3, n)), rng.integers(40, size=n)
    u = 0.4 * x[0] + has_sites * 0.4 * rng.standard_normal(40)[site] + rng.standard_normal(n)
    w, z = (
        u + rng.uniform(*noise) * np.sqrt(items) * rng.standard_normal((items, n))
        for noise, items in zip([(0.4, 1.2), (0.5, 1.5)], rng.choice([1, 1, 2, 3], 2), strict=True)
    )
    arm = 1 * (rng.random(n) < expit((not is_trial) * (0.4 * u + 0.3 * x[1])))
    alive = rng.random(n) < expit(rng.uniform(0.5, 2) + 0.7 * u + 1.2 * arm * expit(-u))
    y = EFFECT * arm + u + is_direct * 0.3 * (w[0] - u) + 0.3 * x[2]
    y += rng.uniform(0.4, 1.2) * rng.standard_normal(n)

    causes = {"U": u, "W": w[0], "Z": z[0], "W and Z": w[0] + z[0], "a covariate": x[0]}
    decider = causes.get(cause, rng.standard_normal(n))
    odds = rng.uniform(-2.5, -1) + np.take(SLOPES[arms], arm) * decider / decider.std()
    seen = alive & (rng.random(n) > expit(odds))
    blocks = {"w": w, "z": rng.choice([-1, 1]) * (np.exp(0.4 * z) if is_skewed else z), "x": x}
    names = [[f"{key}{j}" for j in range(len(block))] for key, block in blocks.items()]
    data = pd.DataFrame(np.vstack([*blocks.values()]).T, columns=np.concatenate(names))
    options = {
        "design": "randomized" if is_trial else "observational",
        "a_d": int(rng.random() < 0.25),
        "groups": site if has_sites else None,
        "weights": rng.uniform(0.3, 2, n) if has_weights else None,
    }
    formula = " | ".join(["Y ~ A", *map(" + ".join, names)])
    return data.assign(A=arm, D=~alive, Y=np.where(seen, y, np.nan)), formula, options


def _both_ways(data, formula, options):
    imputed, dropped = (
        effect(ProxCSE.from_formula(formula, data, "D", missing=how, **options).fit(**FIT), EFFECT)
        for how in ("impute", "drop")
    )
    return imputed | {"dropping covered": dropped["covered"]}


def losing_study(rng, cause, arms, seed):
    return _both_ways(*draw(rng, cause, arms))


def losing_trial(rng, seed):
    """One of the random trials whose outcomes are lost by the hidden cause, oppositely by arm."""
    drawn = design(seed, loss="dropped")
    options = {"design": "randomized", "strata": drawn.strata, **drawn.options}
    try:
        return _both_ways(drawn.draw(rng), drawn.formula, options)
    except ValueError:
        return {"refused": True}


def report(cells):
    by_kind = {}
    for cell in cells:
        kind = cell.settings.get("cause", "U, in the random trials")
        by_kind.setdefault((kind, cell.settings.get("arms", "opposite")), []).append(cell.frame())
    rows = []
    for (cause, arms), frames in by_kind.items():
        frame = pd.concat(frames).dropna(subset="covered")
        fired = frame["lost by the hidden cause"]
        shares = {
            "imputing covers": frame["covered"],
            "dropping covers": frame["dropping covered"],
            "warned": fired,
            "silent misses": (1 - frame["covered"]) * (1 - fired),
        }
        row = {"losses follow": cause, "in the arms": arms, "studies": len(frame)}
        rows.append(row | {name: f"{each.mean():.3f}" for name, each in shares.items()})
    return rows


def cells_from(seed):
    kinds = [
        ("U", "opposite", 100),
        ("U", "one arm", 60),
        ("U", "alike", 40),
        ("W", "opposite", 130),
        ("Z", "opposite", 130),
        ("W and Z", "opposite", 40),
        ("a covariate", "opposite", 40),
        ("nothing", "alike", 40),
    ]
    studies = [
        Cell(losing_study, count, {"cause": cause, "arms": arms, "seed": seed})
        for cause, arms, count in kinds
    ]
    return studies + [Cell(losing_trial, 1, {"seed": seed + j}) for j in range(200)]


TABLES = {"lost_outcomes": (cells_from(FIRST_SEALED), report)}

if __name__ == "__main__":
    main(__file__)
