"""The study of defaults: every method of inference, crossed with ordinary trouble."""
