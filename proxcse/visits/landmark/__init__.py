"""From one row per visit to one row per patient at a chosen time."""

from .reshape import landmark

__all__ = ["landmark"]
