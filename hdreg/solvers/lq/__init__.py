"""Solvers of the Lq lasso for q between 1 and 2."""
