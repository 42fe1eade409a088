"""Filling missing predictors, at the fit and again inside each fold."""
