"""Smooth random functions that can be read at any point, in any order."""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats

_TERMS = 6


class Waves:
    """`count` sums of sines, each of unit variance, with periods in the given range."""

    def __init__(
        self, random: np.random.Generator, count: int, shortest: float, longest: float
    ) -> None:
        self._rates = math.tau / random.uniform(shortest, longest, (count, _TERMS))
        self._phases = random.uniform(0, math.tau, (count, _TERMS))

    def __call__(self, x: Floats) -> Floats:
        """Return shape (len(x), count)."""
        total = np.zeros((len(x), len(self._rates)))
        for rates, phases in zip(self._rates.T, self._phases.T, strict=True):
            total += np.sin(x[:, None] * rates + phases)
        return total * math.sqrt(2 / _TERMS)

    def slope(self, x: Floats) -> Floats:
        total = np.zeros((len(x), len(self._rates)))
        for rates, phases in zip(self._rates.T, self._phases.T, strict=True):
            total += rates * np.cos(x[:, None] * rates + phases)
        return total * math.sqrt(2 / _TERMS)
