"""The solve step: from a summary to V. `methods.py` lists the methods, and `dispatch.py` is the way in."""
