"""Write the files in ``release_0_3/``. It runs only with release 0.3.0 on the path.

To freeze a later release, give it a folder, cases and views of its own, and name them here.
"""

import gzip
import json

import proxcse

from frozen_cases import (
    DEFAULT_0_3,
    DEFAULT_ROWS,
    EXACT_0_3,
    FITTED_ROWS,
    FROZEN_0_3,
    SAVED_0_3,
    study,
)
from frozen_views import estimates, everything_of_0_2
from public_surface import surface


def _write_by_line(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (FROZEN_0_3 / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if proxcse.__version__ != "0.3.0":
        raise SystemExit(f"This is proxcse {proxcse.__version__}. Put 0.3.0 on PYTHONPATH.")
    FROZEN_0_3.mkdir(exist_ok=True)
    _write_by_line("surface.json", surface())
    numbers = {
        name: estimates(case.fit(study(n_rows, case.design)))
        for n_rows, cases in ((FITTED_ROWS, EXACT_0_3), (DEFAULT_ROWS, DEFAULT_0_3))
        for name, case in cases.items()
    }
    _write_by_line("estimates.json", numbers)
    shown = {}
    for name, (n_rows, case) in SAVED_0_3.items():
        results = case.fit(study(n_rows, case.design, case.scenario))
        results.save(FROZEN_0_3 / f"{name}.pcse")
        # Release 0.3.0 added no table.
        shown[name] = everything_of_0_2(results)
    (FROZEN_0_3 / "saved.json.gz").write_bytes(gzip.compress(json.dumps(shown).encode(), mtime=0))


if __name__ == "__main__":
    main()
