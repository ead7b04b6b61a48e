"""Summarize, solve, assign: the three steps, and the runs that are built from them."""
