"""Piecewise linear paths of least squares, followed exactly on an updated Cholesky factor."""
