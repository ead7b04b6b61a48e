"""From what a user gave to blocks of rows. `dataset.py` is the way in. Nothing here loads numba."""
