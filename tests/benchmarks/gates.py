"""Measure the gates, store their tables, and exit with an error if a threshold is missed."""

import argparse
import sys

import pandas as pd

import accuracy
import adjustment
import costs
import curved
import over_time
import realistic
import safeguards
import speed_ratios
from harness import commit, make_table, write_table
from stored import Tables
from thresholds import THRESHOLDS

# Each simulated gate's script, and those of its tables that come from the gate's cells.
SIMULATED = {
    "paper": (accuracy, ["paper"]),
    "false_alarms": (safeguards, ["false_alarms"]),
    "costs": (costs, ["costs"]),
    "sealed": (realistic, ["sealed", "silent"]),
    "sealed_curved": (curved, ["sealed_curved"]),
    "adjustment": (adjustment, ["adjustment", "adjustment_others"]),
    "over_time": (over_time, ["over_time"]),
}
# Speed comes last, when the workers have finished.
GATES = [*SIMULATED, "speed"]


def measure(gate: str, jobs: int) -> Tables:
    """Make and store a gate's tables."""
    if gate == "speed":
        made = {"speed_ratios": write_table("speed_ratios", speed_ratios.measure())}
    else:
        script, names = SIMULATED[gate]
        made = {name: make_table(name, *script.TABLES[name], jobs) for name in names}
    return made.__getitem__


def judge(gate: str, tables: Tables) -> pd.DataFrame:
    """Return a row for each of a gate's thresholds."""
    return pd.DataFrame(
        {
            "gate": gate,
            "figure": threshold.name,
            "measured": f"{found:.4g}",
            "threshold": str(threshold),
            "verdict": "met" if threshold.allows(found) else "MISSED",
        }
        for threshold in THRESHOLDS[gate]
        for found in [threshold.figure_in(tables)]
    )


def main(command_line: list[str]) -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gates", nargs="*", help=f"any of {', '.join(GATES)}; default: all")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    arguments = parser.parse_args(command_line)
    if unknown := set(arguments.gates) - set(GATES):
        parser.error(f"no gate is named {', '.join(unknown)}; choose from {', '.join(GATES)}")
    chosen = [gate for gate in GATES if gate in (arguments.gates or GATES)]
    verdicts = pd.concat(judge(gate, measure(gate, arguments.jobs)) for gate in chosen)
    n_missed = (verdicts["verdict"] == "MISSED").sum()
    print(
        f"\n{verdicts.to_string(index=False)}\n\nMissed {n_missed} of {len(verdicts)} thresholds."
    )
    return int(n_missed > 0)


if __name__ == "__main__":
    print(f"Measuring {commit()}", flush=True)
    sys.exit(main(sys.argv[1:]))
