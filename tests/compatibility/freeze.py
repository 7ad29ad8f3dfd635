"""Write the files in ``release_0_4_2/``. It runs only with release 0.4.2 on the path.

To freeze a later release, give it a folder, cases and views of its own, and name them here.
"""

import gzip
import json

import proxcse

from frozen_cases import EXACT_0_4_2, FITTED_ROWS, FROZEN_0_4_2, SAVED_0_4_2, SAVED_ROWS, study
from frozen_views import estimates_of_0_4_2, everything_of_0_4_2
from public_surface import surface


def write_lines(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (FROZEN_0_4_2 / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if proxcse.__version__ != "0.4.2":
        raise SystemExit(f"This is proxcse {proxcse.__version__}. Put 0.4.2 on PYTHONPATH.")
    FROZEN_0_4_2.mkdir(exist_ok=True)
    write_lines("surface.json", surface())
    fitted = {name: case.fit(study(FITTED_ROWS, case.design)) for name, case in EXACT_0_4_2.items()}
    write_lines("estimates.json", {name: estimates_of_0_4_2(fit) for name, fit in fitted.items()})
    shown = {}
    for name, case in SAVED_0_4_2.items():
        results = case.fit(study(SAVED_ROWS, case.design))
        results.save(FROZEN_0_4_2 / f"{name}.pcse")
        shown[name] = everything_of_0_4_2(results)
    (FROZEN_0_4_2 / "saved.json.gz").write_bytes(gzip.compress(json.dumps(shown).encode(), mtime=0))


if __name__ == "__main__":
    main()
