"""Planners: the tuned one that vsync uses, and the paper's algorithms for comparison."""
