"""Probabilities of cells and of memberships, and the suggestions that follow from them. Start at `predictor.py`."""
