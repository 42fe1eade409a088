"""The loops behind the stores: dense and sparse matrices, rounded columns and products."""
