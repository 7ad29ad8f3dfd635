"""The estimator of Park, Stensrud and Tchetgen Tchetgen (2026)."""
