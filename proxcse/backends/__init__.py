"""Estimators of one bridge equation. The public ones are exported by ``proxcse``.

The estimator gives every equation to the public ``Backend.solve``, and never asks which backend
that is. What it must know of a method, such as whether it needs splitting, is in the backend's
``Solver``. A built-in backend solves a whole family at the first request, and keeps the derivative
that the standard errors need. The bridges of one training set share their work through its
``Workspace``.

A backend can also give a ``Form``: its solutions without their rows. From that,
``fitting/opened_bridges.py`` works out the coefficients of ``res.bridge``, and each function as
plain ``operations``. The work is ``Deferred`` until the results are asked, saved or pickled, so a
fit does not pay for it. Until then, the results hold a copy of the formula's columns. A new kind of
chosen term needs its operation in ``adaptive/kernel_form.py``.
"""
