"""The engine's solver for penalties on groups of columns."""
