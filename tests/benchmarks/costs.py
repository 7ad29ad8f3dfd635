"""What the fault behind each warning does to the estimate and its interval."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE

from harness import BACKENDS, Cell, accuracy, effect, main

N_ROWS = 1000
REPLICATES = 200
# Coverage among the warned fits is shown only if there are this many.
FEWEST_WARNED = 20
# The share of patients in the subgroup, which is a covariate.
SUBGROUP = 0.25


@dataclass(frozen=True)
class Fault:
    """Departures from a sound study, whose effect is 1 outside the subgroup.

    ``rule`` is the one that should fire. ``treated`` has the chances of treatment outside and
    inside the subgroup, which in an observational study the hidden cause then shifts. An outcome
    that is made binary, by ``binary_above``, has no effect.
    """

    rule: str
    design: str = "observational"
    backend: str = "pmmr"
    treated: tuple = (0.5, 0.5)
    effect_in_subgroup: float = 1.0
    z_loading: float = 1.0
    second_z_effect: float | None = None
    square: float = 0.0
    square_in_treatment: bool = True
    log_odds_of_survival: float = 1.2
    binary_above: float | None = None
    arms_apart: float = 0.0
    typo_sds: float = 0.0
    missing_share: float = 0.0

    @property
    def truth(self):
        """Survival does not depend on the subgroup, so survivors have everyone's effect."""
        if self.binary_above is not None:
            return 0.0
        return 1 + SUBGROUP * (self.effect_in_subgroup - 1)

    def draw(self, rng):
        u, x, w, z, z2, noise = rng.standard_normal((6, N_ROWS))
        inside = rng.random(N_ROWS) < SUBGROUP
        curve = self.square * (x**2 - 1)
        chance = np.where(inside, self.treated[1], self.treated[0])
        if self.design == "observational":
            chance *= 2 * expit(0.4 * u + 0.8 * curve * self.square_in_treatment)
        arm = 1 * (rng.random(N_ROWS) < chance)
        alive = rng.random(N_ROWS) < expit(self.log_odds_of_survival - 0.6 * (2 * arm - 1) * u)
        x += self.arms_apart * arm
        y = arm * np.where(inside, self.effect_in_subgroup, 1) + u + x / 2 + curve + noise
        if self.binary_above is not None:
            y = 1.0 * (y - arm > self.binary_above)
        proxies = {"W": u + 0.7 * w, "Z": self.z_loading * u + 0.7 * z}
        if self.second_z_effect is not None:
            proxies["Z2"] = u + 0.7 * z2
            y += self.second_z_effect * proxies["Z2"]
        y[alive.argmax()] += self.typo_sds * y[alive].std()
        y[~alive | (rng.random(N_ROWS) < self.missing_share)] = np.nan
        return pd.DataFrame({"Y": y, "A": arm, "D": ~alive, "x": x, "inside": inside} | proxies)


_UNTREATED = {"rule": "unsupported region", "treated": (0.5, 0.0)}
# In the observational studies, the hidden cause's pulls on treatment and on survival partly
# cancel among survivors. So the faults of the proxies are also put into a trial, where they do not.
FAULTS = {
    "None": Fault("warned"),
    "Z is barely related to the hidden cause": Fault("weak proxies", z_loading=0.05),
    "The same weak Z, in a trial": Fault("weak proxies", "randomized", z_loading=0.05),
    "A linear fit lacks a square": Fault("confounding term", backend="linear", square=0.5),
    "The same, but the square does not confound": Fault(
        "confounding term", backend="linear", square=0.5, square_in_treatment=False
    ),
    "One of two Z acts on the outcome": Fault("Z disagree", second_z_effect=1.0),
    "The same invalid Z, in a trial": Fault("Z disagree", "randomized", second_z_effect=1.0),
    "One outcome is mistyped by 30 SDs": Fault("few rows", typo_sds=30),
    "Three imputations of half the outcomes": Fault("seed", missing_share=0.5),
    "A subgroup is never treated, same effect there": Fault(**_UNTREATED),
    "A subgroup is never treated, effect of 3 there": Fault(**_UNTREATED, effect_in_subgroup=3),
    "The arms are 3 SDs apart in a covariate": Fault("extreme weights", arms_apart=3),
    "Those arms, and only 1% die": Fault(
        "improper survival", arms_apart=3, log_odds_of_survival=4.8
    ),
    "Those arms, and a rare binary outcome with no effect": Fault(
        "outside the range", arms_apart=3, binary_above=2.5
    ),
}


def with_fault(rng, fault):
    chosen = FAULTS[fault]
    data = chosen.draw(rng)
    formula = f"Y ~ A | W | {' + '.join(data.filter(regex='^Z'))} | x + inside"
    model = ProxCSE.from_formula(formula, data, "D", design=chosen.design, missing="impute")
    results = model.fit(BACKENDS[chosen.backend], comparator=False, n_imputations=3, rng=rng)
    return effect(results, chosen.truth)


def _row(name, frame):
    warned = frame[FAULTS[name].rule].astype(bool)
    if_warned = f"{frame['covered'][warned].mean():.2f}" if warned.sum() >= FEWEST_WARNED else ""
    return (
        {"fault": name, "warned": f"{warned.mean():.2f}"}
        | {key: accuracy(frame)[key] for key in ("bias", "SD", "coverage")}
        | {"if warned": if_warned}
    )


def report(cells):
    return [_row(cell.settings["fault"], cell.frame()) for cell in cells]


TABLES = {"costs": ([Cell(with_fault, REPLICATES, {"fault": name}) for name in FAULTS], report)}

if __name__ == "__main__":
    main(__file__)
