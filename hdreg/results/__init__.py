"""The labelled, immutable objects that front ends return."""
