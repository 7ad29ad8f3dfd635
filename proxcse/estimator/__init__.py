"""The estimator of Park, Stensrud and Tchetgen Tchetgen (2026). Start at ``crossfit``.

========================================  =======================================================
In the paper                              Here
========================================  =======================================================
The bridge equations (2) to (7)           ``core.bridges.BRIDGES``, solved by ``fit_bridges``
Theorem 4.1, the three formulas           ``identification``
Theorem 5.1, the influence function       ``influence_function``
Section 5.2.3, the estimator              ``crossfit.estimate_effect``, and ``ratios``
Theorem 5.3, its variance                 ``variance``
========================================  =======================================================

The paper's variance ignores the fitting of the bridges, which is sound when all of them are about
right and the sample is split. ``corrections`` and ``chain_rule`` add that part, so that neither is
needed. ``bell_mccaffrey`` allows for clusters, and ``balance_projection`` for a trial's balance.

The paper takes A = 0 as the arm that sets survival. Here that is the *reference* arm, ``a_d``, and
A = 1 is the *other* arm. Its 1 - D is ``alive``. How a bridge equation is solved is left to a
backend, which takes a ``Family`` of equations and returns ``Solutions``, both in
``backends.family``. The default, PMMR, is in ``adaptive`` with its penalty.
"""
