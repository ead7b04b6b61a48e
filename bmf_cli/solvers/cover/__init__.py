"""Factors that cover the ones from below, and bounds on their number. `steps.py` is the way in."""
