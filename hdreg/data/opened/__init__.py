"""The store of a matrix that stays in its file or on its cluster."""
