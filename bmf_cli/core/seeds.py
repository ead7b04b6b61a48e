"""Independent random streams from a run's one seed."""

import numpy as np

# A purpose's number is part of its seed, so changing one would change results.
PURPOSES = {"coreset": 1, "summary": 2, "hidden cells": 3, "rough search": 4, "parity checks": 5, "long data": 6}


def random_stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    return np.random.default_rng([seed, PURPOSES[purpose], *numbers])
