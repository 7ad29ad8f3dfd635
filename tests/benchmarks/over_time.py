"""from_visits: whole studies in which patients leave."""

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE

import random_courses
from harness import Cell, accuracy, effect, main, mean_with_error
from random_trials import FIRST_SEALED, trial, truth

N_STUDIES = 40
N_IMPUTATIONS = 10
# The pull of a low score on leaving, and how far a bad course then falls at the last visit.
TRIALS = {"strong": (0.12, 0.0), "mild": (0.02, 0.0), "curved": (0.12, 1.5)}


def _covers(limits, value):
    return bool(limits[0] <= value <= limits[1])


def study_over_time(rng, seed):
    """Every visit of a random study in one call. A fit that is refused counts as a miss."""
    study = trial(seed)
    patients, visits, options = study.delivered(rng, *study.tidy_tables(rng))
    formula = f"{'good' if study.threshold else 'score'} ~ arm | score_0 | marker | age + stratum"
    formula += " + C(site)" * int(study.sites == "covariate") + " | lab" * bool(study.drift)
    try:
        over = ProxCSE.from_visits(
            formula,
            visits,
            patients=patients,
            at=study.days,
            window=study.window,
            treated="drug",
            control="placebo",
            a_d=("placebo", "drug")[study.a_d],
            design="observational" if study.allocation == "cohort" else "randomized",
            strata="stratum" if study.allocation in ("blocks", "unequal") else None,
            groups="site" if study.sites == "cluster" else None,
            weights="weight" if study.sampled else None,
            auxiliary=["score"] if study.threshold else None,
            **options,
        ).fit(n_imputations=N_IMPUTATIONS, comparator=False, rng=rng)
    except ValueError:
        return {"refused": True} | dict.fromkeys(["cse", "survival", "average", "band"], False)
    truths = pd.DataFrame([truth(seed, at, j) for j, at in enumerate(study.days)], list(over))
    band, last = over.conf_int(simultaneous=True), over[study.at]
    row = {"refused": False, "band": truths["cse"].between(band[0], band[1]).all()}
    row["average"] = _covers(over.average().conf_int(), truths["cse"].mean())
    for name in ("cse", "survival"):
        by_time = [_covers(over[at].conf_int().loc[name], truths.loc[at, name]) for at in over]
        error = (last.params[name] - truths[name].iloc[-1]) / last.bse[name]
        row |= {name: np.mean(by_time), f"{name} z": error}
    return row


def report_studies(cells):
    frames = [cell.frame() for cell in cells]
    fits = pd.concat(frames)
    return [
        {
            "interval": label,
            "coverage": mean_with_error(fits[name]),
            "worst study": f"{min(frame[name].mean() for frame in frames):.2f}",
            "last time's mean error, in SEs": mean_with_error(fits[f"{name} z"], 2, "+")
            if f"{name} z" in fits
            else "",
            "refused": int(fits["refused"].sum()),
        }
        for name, label in {
            "cse": "cse at each time",
            "survival": "survival at each time",
            "average": "the average of cse",
            "band": "the simultaneous band",
        }.items()
    ]


def mixed_trial(rng, seed):
    """A trial of ``random_courses``, beside its twin that loses nobody."""
    trial = random_courses.courses(seed)
    try:
        lossy, whole = (
            ProxCSE.from_visits(visits=visits, patients=patients, **trial.options()).fit(
                n_imputations=N_IMPUTATIONS, comparator=False, rng=rng
            )[random_courses.DAYS]
            for visits, patients in trial.draw(rng)
        )
    except ValueError:
        return {"refused": True, "covered": False}
    moved = lossy.params - whole.params
    return effect(lossy, trial.truth) | {
        "refused": False,
        "moved": moved["cse"],
        "survival moved": moved["survival"],
        "twin covered": effect(whole, trial.truth)["covered"],
    }


