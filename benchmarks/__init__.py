"""Benchmarks and studies. A plain package, so that no installed one of this name hides it."""
