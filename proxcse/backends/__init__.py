"""Estimators of one bridge equation. The public ones are exported by ``proxcse``."""
