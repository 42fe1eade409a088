"""Tests of the edges of a Gaussian graph."""
