"""Regression on a few columns, which every method of inference shares."""
