"""Fitters and their compiled kernels: arrays in, raw paths out."""
