"""The likelihood of the noise model, which `core/noise_model.py` describes. Its cost follows the ones."""
