"""Plots, in black and grey so that they survive printing."""
