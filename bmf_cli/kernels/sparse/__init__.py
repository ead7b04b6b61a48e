"""Kernels on lists of ones, for sparse matrices and for ranks above one word. Only runs that need them load them."""
