"""Readers of matrices that are not in memory, one format a file."""
