"""Where X lives: stores, the fitting scale, and the arrays of one regression."""
