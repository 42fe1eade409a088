"""Least squares of several responses, where a column enters for all of them at once."""
