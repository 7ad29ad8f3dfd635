"""Write the files in ``release_0_4_1/``. It runs only with release 0.4.1 on the path.

To freeze a later release, give it a folder, cases and views of its own, and name them here.
"""

import gzip
import json

import proxcse

from frozen_cases import FROZEN_0_4_1, LABELS_0_4_1, SAVED_0_4_1, SAVED_AGAIN_0_4_1, study
from frozen_views import everything_of_0_4_1
from public_surface import surface


def main():
    if proxcse.__version__ != "0.4.1":
        raise SystemExit(f"This is proxcse {proxcse.__version__}. Put 0.4.1 on PYTHONPATH.")
    FROZEN_0_4_1.mkdir(exist_ok=True)
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items()]
    (FROZEN_0_4_1 / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    shown = {}
    for name, (n_rows, case) in SAVED_0_4_1.items():
        results = case.fit(study(n_rows, case.design)).relabel(LABELS_0_4_1)
        results.save(FROZEN_0_4_1 / f"{name}.pcse")
        shown[name] = everything_of_0_4_1(results)
    (FROZEN_0_4_1 / "saved.json.gz").write_bytes(gzip.compress(json.dumps(shown).encode(), mtime=0))
    for name, source in SAVED_AGAIN_0_4_1.items():
        proxcse.load_results(source).save(FROZEN_0_4_1 / f"{name}.pcse")


if __name__ == "__main__":
    main()
