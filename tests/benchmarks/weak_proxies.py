"""Does the default interval hold at every strength of the proxies, and what does that cost?"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit

from proxcse import ProxCSE

from harness import Cell, main, mean_with_error

EFFECT = 0.5
STRENGTHS = (1, 3, 6, 10, 20, 35, 50)


def patients(rng, n, design):
    """Return a study whose hidden cause u strongly drives survival and the outcome."""
    u, x, noise = rng.standard_normal((3, n))
    arm = rng.random(n) < (0.5 if design == "randomized" else expit(0.3 * x - 1.2 * u))
    alive = rng.random(n) < expit(0.7 + 1.2 * u + 1.4 * arm + 0.3 * x)
    y = EFFECT * arm + 1.5 * u + 0.5 * x + 0.7 * noise
    return pd.DataFrame(
        {"y": np.where(alive, y, np.nan), "arm": 1 * arm, "died": ~alive, "u": u, "x": x}
    )


@cache
def loading(f, n, design):
    """Return how much of u the weaker proxy holds, for a mean F of f in the treated survivors."""
    everyone = patients(np.random.default_rng(0), 400_000, design)
    rows = everyone.query("arm == 1 and not died")
    variance = rows["u"].var() * (1 - rows["u"].corr(rows["x"]) ** 2)

    def mean_f(slope):
        shared = variance / (variance + 0.5) * slope**2 * variance / (slope**2 * variance + 1)
        return 1 + n * len(rows) / len(everyone) * shared / (1 - shared)

    return optimize.brentq(lambda slope: mean_f(slope) - f, 0, 100)


def study(rng, f, design, n=600, gaps=False, items=1, backend="pmmr"):
    """Let W be the weaker proxy in half the studies, and Z in the others."""
    data = patients(rng, n, design)
    weaker, stronger = rng.permutation(["w", "z"])
    for item in range(items):
        data[f"{weaker}{item}"] = loading(f, n, design) * data["u"] + rng.standard_normal(n)
        data[f"{stronger}{item}"] = data["u"] + np.sqrt(0.5) * rng.standard_normal(n)
    if gaps:
        data["y"] = data["y"].mask(rng.random(n) < expit(data["x"] + data["arm"] - 2))
        data["z0"] = data["z0"].mask(rng.random(n) < 0.1)
    w, z = (" + ".join(f"{proxy}{item}" for item in range(items)) for proxy in "wz")
    model = ProxCSE.from_formula(f"y ~ arm | {w} | {z} | x", data, "died", design=design)
    results = model.fit(backend, comparator=False, n_imputations=5, rng=rng)
    lower, upper = results.conf_int().loc["cse"]
    usual_lower, usual_upper = results.conf_int(method="wald").loc["cse"]
    return {
        "f": results.diagnostics.proxy_strength["first_stage_f"].min(),
        "covered": lower <= EFFECT <= upper,
        "usual_covered": usual_lower <= EFFECT <= usual_upper,
        "widening": (upper - lower) / (usual_upper - usual_lower),
    }


def report(cells):
    return [
        {
            "study": ", ".join(
                str(value) if isinstance(value, str) else f"{key} {value}".removesuffix(" True")
                for key, value in each.settings.items()
                if key != "f"
            ),
            "median F": f"{frame['f'].median():.1f}",
            "usual coverage": f"{frame['usual_covered'].mean():.3f}",
            "default coverage": mean_with_error(frame["covered"]),
            "unbounded": f"{np.isinf(frame['widening']).mean():.2f}",
            "median width over the usual": f"{frame['widening'].median():.2f}",
        }
        for each in cells
        for frame in [each.frame()]
    ]


DESIGNS = ("randomized", "observational")
OTHERS = ({"gaps": True}, {"n": 250}, {"items": 3}, {"backend": "linear"})
TABLES = {
    "weak_proxies": (
        [Cell(study, 1000, {"design": d, "f": f}) for d, f in product(DESIGNS, STRENGTHS)],
        report,
    ),
    "weak_proxies_others": (
        [
            Cell(study, 300, {"design": design, **other, "f": f})
            for other, design, f in product(OTHERS, DESIGNS, (1, 6, 12, 20, 35))
        ],
        report,
    ),
}

if __name__ == "__main__":
    main(__file__)
