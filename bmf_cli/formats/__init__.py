"""Files to blocks of packed rows, and results to files. Nothing here imports numba."""
