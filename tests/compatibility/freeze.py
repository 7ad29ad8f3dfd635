"""Write the files in ``release_0_4/``. It runs only with release 0.4.0 on the path.

To freeze a later release, give it a folder, cases and views of its own, and name them here.
"""

import gzip
import json

import proxcse

from frozen_cases import FROZEN_0_4, SAVED_0_4, SAVED_ROWS, study
from frozen_views import everything_of_0_4
from public_surface import surface


def main():
    if proxcse.__version__ != "0.4.0":
        raise SystemExit(f"This is proxcse {proxcse.__version__}. Put 0.4.0 on PYTHONPATH.")
    FROZEN_0_4.mkdir(exist_ok=True)
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items()]
    (FROZEN_0_4 / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    shown = {}
    for name, case in SAVED_0_4.items():
        results = case.fit(study(SAVED_ROWS, case.design))
        results.save(FROZEN_0_4 / f"{name}.pcse")
        shown[name] = everything_of_0_4(results)
    (FROZEN_0_4 / "saved.json.gz").write_bytes(gzip.compress(json.dumps(shown).encode(), mtime=0))


if __name__ == "__main__":
    main()
