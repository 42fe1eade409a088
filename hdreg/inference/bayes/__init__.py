"""Spike-and-slab posteriors."""
