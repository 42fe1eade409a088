"""Opened matrices in a design. Their columns follow the others, and are never built."""
