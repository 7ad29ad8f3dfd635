"""power against simulated trials, the screen for shared error, and the doubts about W."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE, power, screen_proxies

from harness import Cell, accuracy, effect, main, mean_with_error

N_SETTINGS = 24
FIRST_SEALED = 101
ONE_SIDED_LEVEL = 0.025


class Trial:
    """A trial that ``power`` knows only by its summary numbers.

    Its hidden cause is skewed, survival is logistic, and the outcome's noise has heavy tails.
    """

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 33])
        self.n = int(np.exp(rng.uniform(np.log(150), np.log(1200))))
        self.allocation = float(rng.choice([0.5, 0.5, 2 / 3, 0.4]))
        self.missing = float(rng.choice([0.0, 0.0, 0.0, 0.15]))
        self.odds = rng.uniform(0.2, 2.0) + np.array([0.0, rng.uniform(0, 0.7)])
        self.pulls = rng.uniform(0.4, 1.2) * np.array([1.0, rng.uniform(0.6, 1.0)])
        # The settings climb from a first-stage F of about five.
        f = 5.5 * 1.17 ** (seed % N_SETTINGS)
        survivors = self.n * self.allocation * expit(self.odds[1])
        product = min(np.sqrt(f / (f + survivors)), 0.65)
        of_w = rng.uniform(max(product / 0.85, 0.6), 0.9)
        self.loadings = np.array([rng.uniform(0.4, 0.8), of_w, product / of_w])
        self.wanted = rng.uniform(0.45, 0.9)

    def _patients(self, rng, n):
        u = (rng.gamma(16, size=n) - 16) / 4
        noise = np.vstack([rng.standard_t(8, n) * 0.75**0.5, rng.standard_normal((2, n))])
        y, w, z = np.outer(self.loadings, u) + np.sqrt(1 - self.loadings**2)[:, None] * noise
        arm = 1 * (rng.random(n) < self.allocation)
        dead = rng.random(n) > expit(self.odds[arm] + self.pulls[arm] * u)
        return pd.DataFrame({"Y": y, "W": w, "Z": z, "A": arm, "D": dead})

    def known(self, n_large=200_000):
        """Return the summary numbers, from a large sample."""
        large = self._patients(np.random.default_rng(0), n_large)
        alive = large[~large["D"]]
        within = alive[["Y", "W", "Z"]] - alive.groupby("A")[["Y", "W", "Z"]].transform("mean")
        return {
            "sd": within["Y"].std(),
            "survival": tuple(1 - large.groupby("A")["D"].mean()),
            "correlations": within.corr().to_numpy()[[0, 0, 1], [1, 2, 2]].tolist(),
            "allocation": self.allocation,
            "missing": self.missing,
        }

    def plan(self):
        """Return the effect whose power should be about that wanted, and its plan."""
        known = self.known()
        size = power(self.n, effect=1.0, **known).se * (0.9 + 2.5 * self.wanted)
        return size, power(self.n, effect=size, **known)

    def draw(self, rng, size):
        data = self._patients(rng, self.n)
        lacking = data["D"] | (rng.random(self.n) < self.missing)
        return data.assign(Y=(data["Y"] + size * data["A"]).mask(lacking))


@cache
def planned(seed):
    trial = Trial(seed)
    return trial, *trial.plan()


def _fitted(rng, trial, size):
    model = ProxCSE.from_formula(
        "Y ~ A | W | Z", trial.draw(rng, size), "D", design="randomized", missing="impute"
    )
    return model.fit(comparator=False, n_imputations=5, rng=rng)


def powered(rng, seed):
    trial, size, _ = planned(seed)
    results = _fitted(rng, trial, size)
    f = results.diagnostics.proxy_strength["first_stage_f"].min()
    return {"rejected": results.pvalues["cse"] < 0.05, "f": f, "se": results.bse["cse"]}


def report_power(cells):
    rows = []
    for cell in cells:
        (trial, _, plan), frame = planned(cell.settings["seed"]), cell.frame()
        rows.append(
            {
                "patients": trial.n,
                "median F": f"{frame['f'].median():.1f}",
                "predicted": f"{plan.power:.3f}",
                "simulated": mean_with_error(frame["rejected"]),
                "error": f"{plan.power - frame['rejected'].mean():+.3f}",
                "SE ratio": f"{plan.se / frame['se'].median():.2f}",
                "weak, predicted": f"{plan.weak_chance:.2f}",
                "weak, simulated": f"{frame['weak proxies'].mean():.2f}",
            }
        )
    return rows


@cache
def planned_margins(seed):
    """Return a trial, its true effect, and four one-sided tests with their plans.

    The true effect is the one that ``power`` finds detectable at the first margin. The second
    margin is on the other side of it, and the last two tests have the truth on their margin.
    """
    trial = Trial(seed)
    # With weak proxies, an error of 0.003 in their correlation moves the power by 0.02.
    known = trial.known(3_000_000) | {"n": trial.n, "alpha": ONE_SIDED_LEVEL}
    se = power(effect=0, **known).se
    towards, away, side = ("greater", "less", 1) if seed % 2 else ("less", "greater", -1)
    margin = -2 * side * se
    # Weak proxies cap the power, however large the effect.
    most = power(effect=50 * side * se, alternative=towards, **known).power
    solved = power(power=trial.wanted * most, null=margin, alternative=towards, **known)
    truth = solved.effect
    given = [
        ("power", away, truth + side * se * (0.9 + 2.5 * trial.wanted)),
        ("size", "greater", truth),
        ("size", "less", truth),
    ]
    tests = [("detectable", towards, margin, solved)]
    for kind, alternative, null in given:
        plan = power(effect=truth, null=null, alternative=alternative, **known)
        tests.append((kind, alternative, null, plan))
    return trial, truth, tests


def at_margins(rng, seed):
    trial, truth, tests = planned_margins(seed)
    results = _fitted(rng, trial, truth)
    row = {"f": results.diagnostics.proxy_strength["first_stage_f"].min()}
    for kind, alternative, null, _ in tests:
        test = results.t_test(([1, 0, 0, 0], null), alternative=alternative)
        row[f"{kind} {alternative}"] = test.pvalue <= ONE_SIDED_LEVEL
    return row


def report_margins(cells):
    rows = []
    for cell in cells:
        (trial, truth, tests), frame = planned_margins(cell.settings["seed"]), cell.frame()
        for kind, alternative, null, plan in tests:
            rejected = frame[f"{kind} {alternative}"]
            rows.append(
                {
                    "patients": trial.n,
                    "missing": f"{trial.missing:.2f}",
                    "median F": f"{frame['f'].median():.1f}",
                    "kind": kind,
                    "alternative": alternative,
                    "effect": f"{truth:+.3f}",
                    "margin": f"{null:+.3f}",
                    "predicted": f"{plan.power:.3f}",
                    "simulated": mean_with_error(rejected),
                    "error": f"{plan.power - rejected.mean():+.3f}",
                }
            )
    return rows


def screened(rng, n_candidates, shared, form):
    """The first two candidates share this much of their variance, in 500 rows."""
    u, common, age = rng.standard_normal((3, 500))
    loadings = rng.uniform(0.5, 0.75, n_candidates)
    extra = np.where(np.arange(n_candidates) < 2, shared, 0.0)
    own = np.sqrt(1 - loadings**2 - extra)[:, None] * rng.standard_normal((n_candidates, 500))
    values = np.outer(loadings, u) + np.outer(np.sqrt(extra), common) + own + age / 3
    if form == "coarse, skewed and gappy":
        values[0], values[2], values[3] = values[0].round(), values[2] > 0.3, np.exp(values[3])
        values[rng.random(values.shape) < 0.05] = np.nan
    data = pd.DataFrame(values.T).add_prefix("c").assign(age=age)
    table = screen_proxies(data, list(data.columns[:-1]), "age").table
    is_sharing = (table["first"] == "c0") & (table["second"] == "c1") & (shared > 0)
    return {"found": table["shared"][is_sharing].any(), "false": table["shared"][~is_sharing].any()}


def report_screen(cells):
    return [
        cell.settings
        | {
            "the sharing pair marked": f"{frame['found'].mean():.3f}"
            * bool(cell.settings["shared"]),
            "a sound pair marked": f"{frame['false'].mean():.3f}",
        }
        for cell in cells
        for frame in [cell.frame()]
    ]


def _with_two_w(rng, design, shift, second_cause=False, n=1000):
    """The effect is 1. Treatment shifts the first W by itself."""
    u, v, x, *noise = rng.standard_normal((8, n))
    arm = 1 * (rng.random(n) < (0.5 if design == "randomized" else expit(0.6 * u)))
    dead = rng.random(n) > expit(0.8 + 0.5 * arm + u * (0.9 - 0.6 * arm))
    other = v if second_cause else u
    return pd.DataFrame(
        {
            "Y": np.where(dead, np.nan, arm + (u + other) / 2 + x / 2 + noise[0]),
            "W": u + 0.8 * noise[1] + shift * arm * ~dead,
            "W2": other + 0.8 * noise[2],
            "Z": u + 0.8 * noise[3],
            "Z2": other + 0.8 * noise[4],
        }
        | {"A": arm, "D": dead, "x": x}
    )


def shifted_w(rng, design, backend):
    data = _with_two_w(rng, design, 0.3)
    model = ProxCSE.from_formula("Y ~ A | W | Z | x", data, "D", design=design)
    results = model.fit(backend, comparator=False, adjust=False)
    row = results.sensitivity("outcome_proxy", 0.3).table.iloc[0]
    corrected = {"error": row["estimate"] - 1, "se": row["se"]}
    return corrected | {
        "covered": row["lower"] <= 1 <= row["upper"],
        "uncorrected": effect(results, 1.0)["covered"],
    }


def two_w(rng, design, study):
    shift, second_cause = 0.5 * (study == "one W is invalid"), study == "two causes"
    data = _with_two_w(rng, design, shift, second_cause)
    model = ProxCSE.from_formula("Y ~ A | W + W2 | Z + Z2 | x", data, "D", design=design)
    return effect(model.fit(comparator=False), 1.0)


DESIGNS = ("randomized", "observational")
TABLES = {
    "power": (
        [Cell(powered, 600, {"seed": FIRST_SEALED * N_SETTINGS + k}) for k in range(N_SETTINGS)],
        report_power,
    ),
    "margins": (
        [
            Cell(at_margins, 1800, {"seed": (FIRST_SEALED + 1) * N_SETTINGS + k})
            for k in range(2, N_SETTINGS, 7)
        ],
        report_margins,
    ),
    "screen": (
        [
            Cell(screened, 300, {"n_candidates": count, "shared": shared, "form": form})
            for count in (4, 6)
            for form in ("normal", "coarse, skewed and gappy")
            for shared in (0, 0.33)
        ],
        report_screen,
    ),
    "shifted_w": (
        [
            Cell(shifted_w, 200, {"design": design, "backend": backend})
            for design in DESIGNS
            for backend in ("pmmr", "linear")
        ],
        lambda cells: [
            cell.settings
            | accuracy(cell.frame())
            | {"uncorrected coverage": f"{cell.frame()['uncorrected'].mean():.3f}"}
            for cell in cells
        ],
    ),
    "two_w": (
        [
            Cell(two_w, 200, {"design": design, "study": study})
            for design in DESIGNS
            for study in ("one W is invalid", "one cause", "two causes")
        ],
        lambda cells: [
            cell.settings | {"warned": f"{cell.frame()['W disagree'].mean():.3f}"} for cell in cells
        ],
    ),
}

if __name__ == "__main__":
    main(__file__)
