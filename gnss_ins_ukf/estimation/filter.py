"""What every filter offers. A filter holds the uncertainty of errors whose mean is zero.

The first `core_size` states may enter models in any way, and sigma points span them. The rest,
the tail, enter linearly, so the exact Kalman equations serve them at no cost in points.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.estimation.linear_algebra import any_cholesky
from gnss_ins_ukf.estimation.unscented import Regression, UnscentedTransform, fit_points
from gnss_ins_ukf.jit import kernel

_Copied = TypeVar("_Copied")


def shallow_copy(original: _Copied) -> _Copied:
    """`copy.copy`, five times faster."""
    copied = object.__new__(type(original))
    copied.__dict__.update(original.__dict__)
    return copied


class Model(Protocol):
    """The part of m measurements that depends on the core errors."""

    def predict(self, errors: Floats) -> Floats:
        """Map a batch of errors, (count, core_size), to measurements, (count, m)."""

    def jacobian(self) -> Floats:
        """Return the derivative at zero error, (m, core_size)."""


@dataclass(slots=True)
class LinearOnly:
    """The model of rows that are wholly in their linear part."""

    rows: int
    core_size: int

    def predict(self, errors: Floats) -> Floats:
        return np.zeros((len(errors), self.rows))

    def jacobian(self) -> Floats:
        return np.zeros((self.rows, self.core_size))


class Projection(NamedTuple):
    """The filter's uncertainty as m measurements see it."""

    regression: Regression  # its slopes are (m, n), against unit errors or, in an EKF, errors
    covariance: Floats  # (m, m), without the measurement noise
    root: Floats | None  # the factor that the slopes refer to

    def combined(self, rows: Floats) -> "Projection":
        """Return the projection of the linear combinations `rows` of the measurements."""
        mean, slopes, curvature, weights = self.regression
        curvature = None if curvature is None else rows @ curvature
        regression = Regression(rows @ mean, rows @ slopes, curvature, weights)
        return Projection(regression, rows @ self.covariance @ rows.T, self.root)


class Filter(ABC):
    """Methods replace arrays and never write into them, so a shallow copy is a snapshot."""

    is_revising = False  # while it is set, a tape takes no change for one of the truth

    def __init__(self, core_size: int) -> None:
        self.core_size = core_size
        self.recoveries = 0  # failed factorisations and downdates

    @abstractmethod
    def covariance(self) -> Floats: ...

    @abstractmethod
    def core_covariance(self) -> Floats: ...

    def covariance_with(self, rows: Floats) -> Floats:
        """Return the (n, k) covariance of the states with k combinations of them."""
        return self.covariance() @ rows.T

    @abstractmethod
    def predict(self, transition: Floats, noise: Floats, decay: Floats, tail_sd: Floats) -> None:
        """Move the core by a matrix, with a noise covariance, and each tail state by a factor."""

    def covariance_root(self) -> Floats:
        """Return a lower triangular factor of the covariance."""
        return any_cholesky(self.covariance())

    def note_shift(self, errors: Floats) -> None:  # noqa: B027
        """Hear that the estimate has moved by this much and the truth has not; for a tape."""

    @abstractmethod
    def inflate(self, columns: Floats) -> None:
        """Add `columns @ columns.T` to the covariance."""

    @abstractmethod
    def append(self, sd: Floats) -> None:
        """Add independent states to the tail."""

    @abstractmethod
    def keep(self, indices: Ints) -> None:
        """Marginalise out every other tail state. `indices` ascend."""

    @abstractmethod
    def replace(self, block: slice, core_rows: Floats, sd: Floats) -> None:
        """Make a block of the tail `core_rows` times the core, plus independent noise."""

    @abstractmethod
    def project(self, model: Model, linear: Floats) -> Projection:
        """Predict the measurements `model(core errors) + linear @ errors`."""

    @abstractmethod
    def correct(self, projection: Projection, innovation: Floats, variance: Floats) -> Floats:
        """Fuse measurements with independent noise, and return the estimated errors."""


def project_unscented(
    transform: UnscentedTransform, root: Floats, model: Model, linear: Floats
) -> Projection:
    """With a lower triangular `root`, the core depends on its first columns alone."""
    sigma, (errors, shrink) = transform.sigma_set, transform.spread(root)
    mean, core_slopes, changes, slopes, covariance = _fit_all_states(
        np.ascontiguousarray(model.predict(errors)), sigma.moments, shrink, linear, root
    )
    curvature = transform.curvature(changes, core_slopes)
    regression = Regression(mean, slopes, curvature, sigma.covariance_weights)
    if curvature is not None:
        covariance += regression.curvature_covariance()
    return Projection(regression, covariance, root)


@kernel
def _fit_all_states(
    outputs: Floats, moments: Floats, shrink: float, linear: Floats, root: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """As `fit_points`; then the slopes with the sparse linear part added, and their covariance."""
    mean, core_slopes, changes = fit_points(outputs, moments, shrink)
    slopes = np.zeros(linear.shape)
    for row in range(len(linear)):
        for column in range(len(core_slopes)):
            slopes[row, column] = core_slopes[column, row]
        for state in range(len(root)):
            weight = linear[row, state]
            if weight != 0.0:
                for column in range(state + 1):
                    slopes[row, column] += weight * root[state, column]
    return mean, core_slopes, changes, slopes, np.dot(slopes, slopes.T)
