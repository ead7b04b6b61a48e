"""Simulated annealing on Boolean factors.

`covers.py` never covers a zero, and `fits.py` may. Both work on `state.py`. The moves of `fits.py` are made by
`descent.py`, and judged by `counts.py`.
"""
