"""Credible sets from the sum of single effects, sampled or variational."""
