"""Trials whose kind of outcome, schedule of visits and ways of leaving are drawn from a seed.

Seeds below FIRST_SEALED are for development.
"""

from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtri

FIRST_SEALED = 100
KINDS = ("normal", "cost", "binary", "grades", "count", "floor and ceiling", "coarse scale")
DAYS = 360


class Courses:
    """One trial's settings. Each seed in turn has the next kind of outcome."""

    def __init__(self, seed):
        rng = np.random.default_rng([40, seed])
        self.kind = KINDS[seed % len(KINDS)]
        self.n = round(np.exp(rng.uniform(np.log(100), np.log(1000))))
        self.n_visits = round(np.exp(rng.uniform(np.log(1.5), np.log(30.5))))
        self.dying, self.frailty, self.benefit = rng.uniform([0.05, 0.2, 0], [0.3, 0.7, 0.5])
        # The course's correlation over the whole study, and the SDs of the outcome's other parts.
        self.memory, self.level, self.noise = rng.uniform([0.05, 0, 0.2], [0.8, 0.7, 0.6])
        self.effect, self.onset = rng.uniform([-0.6, 0.1], [0.6, 1])
        self.slopes = rng.normal(0, 0.25, 3)
        self.site_sd = rng.uniform(0.2, 0.5) * (rng.random() < 0.2)
        self.rarity, self.floor, self.ceiling = rng.uniform([0.08, 0.1, 0], [0.5, 0.45, 0.25])
        self.cuts = ndtri(rng.dirichlet(np.linspace(9, 3, rng.integers(3, 7))).cumsum()[:-1])
        self.mean_count, self.dispersion = np.exp(rng.uniform(-0.5, 2)), rng.uniform(0.01, 0.4)
        # By arm: the share who leave, and the pull of the last outcome on that.
        self.leaving, self.pull = rng.uniform(0.08, 0.35, 2), rng.uniform([-0.3, 0.3], [0.6, 1.2])
        self.unfollowed, self.missed = rng.random(), rng.uniform(0, 0.15) * (rng.random() < 0.7)
        self.toxicity = rng.uniform(0.2, 0.6) * (rng.random() < 0.3)
        self.has_baseline, self.has_auxiliary = rng.random(2) < [0.6, 0.25]

    @property
    def days(self):
        return np.linspace(0, DAYS, self.n_visits + 1).round()

    def _measured(self, rng, latent):
        """Return the outcome, given a latent one of about unit SD."""
        if self.kind == "count":
            spread = rng.gamma(1 / self.dispersion, self.dispersion, latent.shape)
            return rng.poisson(self.mean_count * np.exp(0.6 * latent) * spread)
        return {
            "normal": latent,
            "cost": np.exp(0.6 * latent),
            "binary": latent > ndtri(1 - self.rarity),
            "grades": np.digitize(latent, self.cuts),
            "floor and ceiling": latent.clip(ndtri(self.floor), ndtri(1 - self.ceiling)),
            "coarse scale": np.round(12 * expit(0.5 + latent)) * 100 / 12,
        }[self.kind]

    def _patients(self, rng, n, n_sites):
        """Return the patients, their hidden cause, and their outcomes as (arm, visit, patient)."""
        u, age, own, course, *errors = rng.standard_normal((6, n))
        stage, site = rng.integers(3, size=n), rng.integers(n_sites, size=n)
        steady = 0.7 * u + self.level * own + self.slopes @ [age, stage == 1, stage == 2]
        steady += self.site_sd * rng.standard_normal(n_sites)[site]
        kept, latent = self.memory ** (1 / self.n_visits), []
        for _ in self.days:
            course = kept * course + np.sqrt(1 - kept**2) * rng.standard_normal(n)
            latent.append(steady + 0.8 * course + self.noise * rng.standard_normal(n))
        untreated = np.array(latent) / np.sqrt(1.2 + self.level**2 + self.noise**2)
        effects = self.effect * np.minimum(self.days / DAYS / self.onset, 1)[:, None]
        outcomes = 1.0 * self._measured(rng, np.array([untreated, untreated + effects]))
        outcomes[1, 0] = outcomes[0, 0]
        table = {"id": np.arange(n), "age": age, "stage": np.array(list("abc"))[stage]}
        table |= {"site": site, "w": u + 0.7 * errors[0], "z": u + 0.8 * errors[1]}
        return pd.DataFrame(table), u, outcomes

    def _death_rate(self, u, arm):
        return -np.log(1 - self.dying) / DAYS * np.exp(self.frailty * u - self.benefit * arm)

    @cached_property
    def _population(self):
        return self._patients(np.random.default_rng(0), 60_000, 60_000)

    @cached_property
    def _scale(self):
        return self._population[2].mean(), self._population[2].std()

    def _log_odds(self, outcomes, arm):
        """Return those of leaving after each visit but the first and last, less their constant."""
        mean, sd = self._scale
        return self.pull[arm] * np.minimum((outcomes[1:-1] - mean) / sd, 2.5)

    @cached_property
    def _constants(self):
        def constant(arm):
            odds = self._log_odds(self._population[2][arm, :, :5000], arm)
            return brentq(lambda c: 1 - expit(-c - odds).prod(0).mean() - self.leaving[arm], -20, 9)

        return np.array([constant(0), constant(1)])

    def _courses(self, rng, outcomes, arm):
        """Return the outcomes as they turn out, each patient's last visit, and who jumps."""
        own = np.where(arm, outcomes[1], outcomes[0])
        chances = expit(self._constants[arm] + self._log_odds(own, arm))
        leaves = np.vstack([rng.random(chances.shape) < chances, np.ones(len(arm), dtype=bool)])
        last = 1 + leaves.argmax(axis=0)
        jumps = (arm == 1) & (rng.random(len(arm)) < self.toxicity)
        is_later = np.arange(len(own))[:, None] > last
        return np.where(is_later & jumps, outcomes[0], own), last, jumps

    @cached_property
    def truth(self):
        """cse at the last visit."""
        _, u, outcomes = self._population
        treated = self._courses(np.random.default_rng(1), outcomes, np.ones(len(u), dtype=int))[0]
        survival = np.exp(-DAYS * self._death_rate(u, 0))
        return np.average(treated[-1] - outcomes[0, -1], weights=survival)

    def draw(self, rng):
        """Return the visits and patients of a trial, and those of its twin that loses nobody."""
        patients, u, outcomes = self._patients(rng, self.n, max(self.n // 15, 16))
        arm = rng.integers(2, size=self.n)
        outcomes, last, jumps = self._courses(rng, outcomes, arm)
        death = rng.exponential(1 / self._death_rate(u, arm))
        step = DAYS / self.n_visits
        days = self.days[:, None] + rng.uniform(-0.1, 0.1, outcomes.shape) * step
        days[0] = 0
        mean, sd = self._scale
        echo = np.digitize((outcomes - mean) / sd + rng.normal(0, 0.7, days.shape), [-0.3, 0.9])
        visits = {"id": np.tile(patients["id"], len(days)), "day": days.ravel()}
        visits |= {"y": outcomes.ravel(), "state": np.array(["low", "fair", "high"])[echo.ravel()]}
        visits = pd.DataFrame(visits)
        reason = np.where(jumps, "jump to reference", "at random")
        patients = patients.assign(arm=arm, assumption=reason)

        whole = np.minimum(death, DAYS + step)
        is_lost = (last < self.n_visits) & (rng.random(self.n) < self.unfollowed)
        end = np.where(is_lost, np.minimum(whole, self.days[last] + 0.4 * step), whole)
        attends = (rng.random(days.shape) > self.missed) & (np.arange(len(days))[:, None] <= last)
        # The visit after which a patient leaves is one that they came to.
        attends[0] = attends[last, np.arange(self.n)] = True
        attends[-1] &= rng.random(self.n) > self.missed
        return [
            (
                visits[(seen & (days < death)).ravel()],
                patients.assign(end=until, died=until == death),
            )
            for seen, until in ((attends, end), (True, whole))
        ]

    def options(self):
        """Return those of ``from_visits``."""
        return {
            "formula": "y ~ arm | w | z | age + stage" + " + y_0" * bool(self.has_baseline),
            "at": DAYS,
            "window": 0.2 * DAYS / self.n_visits,
            **{"id": "id", "time": "day", "followup": "end", "status": "died"},
            "design": "randomized",
            "groups": "site" if self.site_sd else None,
            "auxiliary": ["state"] if self.has_auxiliary else None,
            "leavers": "assumption" if self.toxicity else "at random",
        }


courses = cache(Courses)
