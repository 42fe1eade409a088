"""Linear programmes that are parametric in lambda: the Dantzig selector, CLIME and LAD."""
