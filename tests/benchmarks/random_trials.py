"""Whole trials and cohorts, as a table of patients and a table of visits, with a known truth.

A seed draws a study's size, design and troubles. Its tables come in two forms: tidy, and as
they might be delivered, with dates, parameter codes, flags and a third arm.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

# Seeds below this one are for developing, and those from it on are for reporting.
FIRST_SEALED = 2100
_FIRST_DAY = pd.Timestamp("2019-01-07")


class Trial:
    """One study. The outcome is a score with an SD of about ten, and W is its baseline value."""

    def __init__(self, seed):
        rng = np.random.default_rng([20, seed])

        def sometimes(chance, low=1.0, high=1.0):
            return (rng.random() < chance) * rng.uniform(low, high)

        self.n = round(np.exp(rng.uniform(np.log(300), np.log(1500))))
        self.allocation = rng.choice(["simple", "blocks", "unequal", "cohort"])
        self.sites = rng.choice(["ignored", "covariate", "cluster"])
        self.n_sites = rng.integers(30, 60) if self.sites == "cluster" else rng.integers(4, 12)
        self.site_effects = rng.normal(0, 3, self.n_sites) * (self.sites == "covariate")
        self.at = int(rng.choice([168, 364]))
        n_visits = rng.integers(2, 5)
        self.days = self.at * np.arange(1, n_visits + 1) // n_visits
        self.window = int(min(self.days[0] * rng.uniform(0.2, 0.45), 30))
        # Beyond one, some visits fall outside their window.
        self.irregularity = sometimes(0.7, 0.3, 1.15)

        self.hazard = -np.log(rng.uniform(0.55, 0.85)) / self.at
        self.frailty = rng.uniform(0.2, 0.7), rng.uniform(-0.5, 0.7)
        self.effect, self.effect_by_hidden, self.effect_by_age = rng.normal([3, 0, 0], [2, 1, 1])
        self.course = rng.uniform(3, 7)
        self.ceiling = round(sometimes(0.3, 66, 76)) or np.inf
        self.drift = sometimes(0.5, 0.5, 2)

        self.dropout = sometimes(0.8, 0.1, 0.35) / (n_visits - 1)
        self.dropout_slopes = rng.uniform(0, 0.15, 2) * [rng.random() < 0.5, 1]
        self.missed = sometimes(0.7, 0.02, 0.15)
        self.late_entry = sometimes(0.5, 0.05, 0.3)
        self.loss = sometimes(0.5, 0.05, 0.25) / self.at
        self.loss_by_age = sometimes(0.5, -0.7, 0.7)
        self.ending = rng.choice(["long after", "last visit", "last visit or its planned day"])
        self.gaps = {name: sometimes(0.3, 0.03, 0.2) for name in ("age", "marker", "score")}
        self.fatal = rng.random() < 0.6
        forms = ("dates", "parameters", "site in the id", "flag", "third arm")
        self.delivery = {form for form in forms if rng.random() < 0.5}
        self.labs_missed = sometimes(0.6, 0.05, 0.3)
        # Without this unused draw, the seeds would give other studies than those reported.
        rng.random()

        self.leaving = sometimes(0.85, 0.4, 1.0)
        self.a_d = int(sometimes(0.3))
        self.sampled = sometimes(0.2)
        self.threshold = sometimes(0.2, 48, 58)

    def _people(self, rng, n):
        hidden, age = rng.standard_normal((2, n))
        site = rng.integers(self.n_sites, size=n)
        shift = self.site_effects[site]
        if self.sites == "cluster":
            # A study samples its sites, and the population has endlessly many.
            shift = rng.normal(0, 3, n)[site if n == self.n else np.arange(n)]
        return pd.DataFrame(
            {
                "hidden": hidden,
                "older": age,
                "stratum": rng.integers(2, size=n),
                "site": site,
                "shift": shift,
                "first": 50 + 7 * hidden + 4 * rng.standard_normal(n),
                "marker": hidden + 0.6 * rng.standard_normal(n),
            }
        )

    def _arms(self, rng, people):
        n = len(people)
        if self.allocation == "blocks":
            return people.groupby("stratum").cumcount().to_numpy() % 2
        log_odds = {
            "simple": 0.0,
            "unequal": 1.4 * (people["stratum"] - 0.5),
            "cohort": 0.4 * people["marker"] + 0.3 * people["hidden"] - 0.4 * people["older"],
        }[self.allocation]
        return 1 * (rng.random(n) < np.asarray(expit(log_odds)))

    def _death_rate(self, people, arm):
        frailty = np.where(arm, self.frailty[1], self.frailty[0]) * people["hidden"]
        log_risk = 0.3 * people["older"] + 0.3 * people["stratum"] - 0.2 * arm - frailty
        return self.hazard * np.exp(log_risk.to_numpy() - 0.2)

    def _measurements(self, rng, people, outcome_arm, survival_arm):
        """Return the scores and the lab values, as (visit, patient), and the first lab values."""
        p, shape = people, (len(self.days), len(people))
        lab = 0.4 * p["hidden"].to_numpy() + 0.8 * rng.standard_normal(len(p))
        # The treatment moves the lab value, so an older one is no stand-in for it.
        labs = lab - 0.8 * survival_arm + self.drift * (self.days / self.at)[:, None]
        labs += 0.6 * rng.standard_normal(shape)
        gain = self.effect + self.effect_by_hidden * p["hidden"] + self.effect_by_age * p["older"]
        level = 35 + 0.3 * p["first"] + 4 * p["hidden"] - 2 * p["older"] + 3 * p["stratum"]
        level += p["shift"] + self.course * rng.standard_normal(len(p))
        onset = (0.5 + 0.5 * self.days / self.at)[:, None]
        scores = level.to_numpy() + onset * np.asarray(outcome_arm * gain)
        scores += 3 * rng.standard_normal(shape) + 3 * bool(self.drift) * np.vstack(
            [lab, labs[:-1]]
        )
        return np.minimum(scores.round(), self.ceiling), labs, lab

    def truth(self, at, visit=-1):
        """Return the four parameters, for those who would be free of the event on day ``at``."""
        people = self._people(np.random.default_rng(0), 400_000)
        chance = np.exp(-at * self._death_rate(people, self.a_d))
        means = []
        for arm in (1, 0):
            scores = self._measurements(np.random.default_rng(1), people, arm, self.a_d)[0][visit]
            means.append(
                np.average(scores > self.threshold if self.threshold else scores, 0, chance)
            )
        psi_1, psi_0 = means
        return {"cse": psi_1 - psi_0, "psi_1": psi_1, "psi_0": psi_0, "survival": chance.mean()}

    def _returned(self, rng, scores, arm):
        """Mark the forms that come back, and each visit after which a patient stops for good."""
        returned = rng.random(scores.shape) >= self.missed
        active, stops = np.ones(len(arm), dtype=bool), np.zeros(scores.shape, dtype=bool)
        for visit, values in enumerate(scores):
            returned[visit] &= active
            if self.dropout:
                pull = logit(self.dropout) - self.dropout_slopes[arm] * (values - values.mean())
                stops[visit] = returned[visit] & (rng.random(len(arm)) < expit(pull))
                active &= ~stops[visit]
        return returned, stops

    def _last_days(self, rng, people, arm, last_visit, attends):
        """Return the day on which follow-up would end without an event."""
        n = len(people)
        planned = {
            "long after": np.full(n, 2 * self.at),
            "last visit": np.where(attends, last_visit, self.at + self.window),
            "last visit or its planned day": last_visit,
        }[self.ending]
        # Entry is even over time, and the last to enter are cut off before the landmark.
        cut_off = self.at * (0.5 + 0.5 * rng.random(n) / max(self.late_entry, 1e-9))
        rate = max(self.loss, 1e-12) * np.exp(self.loss_by_age * people["older"] + 0.3 * arm)
        return np.minimum.reduce([planned, np.ceil(cut_off), np.ceil(rng.exponential(1 / rate))])

    def tidy_tables(self, rng):
        """Return the patients and their visits, with times in days."""
        people = self._people(rng, self.n)
        arm = self._arms(rng, people)
        scores, labs, first_lab = self._measurements(rng, people, arm, arm)
        labs[rng.random(labs.shape) < self.labs_missed] = np.nan
        slips = rng.uniform(-1, 1, scores.shape) * self.irregularity * self.window
        days = (self.days[:, None] + slips).round()
        returned, stops = self._returned(rng, scores, arm)
        event_day = np.ceil(rng.exponential(1 / self._death_rate(people, arm)))
        last_day = self._last_days(rng, people, arm, days[-1], returned[-1] | bool(self.drift))
        leaves = stops & (rng.random(self.n) < self.leaving)
        left_on = np.where(leaves, days + rng.integers(1, 30, days.shape), np.inf).min(axis=0)
        last_day = np.minimum(last_day, left_on)

        def gappy(name, values):
            chance = 2 * self.gaps[name] * expit(people["stratum"] + arm - 1)
            return values.mask(rng.random(self.n) < chance)

        patients = pd.DataFrame(
            {
                "id": np.arange(self.n),
                "site": [f"S{code:02}" for code in people["site"]],
                "arm": np.where(arm, "drug", "placebo"),
                "stratum": people["stratum"],
                "age": gappy("age", (62 + 9 * people["older"]).round()),
                "marker": gappy("marker", people["marker"]),
                "end": np.minimum(event_day, last_day),
                "stopped": 1 * (event_day <= last_day),
            }
        )
        first = {"id": patients["id"], "day": 0.0, "score": gappy("score", people["first"].round())}
        first["lab"] = first_lab if self.drift else np.nan
        later = pd.DataFrame(
            {
                "id": np.tile(patients["id"], len(days)),
                "day": days.ravel(),
                "score": np.where(returned, scores, np.nan).ravel(),
                "lab": labs.ravel() if self.drift else np.nan,
            }
        )
        later = later[(days <= last_day).ravel()]
        # After a death the planned rows stay empty. After another event, the scores fall.
        after = later["day"] > event_day[later["id"]]
        later.loc[after, ["score", "lab"]] -= np.nan if self.fatal else 15
        visits = pd.concat([pd.DataFrame(first), later], ignore_index=True)
        if self.threshold:
            visits["good"] = (visits["score"] > self.threshold).where(visits["score"].notna()) * 1.0
        if self.sampled:
            # Only half of the younger patients are in the sample.
            patients["weight"] = np.where(people["older"] < 0, 2.0, 1.0)
            patients = patients[rng.random(self.n) * patients["weight"] < 1]
            visits = visits[visits["id"].isin(patients["id"])]
        return patients, visits

    def delivered(self, rng, patients, visits):
        """Return the same tables in this study's own form, and the options that describe it."""
        options = {"id": "id", "time": "day", "followup": "end", "status": "stopped"}
        if "third arm" in self.delivery:
            more, their_visits = self.tidy_tables(rng)
            more = more.assign(id=more["id"] + self.n, arm="low dose")
            patients = pd.concat([patients, more], ignore_index=True)
            visits = pd.concat([visits, their_visits.assign(id=their_visits["id"] + self.n)])
        renumbered = pd.Series(np.arange(len(patients)), patients["id"])
        visits = visits.assign(id=visits["id"].map(renumbered))
        patients = patients.assign(id=renumbered.to_numpy()).reset_index(drop=True)
        if "dates" in self.delivery:
            start = _FIRST_DAY + pd.to_timedelta(rng.integers(700, size=len(patients)), "D")
            patients = patients.assign(
                start=start, end=start + pd.to_timedelta(patients["end"].to_numpy(), "D")
            )
            visits = visits.assign(
                day=start[visits["id"]] + pd.to_timedelta(visits["day"].to_numpy(), "D")
            )
            options["start"] = "start"
        if "parameters" in self.delivery:
            visits = visits.melt(["id", "day"], var_name="code")
            options["parameter"] = ("code", "value")
        if "site in the id" in self.delivery:
            number = patients.groupby("site").cumcount().to_numpy()
            site = patients["site"].to_numpy()
            visits = visits.assign(site=site[visits["id"]], id=number[visits["id"]])
            patients = patients.assign(id=number)
            options["id"] = ["site", "id"]
        if "flag" in self.delivery:
            patients = patients.assign(stopped=np.where(patients["stopped"], "Y", ""))
        return patients, visits.sample(frac=1, random_state=rng), options


@cache
def trial(seed):
    return Trial(seed)


@cache
def truth(seed, at, visit):
    return trial(seed).truth(at, visit)
