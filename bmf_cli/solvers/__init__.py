"""The solve step: from a summary to V. `problem.py` has the central type, and `methods.py` is the way in."""
