"""The Mayo Clinic trial of D-penicillamine in primary biliary cirrhosis."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd


def _read(name: str) -> pd.DataFrame:
    with files(__package__).joinpath(name).open("rb") as stream:
        return pd.read_csv(stream)


def load_pbc() -> pd.DataFrame:
    """Return the PBC trial with one row per patient, three years after enrolment.

    The data are ``pbcseq`` of R's survival package (Therneau and Grambsch, 2000;
    Murtaugh and others, 1994), under the LGPL, version 2 or later. They serve as an
    illustration, not as a source of clinical findings.

    Returns
    -------
    DataFrame
        312 rows, indexed by ``id``.

        ``arm``
            ``"penicillamine"`` or ``"placebo"``, randomized.
        ``age``, ``sex``, ``edema``
            At baseline. Edema is 0, 0.5 (untreated or resolved) or 1 (resistant).
        ``bili_0``, ``ast``, ``albumin``
            Baseline serum bilirubin, aspartate aminotransferase and albumin.
        ``bili``
            Bilirubin at the visit nearest to day 1,096, within 183 days. It is
            missing for those with the event and for survivors without such a visit.
        ``event``
            1 for death or transplant by day 1,096.
    """
    return _read("pbc.csv").set_index("id")


def load_pbc_visits() -> pd.DataFrame:
    """Return the visit rows from which :func:`load_pbc` is derived.

    Returns
    -------
    DataFrame
        1,945 rows. ``day`` is the visit's day and ``futime`` the last day of
        follow-up, when ``status`` was ``"censored"``, ``"transplant"`` or
        ``"dead"``. The other columns are those of :func:`load_pbc`, at each visit.
    """
    return _read("pbc_visits.csv")
