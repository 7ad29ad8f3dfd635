"""Simulate the registry of the manual's observational example, as a SAS transport file.

Run it from the repository's root. It needs pyreadstat, and prints the true effect.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from scipy.special import expit

N_PATIENTS = 900
N_SITES = 45


def patients(
    rng: np.random.Generator, n: int, components: tuple[int, int] | None = None
) -> pd.DataFrame:
    """Return a row per patient. ``components`` fixes (A_Y, A_D), as a four-arm trial would."""
    frailty, grip_noise, score_noise, anaemia_noise, noise = rng.standard_normal((5, n))
    site = rng.integers(N_SITES, size=n)
    age = rng.normal(66, 9, n).round()
    decades = (age - 66) / 10
    grip = 28 - 5 * frailty - 2 * decades + 3 * grip_noise
    first_score = 60 - 10 * frailty + 6 * score_noise
    treated = rng.random(n) < expit(0.4 + 0.12 * (grip - 28) - 0.5 * frailty - 0.6 * decades**2)
    a_y, a_d = components or (treated, treated)
    haemoglobin = 12.5 - 0.6 * a_d - 0.3 * frailty + anaemia_noise
    log_hazard = -7 + 0.3 * decades - 0.5 * a_d + (0.9 - 1.3 * a_d) * frailty
    score = 8 + 6 * a_y + 0.4 * first_score - 9 * frailty + 2 * haemoglobin - 3 * decades**2
    return pd.DataFrame(
        {
            "SITEID": [f"S{code + 1:02}" for code in site],
            "TRTP": np.where(treated, "Combination", "Standard"),
            "AGE": age,
            "GRIP": grip.round(1),
            "first_score": first_score,
            "haemoglobin": haemoglobin,
            "score": score + rng.normal(0, 2, N_SITES)[site] + 6 * noise,
            "death": np.ceil(rng.exponential(np.exp(-log_hazard))) + 1,
            "departure": np.ceil(rng.exponential(2500 * np.exp(0.5 * decades))) + 1,
        }
    )


def visits(rng: np.random.Generator, cohort: pd.DataFrame) -> pd.DataFrame:
    """Return the visits on day 1 and near days 180 and 365, while patients were followed.

    After a low score at day 180, patients on the combination tend not to return the last form.
    """
    n = len(cohort)
    last_day = cohort[["death", "departure"]].min(axis=1).clip(upper=730)
    constant = cohort[["SITEID", "TRTP", "AGE"]].assign(
        LSTDY=last_day, CNSR=(cohort["death"] > last_day).astype(float)
    )
    constant.insert(0, "USUBJID", [f"P{number + 1:03}" for number in range(n)])
    early, late = rng.integers(-14, 15, (2, n))
    midway = (cohort["score"] + rng.normal(0, 4, n)).round()
    stops = rng.random(n) < expit(-2 - 0.15 * (cohort["TRTP"] == "Combination") * (midway - 62))
    rows = pd.concat(
        [
            constant.assign(ADY=1, QOL=cohort["first_score"].round(), GRIP=cohort["GRIP"]),
            constant.assign(ADY=180 + early, QOL=midway, HGB=cohort["haemoglobin"].round(1)),
            constant.assign(ADY=365 + late, QOL=cohort["score"].round().mask(stops)),
        ]
    )
    return rows[rows["ADY"] <= rows["LSTDY"]].sort_values(["USUBJID", "ADY"])


def true_effect() -> float:
    """Return the effect of A_Y among those who would survive a year on the standard regimen."""
    arms = (patients(np.random.default_rng(0), 200_000, (a_y, 0)) for a_y in (1, 0))
    treated, control = (arm.loc[arm["death"] > 365, "score"].mean() for arm in arms)
    return float(treated - control)


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    table = visits(generator, patients(generator, N_PATIENTS))
    path = Path(__file__).with_name("registry.xpt")
    pyreadstat.write_xport(table, str(path), table_name="ADQS", file_format_version=5)
    print(f"The true effect is {true_effect():.2f}.")
