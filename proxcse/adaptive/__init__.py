"""The default backend, PMMR, and its variant Minimax. Start at ``solve``.

A bridge is a trend in chosen terms plus a kernel part, fitted by penalised moment restriction.

======================  ===================================================================
``kernel_backend``      Holds the options, with the default penalties and bandwidths
``terms/``              Tames the columns, and finds curves, steps and products among them
``trend``               Makes one bridge's trend of those terms
``nystrom``             Gives the kernel part's features
``moment_restriction``  Minimises the penalised moments, and differentiates the result
``mallows_cp``          Chooses the kernel's penalty and bandwidth from the ``grid``
``offsets``             Starts a bridge from a ``logistic_link`` or a ``regression_offset``
``tuning``              Holds the other constants that theory does not fix, with reasons
======================  ===================================================================
"""
