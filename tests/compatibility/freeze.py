"""Write the files in ``release_0_1/``. It runs only with release 0.1.0 on the path."""

import gzip
import json

import proxcse

from frozen_cases import FITTED, FITTED_ROWS, FROZEN, SAVED, SAVED_ROWS, dateutil_index, study
from frozen_views import estimates, everything
from public_surface import surface


def _write_by_line(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (FROZEN / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if proxcse.__version__ != "0.1.0":
        raise SystemExit(f"This is proxcse {proxcse.__version__}. Put 0.1.0 on PYTHONPATH.")
    _write_by_line("surface.json", surface())
    _write_by_line(
        "estimates.json",
        {
            name: estimates(case.fit(study(FITTED_ROWS, case.design)))
            for name, case in FITTED.items()
        },
    )
    shown = {}
    for name, case in SAVED.items():
        results = case.fit(study(SAVED_ROWS, case.design))
        results.save(FROZEN / f"{name}.pcse")
        shown[name] = everything(results, weak_set=case.design == "randomized")
    (FROZEN / "saved.json.gz").write_bytes(gzip.compress(json.dumps(shown).encode(), mtime=0))

    zoned = study(SAVED_ROWS, "randomized").set_axis(dateutil_index())
    FITTED["linear-randomized"].fit(zoned).comparator.save(FROZEN / "dateutil.pcse")


if __name__ == "__main__":
    main()
