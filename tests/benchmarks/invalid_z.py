"""Does the sensitivity interval cover at the true direct effect of Z?"""

from itertools import product

from proxcse import ProxCSE, datasets

from harness import FORMULA, Cell, main, mean_with_error

DIRECT_EFFECT = 1.0


def direct_effect(rng, design, a_d):
    data = datasets.simulate(1000, design, "strong", rng, a_d=a_d)
    truth = data.attrs["truth"]["cse"]
    data["Y"] += DIRECT_EFFECT * data["Z"]
    results = ProxCSE.from_formula(FORMULA, data, "D", design=design, a_d=a_d).fit(comparator=False)
    table = results.sensitivity("proxy", [0, DIRECT_EFFECT]).table
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"as reported": covered[0], "at the true value": covered[DIRECT_EFFECT]}


def report(cells):
    columns = ("as reported", "at the true value")
    return [
        each.settings | {name: mean_with_error(each.frame()[name]) for name in columns}
        for each in cells
    ]


TABLES = {
    "sensitivity": (
        [
            Cell(direct_effect, 500, {"design": design, "a_d": a_d})
            for design, a_d in product(("observational", "randomized"), (0, 1))
        ],
        report,
    ),
}

if __name__ == "__main__":
    main(__file__)
