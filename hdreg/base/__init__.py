"""Errors, argument checks, parallel tasks and storage: what every layer needs."""
