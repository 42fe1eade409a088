"""The public front ends: parse, call a fitter, wrap the result."""
