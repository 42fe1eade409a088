"""Cells in their own type: two bits, one byte, two or four."""
