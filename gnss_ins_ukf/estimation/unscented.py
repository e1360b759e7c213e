"""The unscented transform, written as a regression on the unit sigma points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.estimation.sigma_sets import SigmaSet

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
        sigma = self.sigma_set
        errors = sigma.points.dot(root.T)
        shrink = self._shrink(errors, root)
        if shrink == 1.0:
            outputs = model(errors)
            moments = sigma.moments.dot(outputs)
            mean = moments[0]
        else:
            outputs = model(np.vstack([np.zeros(len(root)), shrink * errors]))
            centre, outputs = outputs[0], (outputs[1:] - outputs[0]) / shrink
            moments = sigma.moments @ outputs
            mean = centre + moments[0] / shrink
        curvature = None
        if len(errors) > len(moments):
            curvature = (outputs - moments[0] - sigma.points @ moments[1:]).T
        return Regression(mean, moments[1:].T, curvature, sigma.covariance_weights)

    def _shrink(self, errors: Floats, root: Floats) -> float:
        radius = self.sigma_set.radius
        shrink = min(1.0, MAX_RADIUS_SIGMAS / radius)
        angle_rows = root[self.angles].ravel()
        if radius**2 * angle_rows.dot(angle_rows) <= self.max_angle_rad**2:
            return shrink
        widest_rad = np.linalg.norm(errors[:, self.angles], axis=1).max()
        return min(shrink, float(self.max_angle_rad / widest_rad))
