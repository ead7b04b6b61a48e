"""The walk of the local search, and its moves."""
