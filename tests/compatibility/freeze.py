"""Write the files in ``release_0_6/``. It runs only with release 0.6.0 on the path.

To freeze a later release, give it a folder, cases and views of its own, and name them here.
"""

import gzip
import json

import proxcse

from frozen_cases import FROZEN_0_6, SAVED, WITHOUT_ROWS, fit_main_table, fit_over_time
from frozen_views import everything_of_0_5_3, everything_of_a_table, everything_over_time
from public_surface import surface


def write_lines(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (FROZEN_0_6 / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if proxcse.__version__ != "0.6.0":
        raise SystemExit(f"This is proxcse {proxcse.__version__}. Put 0.6.0 on PYTHONPATH.")
    FROZEN_0_6.mkdir(exist_ok=True)
    shown = {}
    for name, case in SAVED.items():
        results = case.fit()
        results.save(FROZEN_0_6 / f"{name}.pcse")
        shown[name] = everything_of_0_5_3(results)
        if name == WITHOUT_ROWS:
            results.remove_data()
            results.save(FROZEN_0_6 / "without-rows.pcse")
    over = fit_over_time()
    over.save(FROZEN_0_6 / "over-time.pcse")
    shown["over-time"] = everything_over_time(over)
    table = fit_main_table()
    table.save(FROZEN_0_6 / "main-table.pcse")
    shown["main-table"] = shown["main-table-without-rows"] = everything_of_a_table(table)
    table.remove_data().save(FROZEN_0_6 / "main-table-without-rows.pcse")
    (FROZEN_0_6 / "saved.json.gz").write_bytes(gzip.compress(json.dumps(shown).encode(), mtime=0))
    write_lines("surface.json", surface())


if __name__ == "__main__":
    main()
