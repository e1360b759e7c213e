"""The unscented transform, written as a regression on the unit sigma points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.estimation.sigma_sets import SigmaSet
from gnss_ins_ukf.jit import kernel, kernel_helper

MAX_RADIUS_SIGMAS = 12.0


class Regression(NamedTuple):
    """Outputs y = mean + slopes·u + curvature, for errors S·u with u of unit covariance."""

    mean: Floats  # (m,)
    slopes: Floats  # (m, k)
    # What no slope explains at each point, (m, count), and the points' weights. None for n+1
    # points, which a plane always fits.
    curvature: Floats | None
    weights: Floats

    def curvature_covariance(self) -> Floats | float:
        if self.curvature is None:
            return 0.0
        return (self.curvature * self.weights) @ self.curvature.T


@dataclass(frozen=True)
class UnscentedTransform:
    """A sigma set, and how far its points may reach.

    A set that would pass `MAX_RADIUS_SIGMAS`, or `max_angle_rad` in the `angles` states, is
    drawn in by the scaled unscented transform, which keeps its mean and covariance.
    """

    sigma_set: SigmaSet
    angles: slice
    max_angle_rad: float

    def regress(self, model: Callable[[Floats], Floats], root: Floats) -> Regression:
        """Pass errors of covariance `root rootᵀ` through `model`: (count, k) to (count, m)."""
        sigma, (errors, shrink) = self.sigma_set, self.spread(root)
        mean, slopes, changes = _fit(np.ascontiguousarray(model(errors)), sigma.moments, shrink)
        return Regression(mean, slopes.T, self.curvature(changes, slopes), sigma.covariance_weights)

    def spread(self, root: Floats) -> tuple[Floats, float]:
        """Return a row of zeros and then the points' errors, and the factor that drew them in.

        `root` may go on with further states, if it is lower triangular.
        """
        sigma = self.sigma_set
        first, stop, _ = self.angles.indices(sigma.points.shape[1])
        shrink = min(1.0, MAX_RADIUS_SIGMAS / sigma.radius)
        return _spread(
            sigma.points, np.ascontiguousarray(root), first, stop, self.max_angle_rad, shrink
        )

    def curvature(self, changes: Floats, slopes: Floats) -> Floats | None:
        """Take what `fit_points` returns, and return `Regression.curvature`."""
        sigma = self.sigma_set
        return (changes - sigma.points.dot(slopes)).T if len(changes) > len(sigma.moments) else None


@kernel
def _spread(
    points: Floats,
    root: Floats,
    first_angle: int,
    angle_stop: int,
    max_angle_rad: float,
    shrink: float,
) -> tuple[Floats, float]:
    count, size = points.shape
    full = np.dot(points, root[:size, :size].copy().T)
    for point in range(count):
        angle2 = 0.0
        for state in range(first_angle, angle_stop):
            angle2 += full[point, state] ** 2
        if angle2 * shrink**2 > max_angle_rad**2:
            shrink = max_angle_rad / math.sqrt(angle2)
    errors = np.zeros((count + 1, size))
    for point in range(count):
        for state in range(size):
            errors[point + 1, state] = shrink * full[point, state]
    return errors, shrink


@kernel_helper
def fit_points(outputs: Floats, moments: Floats, shrink: float) -> tuple[Floats, Floats, Floats]:
    """Return the mean, the (k, m) slopes, and each point's output about the points' mean."""
    count, size = len(outputs) - 1, outputs.shape[1]
    changes, mean, stretch = np.empty((count, size)), np.empty(size), 1.0 / shrink
    for point in range(count):
        for row in range(size):
            changes[point, row] = (outputs[point + 1, row] - outputs[0, row]) * stretch
    fitted = np.dot(moments, changes)
    for row in range(size):
        mean[row] = outputs[0, row] + fitted[0, row] * stretch
        for point in range(count):
            changes[point, row] -= fitted[0, row]
    return mean, fitted[1:], changes


@kernel
def _fit(outputs: Floats, moments: Floats, shrink: float) -> tuple[Floats, Floats, Floats]:
    return fit_points(outputs, moments, shrink)
