"""From a formula and a frame, or from X and y, to a design."""
