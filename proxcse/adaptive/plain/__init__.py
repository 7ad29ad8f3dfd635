"""The recipe of ``adaptive=False``: one kernel on all columns, cross-validated."""
