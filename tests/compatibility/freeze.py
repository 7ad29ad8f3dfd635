"""Write the files in ``release_0_5_3/``. It runs only with release 0.5.3 on the path.

To freeze a later release, give it a folder, cases and views of its own, and name them here.
"""

import gzip
import json

import proxcse

from frozen_cases import FROZEN_0_5_3, SAVED, WITHOUT_ROWS, fit_over_time
from frozen_views import everything_of_0_5_3, everything_over_time
from public_surface import surface


def write_lines(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (FROZEN_0_5_3 / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if proxcse.__version__ != "0.5.3":
        raise SystemExit(f"This is proxcse {proxcse.__version__}. Put 0.5.3 on PYTHONPATH.")
    FROZEN_0_5_3.mkdir(exist_ok=True)
    shown = {}
    for name, case in SAVED.items():
        results = case.fit()
        results.save(FROZEN_0_5_3 / f"{name}.pcse")
        shown[name] = everything_of_0_5_3(results)
        if name == WITHOUT_ROWS:
            results.remove_data()
            results.save(FROZEN_0_5_3 / "without-rows.pcse")
    over = fit_over_time()
    over.save(FROZEN_0_5_3 / "over-time.pcse")
    shown["over-time"] = everything_over_time(over)
    (FROZEN_0_5_3 / "saved.json.gz").write_bytes(gzip.compress(json.dumps(shown).encode(), mtime=0))
    write_lines("surface.json", surface())


if __name__ == "__main__":
    main()
