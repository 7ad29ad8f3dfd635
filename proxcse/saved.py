"""Opening saved results of any kind."""

from __future__ import annotations

from typing import Any

from .core.files import PathOrFile
from .core.records import JointRecord, Record
from .main_table import MainTable
from .results import ProxCSEResults
from .results_over_time import ResultsOverTime
from .storage import archive


def load_results(path: PathOrFile) -> Any:
    """Open results that their ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : path-like or file
        The saved file, which may be open in binary mode.

    Returns
    -------
    ProxCSEResults, ResultsOverTime or MainTable
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or from a newer format.

    Warns
    -----
    UserWarning
        If a later release saved diagnostics that this one must leave out.

    Examples
    --------
    >>> from proxcse import ProxCSE, datasets, load_results
    >>> data = datasets.simulate(1000, scenario="strong", rng=1)
    >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
    >>> res.save("fit.pcse")
    >>> load_results("fit.pcse").params.equals(res.params)
    True
    """
    record = archive.load(path)
    if isinstance(record, JointRecord):
        return MainTable(record)
    return ProxCSEResults(record) if isinstance(record, Record) else ResultsOverTime(record)
