"""Results with intervals, p-values or probabilities."""
