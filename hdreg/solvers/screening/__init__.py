"""Paths on an opened matrix in few passes: the batch screening of Qian et al. (2020)."""
