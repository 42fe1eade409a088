"""Graphs and paths of graphs."""
