"""Randomized trials whose size, allocation, sites and losses are drawn from a seed.

Each has a row per randomized patient. The arm that saves lives harms nobody, so the bounds hold.
Seeds below FIRST_SEALED are for development.
"""

from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

FIRST_SEALED = 2200
SCHEMES = ("simple", "blocks", "minimisation", "unequal strata", "whole sites")
LOSSES = ("none", "dropped", "censored", "weighted", "left out", "imputed", "baseline gaps")


def permuted_blocks(rng, strata, chances):
    """Deal blocks of 12 within each stratum, in the order of the rows."""
    arm = np.zeros(len(strata), dtype=int)
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        block = np.arange(12) < round(12 * chances[rows[0]])
        blocks = rng.permuted(np.tile(block, (len(rows) // 12 + 1, 1)), axis=1)
        arm[rows] = blocks.ravel()[: len(rows)]
    return arm


def minimisation(rng, factors):
    """Pocock and Simon's rule for equal arms, with a coin of 0.85."""
    leads = [np.zeros(each.max() + 1) for each in factors]
    arm = np.zeros(len(factors[0]), dtype=int)
    for row, (levels, coin) in enumerate(
        zip(np.transpose(factors), rng.random(len(arm)), strict=True)
    ):
        lead = sum(each[level] for each, level in zip(leads, levels, strict=True))
        arm[row] = coin < 0.5 - 0.35 * np.sign(lead)
        for each, level in zip(leads, levels, strict=True):
            each[level] += 2 * arm[row] - 1
    return arm


class Design:
    """One trial's settings. ``draw`` gives its data, and ``options`` those of its model."""

    def __init__(self, seed, **fixed):
        rng = np.random.default_rng([29, seed])
        self.n = int(np.exp(rng.uniform(np.log(100), np.log(3000))))
        self.dying = 0.0 if rng.random() < 0.12 else rng.uniform(0.03, 0.6)
        self.scheme = str(rng.choice(SCHEMES, p=[0.35, 0.2, 0.15, 0.18, 0.12]))
        self.chance = rng.choice([1 / 2, 2 / 3, 1 / 3, 3 / 4, 1 / 4], p=[0.5, 0.25, 0.1, 0.1, 0.05])
        self.loss = str(rng.choice(LOSSES, p=[0.35, 0.15, 0.1, 0.12, 0.1, 0.1, 0.08]))
        self.lost = rng.uniform(0.05, 0.25)
        self.has_sites = bool(rng.random() < 0.25)
        self.n_sites = int(np.clip(self.n / rng.uniform(8, 60), 8, 100))
        self.site_sd = rng.uniform(0.1, 0.6)
        self.n_covariates = int(rng.integers(1, 13))
        self.kinds = rng.choice(
            ["normal", "binary", "skewed", "levels"], 12, p=[0.5, 0.3, 0.1, 0.1]
        )
        # Each covariate's slope in the hidden cause, W, survival and the outcome.
        self.slopes = rng.normal(0, 0.25, (4, 12)) * (rng.random(12) < 0.6)
        self.stratum_shares = rng.dirichlet(np.full(rng.integers(2, 5), 8.0))
        self.stratum_levels = rng.normal(0, 0.5, (2, 4))
        self.stratum_chances = rng.permutation([1 / 3, 1 / 2, 2 / 3, 3 / 4])
        self.w_noise, self.z_noise, self.y_noise = rng.uniform([0.4, 0.5, 0.4], [1.2, 1.5, 1.2])
        self.frailty, self.benefit = rng.uniform([0.3, 0.2], [1.3, 1.3])
        self.better_arm, self.a_d = int(rng.random() < 0.8), int(rng.random() < 0.25)
        self.outcome = str(
            rng.choice(["normal", "heavy", "bounded", "binary"], p=[0.5, 0.2, 0.2, 0.1])
        )
        self.skewed_z = bool(rng.random() < 0.25)
        self.varying_effect = rng.normal(0, 0.25)
        vars(self).update(fixed)
        if self.scheme == "minimisation":
            self.chance = 1 / 2
        if self.scheme == "whole sites":
            self.has_sites, self.n_sites = True, max(self.n_sites, 16)
        if self.loss == "censored" and self.dying < 0.1:
            # Blank events beside no deaths are refused, since the blanks may be the dead.
            self.loss = "dropped"
        if self.loss in ("dropped", "censored", "left out"):
            # These losses change the population, so only an effect that all share has a truth.
            self.varying_effect, self.outcome = 0.0, self.outcome.replace("binary", "normal")
            self.outcome = self.outcome.replace("bounded", "heavy")
        # The smaller arm must have enough survivors for a model.
        survivors = self.n * min(self.chance, 1 - self.chance) * (1 - self.dying)
        self.n_covariates = int(np.clip(survivors // 8, 1, self.n_covariates))

    @property
    def strata(self):
        return {"simple": None, "whole sites": None, "minimisation": ["stratum", "sex"]}.get(
            self.scheme, ["stratum"]
        )

    @property
    def formula(self):
        """It holds the strata, so that a fit without ``strata=`` is adjusted for them too."""
        covariates = [f"x{j}" for j in range(self.n_covariates)]
        return f"Y ~ A | W | Z | {' + '.join(['sex', 'C(stratum)', *covariates])}"

    @property
    def options(self):
        """Those that need no knowledge of the strata."""
        by_loss = {
            "weighted": {"weights": "weight"},
            "left out": {"subset": "per_protocol"},
            "imputed": {"missing": "impute"},
        }
        groups = {"groups": "site"} if self.has_sites else {}
        return {"a_d": self.a_d, **by_loss.get(self.loss, {}), **groups}

    def _patients(self, rng, n, n_sites):
        columns, values = {}, np.zeros((12, n))
        for j, kind in enumerate(self.kinds[: self.n_covariates]):
            draw = rng.standard_normal(n)
            values[j] = {
                "binary": 2.0 * (draw > 0.5),
                "levels": np.digitize(draw, [-0.5, 0.6]),
            }.get(kind, draw)
            shown = {
                "skewed": np.exp(0.5 * draw),
                "levels": np.array(list("abc"))[values[j].astype(int) % 3],
            }
            columns[f"x{j}"] = shown.get(kind, values[j])
            values[j] = 1.7 * shown["skewed"] if kind == "skewed" else values[j]
        to_u, to_w, to_survival, to_y = self.slopes @ (values - values.mean(axis=1, keepdims=True))
        stratum = rng.choice(len(self.stratum_shares), n, p=self.stratum_shares)
        sex, site = rng.integers(2, size=n), rng.integers(n_sites, size=n)
        of_site = self.has_sites * self.site_sd * rng.standard_normal((2, n_sites))[:, site]
        u = to_u + 0.5 * of_site[0] + rng.standard_normal(n)
        z = u + self.z_noise * rng.standard_normal(n)
        columns |= {
            "stratum": stratum,
            "sex": sex,
            "site": site,
            "W": u + to_w + self.w_noise * rng.standard_normal(n),
            "Z": np.exp(0.4 * z) if self.skewed_z else z,
        }
        health = self.frailty * u + to_survival + self.stratum_levels[0, stratum]
        level = u + to_y + self.stratum_levels[1, stratum] + 0.3 * sex + of_site[1]
        return pd.DataFrame(columns), u, health, level

    def _survival(self, u, health, arm, intercept):
        """The better arm helps the frail most."""
        benefit = (arm == self.better_arm) * 2 * self.benefit * expit(-u)
        return expit(intercept + health + benefit)

    @cached_property
    def _intercept(self):
        if not self.dying:
            return np.inf
        _, u, health, _ = self._patients(np.random.default_rng(0), 20_000, 20_000)
        arm = np.arange(len(u)) % 2
        return brentq(lambda c: 1 - self._survival(u, health, arm, c).mean() - self.dying, -20, 20)

    def _outcomes(self, rng, table, level):
        """Return the outcome under control and under treatment."""
        n = len(level)
        noise = rng.standard_t(4, n) / 2**0.5 if self.outcome == "heavy" else rng.standard_normal(n)
        untreated = level + self.y_noise * noise
        both = np.array([untreated, untreated + 0.4 + self.varying_effect * (2 * table["sex"] - 1)])
        return {"bounded": 5 * expit(0.8 * both), "binary": 1.0 * (both > 0.3)}.get(
            self.outcome, both
        )

    @cached_property
    def truths(self):
        """cse, the effect among those who survive in either arm, and that on survival."""
        rng = np.random.default_rng(0)
        table, u, health, level = self._patients(rng, 400_000, 400_000)
        effects = np.diff(self._outcomes(rng, table, level), axis=0)[0]
        survival = [self._survival(u, health, arm, self._intercept) for arm in (0, 1)]
        cse, always = (
            np.average(effects, weights=survival[arm]) for arm in (self.a_d, 1 - self.better_arm)
        )
        return {"cse": cse, "sace": always, "survival_effect": (survival[1] - survival[0]).mean()}

    def _arms(self, rng, table):
        stratum, n = table["stratum"].to_numpy(), len(table)
        if self.scheme == "minimisation":
            return minimisation(rng, [stratum, table["sex"].to_numpy()])
        if self.scheme == "whole sites":
            return 1 * (rng.permutation(self.n_sites) < self.chance * self.n_sites)[table["site"]]
        if self.scheme == "simple":
            return 1 * (rng.random(n) < self.chance)
        unequal = self.scheme == "unequal strata"
        chances = self.stratum_chances[stratum] if unequal else np.full(n, self.chance)
        return permuted_blocks(rng, stratum, chances)

    def draw(self, rng):
        table, u, health, level = self._patients(rng, self.n, self.n_sites)
        arm = self._arms(rng, table)
        alive = rng.random(self.n) < self._survival(u, health, arm, self._intercept)
        y = self._outcomes(rng, table, level)[arm, np.arange(self.n)]
        table = table.assign(A=arm, D=1.0 - alive, Y=np.where(alive, y, np.nan))

        # The frail leave the treated arm, and the fit leave the control arm.
        cause = {"weighted": table["sex"] - 0.5, "imputed": table["W"], "baseline gaps": 0}
        odds = np.log(self.lost / (1 - self.lost)) + (1 - 2 * arm) * cause.get(self.loss, u)
        lost = rng.random(self.n) < expit(odds)
        blanked = {
            "dropped": "Y",
            "imputed": "Y",
            "censored": "YD",
            "weighted": "YD",
            "baseline gaps": "W",
        }
        table.loc[lost, list(blanked.get(self.loss, ""))] = np.nan
        return table.assign(per_protocol=~lost, weight=~lost / expit(-odds))


design = cache(Design)
