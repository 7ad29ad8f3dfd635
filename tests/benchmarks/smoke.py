"""One replicate of every kind of simulation, to show that the benchmarks still run.

It stores nothing. A script that needs outside data is skipped if their folder is not named.
"""

import os
import warnings
from importlib import import_module

import main_table_speed

import speed
import speed_ratios
import visits_speed
from stored import HERE

OUTSIDE_DATA = {"acic": "PROXCSE_ACIC_DIR", "swog": "PROXCSE_REFERENCE_DIR"}
# The first needs DoubleML, which is no dependency, and the second is run by pytest.
NOT_IMPORTED = {"beside_doubleml", "test_gates"}


def first_cells():
    """Return one cell for each function that any table runs."""
    cells = {}
    for script in sorted({path.stem for path in HERE.glob("*.py")} - NOT_IMPORTED):
        for own, _ in getattr(import_module(script), "TABLES", {}).values():
            for cell in own:
                cells.setdefault(f"{cell.function.__module__}.{cell.function.__name__}", cell)
    return cells


def run():
    for name, cell in first_cells().items():
        lacking = [
            key for word, key in OUTSIDE_DATA.items() if word in name and key not in os.environ
        ]
        if lacking:
            print(f"{name}: skipped without {lacking[0]}")
            continue
        assert not cell.replicate(0).get("refused"), name
        print(f"{name}: ran", flush=True)
    warnings.simplefilter("ignore")
    speed.measure(speed.Case(300), 0)
    speed_ratios.time_turn(0, {"small": speed.Case(300)})
    visits_speed.measure("randomized", 200, 8, 2, 0)
    main_table_speed.turn("randomized", 150, 2, 0)


if __name__ == "__main__":
    run()
