"""Plots, from plain frames and arrays."""
