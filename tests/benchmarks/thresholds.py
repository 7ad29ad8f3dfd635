"""What each gate demands of its tables, and why.

A statistical threshold lies about three Monte Carlo standard errors (SEs), or more, from what is
promised: the nominal coverage, the paper's figure, or the figure stored when the threshold was
set. A sound package then misses any of them in under one run of twenty. The counts of fits below
are those of the gates' cells, so a change of replicates needs new thresholds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from stored import Tables, figure


@dataclass(frozen=True)
class Threshold:
    """Limits for a figure, whose ``source`` is a query or a function of the tables."""

    name: str
    source: str | Callable[[Tables], float]
    least: float = -inf
    most: float = inf

    def figure_in(self, tables: Tables) -> float:
        return figure(self.source, tables) if isinstance(self.source, str) else self.source(tables)

    def allows(self, found: float) -> bool:
        """A figure that is NaN misses."""
        return self.least <= found <= self.most

    def __str__(self) -> str:
        limits = {"at least": self.least, "at most": self.most}
        return ", ".join(f"{words} {each}" for words, each in limits.items() if abs(each) < inf)


# Halfway from the nominal 0.95 to 0.92, which must fail. With 2,000 fits it is 3 SEs below 0.95.
COVERAGE = 0.935
# With 40 replicates, a study that truly covers 0.85, as the worst stored ones may, falls under
# this once in 200 runs. A study that the default gets plainly wrong does so nearly always.
WORST_STUDY = 0.70

# The rows of the table ``costs`` in which the fault's warning should seldom come.
_NO_FAULT = ("None", "The same, but the square does not confound")
# Those in which its cause arises only in some data sets.
_OCCASIONAL = (
    "Three imputations of half the outcomes",
    "Those arms, and only 1% die",
    "Those arms, and a rare binary outcome with no effect",
)
# Those in which the fault biases the estimate, so that no interval is promised to cover.
_BIASING = (
    "A linear fit lacks a square",
    "The same invalid Z, in a trial",
    "A subgroup is never treated, effect of 3 there",
)


def _except(*faults: str) -> str:
    return " | ".join(f"fault!={name}" for name in faults)


def _coverage_of_other_trials(tables: Tables) -> float:
    """Leave out the trials in which the hidden cause decides whose outcome is lost.

    Imputing at random undercovers there, and no analysis is right both there and when W decides.
    """
    (n_all, of_all), (n_lost, of_lost) = (
        [figure(f"adjustment | {key} | trials={kind}", tables) for key in ("number", "coverage")]
        for kind in ("all", "outcomes lost by the hidden cause")
    )
    return (n_all * of_all - n_lost * of_lost) / (n_all - n_lost)


def _speed(work: str, over: str, most: float) -> Threshold:
    query = f"speed_ratios | ratio | time of={work} | over={over}"
    return Threshold(f"{work}, over {over}", query, most=most)


THRESHOLDS = {
    # 4,000 fits.
    "paper": [
        Threshold("coverage", "paper | mean(coverage)", least=COVERAGE),
        # The lower of the paper's two, which the README claims to beat. Ours is 4 SEs under it.
        Threshold("RMSE at 500 rows", "paper | max(RMSE) | N=500", most=0.1745),
        # The stored 0.0992, and 3 SEs of a difference between two runs, which come to 4.5%.
        Threshold("mean RMSE", "paper | mean(RMSE)", most=0.104),
        # Coverage must not be bought with wide intervals. The stored 1.03, and the same 4.5%.
        Threshold("SE over SD", "paper | mean(SE/SD)", most=1.08),
    ],
    "false_alarms": [
        # The stored 0.010, in 5,600 fits. This is 3 SEs above it, and nearly 3 below its double.
        Threshold("default", "false_alarms | pmmr, mean | rule=any warning", most=0.015),
        # The stored 0.007, in 1,200 fits, and 3 SEs of a difference between two runs.
        Threshold("linear", "false_alarms | linear, mean | rule=any warning", most=0.016),
    ],
    # 200 fits of each fault.
    "costs": [
        # The least stored rate is 0.97, and 3 SEs of a difference between two runs are 0.05.
        Threshold(
            "least share of a fault warned of",
            f"costs | min(warned) | {_except(*_NO_FAULT, *_OCCASIONAL)}",
            least=0.92,
        ),
        # The stored rates are at most 0.01, from which chance does not reach this.
        *(
            Threshold(f"warned: {name}", f"costs | warned | fault={name}", most=0.05)
            for name in _NO_FAULT
        ),
        # 2,400 fits.
        Threshold(
            "coverage under faults that leave no bias",
            f"costs | mean(coverage) | {_except(*_BIASING)}",
            least=COVERAGE,
        ),
    ],
    # 2,560 fits of each backend.
    "sealed": [
        Threshold("coverage", "sealed | coverage | backend=pmmr", least=COVERAGE),
        Threshold("worst study", "sealed | worst study | backend=pmmr", least=WORST_STUDY),
        # The stored 0.43, and a tenth for the linear fit's heavy tails. A rise of 15% gives 0.49.
        Threshold("RMSE over linear's", "sealed | RMSE over linear's | backend=pmmr", most=0.47),
        # The stored 0.117, and 3 SEs of a difference between two runs of the same studies.
        Threshold("warned", "silent | warned | backend=pmmr", most=0.145),
    ],
    # 2,560 fits.
    "sealed_curved": [
        # Skewed costs are a known weak spot, so this is 3 SEs below the stored 0.944.
        Threshold("coverage", "sealed_curved | coverage | outcome=all", least=0.93),
        Threshold("worst study", "sealed_curved | worst study | outcome=all", least=WORST_STUDY),
    ],
    # 2,400 fits with the adjustment, of which 2,025 count for its coverage.
    "adjustment": [
        Threshold("coverage, unless the hidden cause loses", _coverage_of_other_trials, COVERAGE),
        # The stored 0.83, whose SE is 0.02 at most. An adjustment that does nothing gives 1.
        Threshold("MSE ratio", "adjustment | MSE ratio | trials=all", most=0.89),
        # These two count about 1,650 fits.
        *(
            Threshold(name, f"adjustment_others | share | fits in which={name}", least=COVERAGE)
            for name in ("the bounds' interval covers", "the effect on survival is covered")
        ),
        # A refused fit is not counted above. This is 12 fits, where the stored 0.001 gives 2 or 3.
        Threshold("refused", "adjustment_others | share | fits in which=refused", most=0.005),
    ],
    # 600 analyses.
    "over_time": [
        # Each has two to four times. This is over 2 SEs below 0.95, and 4 below the stored 0.963.
        Threshold("cse", "over_time | coverage | interval=cse at each time", least=COVERAGE),
        # The average and the band give one interval for each analysis, so 3 SEs are 0.027.
        Threshold("least coverage of any kind", "over_time | min(coverage)", least=0.923),
        # No bias is promised, and the SE is 0.04.
        Threshold(
            "bias of the last cse, in SEs",
            "over_time | last time's mean error, in SEs | interval=cse at each time",
            least=-0.15,
            most=0.15,
        ),
    ],
    "speed": [
        # Time is linear in the rows, which gives 10, and a single timing can be off by a fifth.
        _speed("300,000 rows", "30,000 rows", most=12),
        # Half as much again as the slower of two runs, since timings are noisy and machines differ
        # in how their interpreter compares with their BLAS. Lower these after gains in speed.
        _speed("1,000 rows", "the NumPy workload", most=1.5),
        _speed("300,000 rows", "the NumPy workload", most=80),
        _speed("5,000 rows of 100 covariates", "the NumPy workload", most=18),
        _speed("600 patients' visits", "the NumPy workload", most=24),
    ],
}
