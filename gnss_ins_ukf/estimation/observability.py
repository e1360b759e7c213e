"""Numerical observability of a linear system."""

import numpy as np

from gnss_ins_ukf.arrays import Floats

_WEAK_SD_RATIO = 0.5


def observability(rows: Floats, prior_sd: Floats) -> tuple[int, list[int]]:
    """Return the rank of the stacked, noise-whitened rows [H; HF; …], and the weak states.

    Columns are scaled by `prior_sd`, so that units do not decide the rank: a direction
    counts when the rows know it better than the prior does. A state is weak when the rows would
    not halve its prior standard deviation.
    """
    size = len(prior_sd)
    padded = np.vstack([rows * prior_sd, np.zeros((size, size))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    rank = int(np.sum(singular > 1.0))
    sd_ratio = np.sqrt((directions.T**2) @ (1 / (1 + singular**2)))
    return rank, np.flatnonzero(sd_ratio > _WEAK_SD_RATIO).tolist()
