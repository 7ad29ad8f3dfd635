"""Steps that bring a document of an older saved format up to the current one.

This is how each older format differs from format 9. Each also differs in all the ways of those
above it.

Format 8, of 0.5.3
    It cannot hold a main table, and a ``Cohort`` has no ``trial``.

Format 7, of 0.5.2
    It has no packs, ``shrunken``, ``checked``, ``subgroup_growth``, ``coefficients``,
    ``functions``, ``recipes`` or ``first_stages``. A ``Method`` has the ``release`` that made
    older results, and a list named ``lacks``, in place of ``small_sample_terms``,
    ``unavailable`` and ``questions``. A ``Study`` has its ``notes`` as text, and its ``flow``
    and ``caveats`` are optional. A ``Landmark`` counts the ``warnings`` that were not kept. The
    kinds ``logistic hybrid`` and ``logistic treatment`` are ``hybrid`` and ``treatment``, in
    ``routes`` and in the names under ``kept``.

Format 6, of 0.5.0 and 0.5.1
    It lacks ``higher_is_better``, ``widens_interval``, ``kept`` and a cohort's ``survival``.
    Its ``log_base`` ignores the sign and the factor, so the base is found again from the
    outcome's term, unless that calls a function of the user's.

Format 5, of 0.4.1 and 0.4.2
    It lacks ``others``, ``strata``, ``needs_proxies``, ``log_base``, ``filled_from``,
    ``trial``, ``prognosis``, ``benchmarks`` and a caveat's ``code``. Its ``landmark``, its
    terms and its notes on the fitting are plain text, and ``factors`` are found from the names.
    In place of a ``Linearised``, it maps names to records ``Route`` or ``Companion``.

Format 4, of 0.4.0
    It lacks ``routes``, ``cohort``, ``weak_terms``, and the counts that the F statistics and
    the specification test need to allow for imputation. A ``Method`` has the flag ``legacy`` in
    place of ``needs_splitting``, ``release`` and ``lacks``, and ``checks`` is a record.

Format 3, of 0.3.0
    It has no optional fields.

Format 2, of 0.2.0
    It lacks ``curved_form``.

Format 1, of 0.1.0
    It lacks ``formula``, ``legacy``, ``outcome``, ``chosen_terms``, ``formula_contributions``,
    ``checks`` and ``companions``.
"""
