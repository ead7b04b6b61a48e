"""The fewest factors that cover the ones from below, and bounds on their number. `covering.py` is the way in."""
