"""Folds, scores and criteria that choose a point on a path."""
