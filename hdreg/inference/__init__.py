"""Intervals, p-values and posteriors: arrays in, arrays out."""
