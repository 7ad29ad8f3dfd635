"""One replicate of every kind of simulation, to show that the benchmarks still run.

It stores nothing. A script that needs outside data is skipped if their folder is not named.
"""

import os
import warnings
from importlib import import_module
from unittest import mock

import missing_data
import side_by_side
import speed
import visits_speed

from harness import HERE

OUTSIDE_DATA = {"acic": "PROXCSE_ACIC_DIR", "swog": "PROXCSE_REFERENCE_DIR"}


def first_cells():
    """Return one cell for each function that any table runs."""
    cells = {}
    for path in sorted(HERE.glob("*.py")):
        for own, _ in getattr(import_module(path.stem), "TABLES", {}).values():
            for cell in own:
                cells.setdefault(f"{path.stem}.{cell.function.__name__}", cell)
    return cells


def run():
    for name, cell in first_cells().items():
        lacking = [
            key for word, key in OUTSIDE_DATA.items() if word in name and key not in os.environ
        ]
        if lacking:
            print(f"{name}: skipped without {lacking[0]}")
            continue
        with mock.patch.object(missing_data, "TIMED_ROWS", 500):
            row = cell.replicate(0)
        assert not row.get("refused"), name
        print(f"{name}: ran", flush=True)
    warnings.simplefilter("ignore")
    speed.measure(speed.Case(300), 0)
    side_by_side.seconds("N = 400, a trial", 0)
    visits_speed.measure("randomized", 200, 8, 2, 0)


if __name__ == "__main__":
    run()
