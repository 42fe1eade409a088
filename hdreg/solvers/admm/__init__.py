"""The linearised ADMM of Li, Zhao, Yuan and Liu, for slim and the graph columns."""
