"""Times to an event: risk sets, the partial likelihood and the baseline hazard."""
