"""Averages of a regression's predictions and slopes, with their standard errors."""
