"""One run: summarize, solve, assign, report. `factor.py` is the way in."""
