"""Paths, the models on them, and their cross-validation."""
