"""``python -m proxcse`` prints the README's analysis of the PBC trial."""

import warnings

from .datasets.pbc import load_pbc
from .exceptions import MissingDataWarning
from .model import ProxCSE

if __name__ == "__main__":
    # The summary repeats this warning as a note.
    warnings.simplefilter("ignore", MissingDataWarning)
    res = ProxCSE.from_formula(
        "np.log(bili) ~ arm | np.log(bili_0) | np.log(ast) | age + sex",
        load_pbc(),
        event="event",
        treated="penicillamine",
        design="randomized",
    ).fit()
    print(res.summary())
