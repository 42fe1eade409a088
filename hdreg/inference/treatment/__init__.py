"""The effect of a treatment among many controls, on arrays."""
