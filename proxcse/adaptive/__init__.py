"""The low-rank kernel backends, PMMR and minimax."""
