"""What is lost when each of the default's rules is switched off, one at a time.

Every rule meets the same data sets, all of which are for development. The ACIC studies
need PROXCSE_ACIC_DIR, as acic.py describes.
"""

from functools import partial

import numpy as np
import pandas as pd
from random_curves import curved_study

from proxcse import ProxCSE
from proxcse.adaptive.terms.selection import choose_terms
from proxcse.core.bridges import bridges_to_fit
from proxcse.core.seeds import Seed
from proxcse.core.training import Workspace
from proxcse.estimator.crossfit import estimate_effect
from proxcse.estimator.ratios import effect_sign
from proxcse.estimator.variance import Sampling
from proxcse.fitting.backend_names import resolve
from proxcse.fitting.covariate_balance import with_trial
from proxcse.fitting.data_sets import complete

import acic
from aimed import AIMED
from hard_designs import HARD_DESIGNS
from harness import Cell, main
from random_studies import study
from switches import SWITCHES

DEFAULT = "default"


def _estimate(prepared, backend, selection):
    """Return cse, its SE and survival, without the checks, which would take most of the time."""
    (data,) = with_trial(prepared, complete(prepared, 1, Seed(0), False), [selection], True)
    sample, folds = data.weighted, np.zeros(len(data.sample), dtype=int)
    table, solvers = bridges_to_fit(sample.randomized), resolve(backend, sample.randomized, "")
    found = estimate_effect(sample, table, solvers, folds, Seed(0), Workspace(selection)).estimates
    variance = Sampling(sample, data.trial).covariance(found["cse"].contributions).item()
    cse = effect_sign(prepared.study.a_d) * found["cse"].value
    return cse, variance**0.5, found["survival"].value


def under_each_switch(formula, data, switches, a_d=0, **options):
    """Return a frame of cse, its SE and survival, by rule."""
    prepared = ProxCSE.from_formula(formula, data, "D", a_d=a_d, **options)._data
    sample = prepared.sample

    def terms(selection):
        return selection.trend, selection.chosen

    def fit(switch):
        if switch.stage != "search":
            selection = usual if switch.stage == "bridges" else choose_terms(sample)
            return _estimate(prepared, switch.backend, selection)
        selection = choose_terms(sample, usual.columns)
        if terms(selection) not in by_terms:
            by_terms[terms(selection)] = _estimate(prepared, switch.backend, selection)
        return by_terms[terms(selection)]

    usual = choose_terms(sample)
    found = {DEFAULT: _estimate(prepared, "pmmr", usual)}
    by_terms = {terms(usual): found[DEFAULT]}
    for name, switch in switches.items():
        with switch.applied():
            found[name] = fit(switch)
    return pd.DataFrame(found, index=["cse", "se", "survival"]).T


def _flat(**columns):
    return {f"{key}: {rule}": v for key, each in columns.items() for rule, v in each.items()}


def _errors(fits, truth):
    return _flat(error=fits["cse"] - truth, se=fits["se"])


def _random_fits(drawn, data, switches):
    return under_each_switch(drawn.formula, data, switches, drawn.a_d, design=drawn.design)


def ablated_random(rng, seed, switches=SWITCHES):
    drawn = study(seed)
    return _errors(_random_fits(drawn, drawn.draw(rng), switches), drawn.truth)


def ablated_curved(rng, seed, switches=SWITCHES):
    drawn = curved_study(seed)
    return _errors(_random_fits(drawn, drawn.draw(rng), switches), drawn.truth)


def ablated_acic(rng, position, n, switches=SWITCHES):
    setting = acic.settings()[position]
    fits = under_each_switch(acic.formula(), acic.draw(setting, n, rng), switches)
    return _errors(fits, acic.truth(setting))


def ablated_hard(rng, design, switches=SWITCHES):
    chosen = HARD_DESIGNS[design]
    fits = under_each_switch(chosen.formula, chosen.draw(rng), switches, design=chosen.design)
    return _errors(fits, chosen.truth)


def ablated_row(rng, seed, switches=SWITCHES):
    drawn = study(seed)
    fit = partial(_random_fits, drawn, switches=switches)
    return _with_a_row(rng, drawn.draw(rng), fit, drawn.truth)[1]


