"""Sigma sets as unit points: zero mean and identity covariance, mapped by x̄ + S·point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_ins_ukf.arrays import Floats


@dataclass(frozen=True)
class SigmaSet:
    points: Floats  # (count, n)
    mean_weights: Floats
    covariance_weights: Floats

    @cached_property
    def radius(self) -> float:
        """The farthest point, in standard deviations."""
        return float(np.linalg.norm(self.points, axis=1).max())

    @cached_property
    def moments(self) -> Floats:
        """The (1 + n, count) matrix that turns outputs into their mean and their slopes."""
        return np.vstack([self.mean_weights, self.points.T * self.mean_weights])


def scaled_symmetric(size: int, alpha: float, beta: float, kappa: float) -> SigmaSet:
    """2n+1 points; `alpha` 1 and `beta` 0 give Julier's original set with parameter κ."""
    return non_symmetric(size, alpha, beta, kappa, 1.0, 1.0)


def non_symmetric(
    size: int, alpha: float, beta: float, kappa: float, mu1: float, mu2: float
) -> SigmaSet:
    """2n+1 points, at +μ₁γ and −μ₂γ on each axis."""
    gamma_squared = alpha**2 * (size + kappa)
    if gamma_squared <= 0 or min(mu1, mu2) <= 0:
        raise ValueError("α²(n + κ), μ₁ and μ₂ must be positive")
    axes = np.sqrt(gamma_squared) * np.eye(size)
    outer = np.repeat(1 / (np.array([mu1, mu2]) * (mu1 + mu2) * gamma_squared), size)
    centre = 1 - outer.sum()
    return SigmaSet(
        np.vstack([np.zeros(size), mu1 * axes, -mu2 * axes]),
        np.append(centre, outer),
        np.append(centre + 1 - alpha**2 + beta, outer),
    )


def simplex(size: int, w0: float) -> SigmaSet:
    """n+2 points whose radius grows as 2^(n/2)."""
    doubling = np.append(1.0, 2.0 ** np.arange(size))
    weights = np.append(w0, (1 - w0) / 2.0**size * doubling)
    points = np.zeros((size + 2, size))
    for axis in range(size):
        reach = 1 / np.sqrt(2 * weights[axis + 2])
        points[1 : axis + 2, axis] = -reach
        points[axis + 2, axis] = reach
    return SigmaSet(points, weights, weights)


def spherical_simplex(size: int, w0: float) -> SigmaSet:
    """n+2 points: the centre, and n+1 of equal weight on one sphere."""
    weight = (1 - w0) / (size + 1)
    points = np.zeros((size + 2, size))
    for order in range(1, size + 1):
        step = 1 / np.sqrt(order * (order + 1) * weight)
        points[1 : order + 1, order - 1] = -step
        points[order + 1, order - 1] = order * step
    weights = np.append(w0, np.full(size + 1, weight))
    return SigmaSet(points, weights, weights)


def minimum(size: int, w0: float) -> SigmaSet:
    """n+1 points, from the symmetric root C of I − ρ²·ones, which keeps the radius smallest."""
    rho = np.sqrt((1 - w0) / size)
    root = np.eye(size) - (1 - np.sqrt(w0)) / size
    # With that root, every outer weight works out to ρ².
    weights = np.append(w0, np.full(size, rho**2))
    return SigmaSet(np.vstack([np.full(size, -rho / np.sqrt(w0)), root / rho]), weights, weights)