def report_mixed(cells):
    """A refused fit counts as a miss. The bias is in each trial's own SD."""
    groups = {}
    for cell in cells:
        trial = random_courses.courses(cell.settings["seed"])
        kinds = [
            (0, "all"),
            (1, trial.kind),
            (2, "100 to 300 patients" if trial.n < 300 else "300 to 1,000 patients"),
            (3, "2 to 7 visits" if trial.n_visits < 8 else "8 to 30 visits"),
            *[(4, "some leavers jump to reference")] * bool(trial.toxicity),
        ]
        for kind in kinds:
            groups.setdefault(kind, []).append(cell.frame())

    def largest_bias(frames, name):
        return f"{max(abs(each[name].mean()) / each['error'].std() for each in frames):.2f}"

    return [
        {
            "trials": kind,
            "number": len(frames),
            "coverage": mean_with_error(fits["covered"]),
            "if nobody leaves": f"{fits['twin covered'].mean():.3f}",
            "largest bias": largest_bias(frames, "error"),
            "largest from imputing": largest_bias(frames, "moved"),
            "survival's bias": mean_with_error(fits["survival moved"], 4, "+"),
            "refused": int(fits["refused"].sum()),
        }
        for (_, kind), frames in sorted(groups.items())
        for fits in [pd.concat(frames)]
    ]


def _leaving_visits(rng, pull, fall):
    """A trial of 800 whose effect is 3. Treated patients with a low score tend to leave.

    Each point less adds ``pull`` to the log odds of that, and their follow-up ends a month later.
    In both arms, a bad course may ``fall`` further at the last visit, by this multiple of its
    shortfall.
    """
    n = 800
    hidden, course = rng.standard_normal((2, n))
    arm = rng.integers(2, size=n)
    end = np.minimum(np.ceil(rng.exponential(900 * np.exp(0.3 * arm - 0.6 * hidden))) + 1, 730)
    patients = {"id": np.arange(n), "arm": arm, "end": end, "died": end < 730}
    patients["z"] = hidden + 0.5 * rng.standard_normal(n)
    rows = [{"id": np.arange(n), "day": 0, "qol": 50 + 8 * hidden + 4 * rng.standard_normal(n)}]
    active = np.ones(n, dtype=bool)
    for day in (90, 180, 365):
        score = 55 + 8 * hidden + 3 * arm + 7 * course + 3 * rng.standard_normal(n)
        score -= fall * (day == 365) * np.maximum(-7 * course - 3, 0)
        seen = active & (day <= end)
        rows.append({"id": np.flatnonzero(seen), "day": day, "qol": score[seen]})
        active &= rng.random(n) > expit(-2 - pull * arm * (score - 58))
        lost = ~active & (end > day + 30)
        end[lost], patients["died"][lost] = day + 30, False
    return patients, pd.concat(map(pd.DataFrame, rows))


def leaving_trial(rng, kind):
    patients, visits = _leaving_visits(rng, *TRIALS[kind])
    names = {"id": "id", "time": "day", "followup": "end", "status": "died"}
    model = ProxCSE.from_visits(
        "qol ~ arm | qol_0 | z",
        visits,
        patients=patients,
        at=365,
        window=30,
        design="randomized",
        **names,
    )
    return effect(model.fit(comparator=False, rng=rng)[365], 3.0)


TABLES = {
    "over_time": (
        [Cell(study_over_time, 15, {"seed": FIRST_SEALED + 100 + k}) for k in range(N_STUDIES)],
        report_studies,
    ),
    "outcome_kinds": (
        [Cell(mixed_trial, 50, {"seed": random_courses.FIRST_SEALED + k}) for k in range(42)],
        report_mixed,
    ),
    "leaving": (
        [Cell(leaving_trial, 300, {"kind": kind}) for kind in TRIALS],
        lambda cells: [cell.settings | accuracy(cell.frame()) for cell in cells],
    ),
}

if __name__ == "__main__":
    main(__file__)
