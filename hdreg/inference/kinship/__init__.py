"""Related rows: a random effect with a known covariance, and the problem that whitens it."""
