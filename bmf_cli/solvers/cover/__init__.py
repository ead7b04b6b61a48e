"""The fewest factors that cover the ones from below, and bounds on their number. `method.py` is the way in."""
