"""Fitting the noise model of `core/noise_model.py` to factors, and finding weak factors under it. Start at `em.py`."""
