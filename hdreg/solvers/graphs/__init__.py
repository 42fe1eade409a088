"""Fitters of precision matrices, with their problem and their raw path."""
