"""Difference-in-differences: the effect on the treated in a panel, by imputation."""