def ablated_aimed(rng, name):
    design, rules = AIMED[name]
    fit = partial(under_each_switch, design.formula, switches={r: SWITCHES[r] for r in rules})
    fits, row = _with_a_row(rng, design.draw(rng), fit, 1.0)
    return row | _flat(survival=fits["survival"] - design.survival)


def _with_a_row(rng, data, fit, truth):
    """Fit again with a survivor added, one of whose cells is mistyped. Shifts are in SEs."""
    added = data[data["D"] == 0].sample(1, random_state=rng)
    graded = [name for name in data.filter(regex="^[XWZ]") if data[name].dtype == float]
    added[rng.choice(graded)] *= 10
    before, after = fit(data), fit(pd.concat([data, added], ignore_index=True))
    shift = (after["cse"] - before["cse"]).abs() / before["se"][DEFAULT]
    return before, _errors(before, truth) | _flat(shift=shift)


def _by_rule(frame, key):
    return frame.filter(regex=f"^{key}: ").rename(columns=lambda name: name.split(": ", 1)[1])


def _rmse_ratios(frame):
    """Return each rule's RMSE over the default's, with its Monte Carlo error.

    Errors are in SEs, so that every study counts alike, and of both fits, to favour neither.
    """
    error, se = _by_rule(frame, "error"), _by_rule(frame, "se")
    variance = se.mul(se[DEFAULT], axis=0)
    without, default = error**2 / variance, variance.rdiv(error[DEFAULT] ** 2, axis=0)
    ratio = np.sqrt(without.mean() / default.mean())
    return ratio, (without - default * ratio**2).sem() / default.mean() / 2 / ratio


def report(cells):
    frames = {name: pd.concat(each.frame() for each in own) for name, own in GROUPS.items()}
    everything = pd.concat(frames.values())
    columns = {}
    for name, frame in frames.items():
        ratio, error = _rmse_ratios(frame)
        columns[name] = ratio.map("{:.3f}".format) + error.map(" ({:.3f})".format)
    covered = _by_rule(everything, "error").abs() < 1.96 * _by_rule(everything, "se")
    columns["coverage"] = covered.mean().map("{:.3f}".format)
    columns["added row"] = np.sqrt((_by_rule(everything, "shift") ** 2).mean()).map("{:.3f}".format)
    table = pd.DataFrame(columns).rename({DEFAULT: "nothing"})
    return table.rename_axis("without").reset_index().to_dict("records")


def report_aimed(cells):
    rows = []
    for cell in cells:
        frame = cell.frame()
        ratio, error = _rmse_ratios(frame)
        covered = (_by_rule(frame, "error").abs() < 1.96 * _by_rule(frame, "se")).mean()
        survival = np.sqrt((_by_rule(frame, "survival") ** 2).mean())
        shift = _by_rule(frame, "shift").max()
        rows += [
            {
                "study": cell.settings["name"],
                "without": rule,
                "RMSE ratio": f"{ratio[rule]:.2f} ({error[rule]:.2f})",
                "that of survival": f"{survival[rule] / survival[DEFAULT]:.2f}",
                "coverage": f"{covered[DEFAULT]:.2f} to {covered[rule]:.2f}",
                "largest shift": f"{shift[DEFAULT]:.2f} to {shift[rule]:.2f}",
            }
            for rule in ratio.index.drop(DEFAULT)
        ]
    return rows


GROUPS = {
    "random": [Cell(ablated_row if s < 40 else ablated_random, 1, {"seed": s}) for s in range(170)],
    "curved": [Cell(ablated_curved, 1, {"seed": seed}) for seed in range(100)],
    "ACIC": [Cell(ablated_acic, 1, {"position": j, "n": 800}) for j in range(45)],
    "hard": [
        Cell(ablated_hard, 8, {"design": name})
        for name, design in HARD_DESIGNS.items()
        if not design.modified
    ],
    "modified cause": [
        Cell(ablated_hard, 24, {"design": name})
        for name, design in HARD_DESIGNS.items()
        if design.modified
    ],
}
TABLES = {
    "ablation": ([cell for own in GROUPS.values() for cell in own], report),
    "aimed": (
        [Cell(ablated_aimed, each.replicates, {"name": name}) for name, (each, _) in AIMED.items()],
        report_aimed,
    ),
}

if __name__ == "__main__":
    main(__file__)
