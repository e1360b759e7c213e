"""The filters that hold a full covariance matrix."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.estimation.filter import Filter, Model, Projection, project_unscented
from gnss_ins_ukf.estimation.linear_algebra import cholesky, repaired_cholesky
from gnss_ins_ukf.estimation.unscented import Regression, UnscentedTransform


class CovarianceFilter(Filter):
    def __init__(self, covariance: Floats) -> None:
        super().__init__(len(covariance))
        self._covariance = covariance

    def covariance(self) -> Floats:
        return self._covariance

    def core_covariance(self) -> Floats:
        return self._covariance[: self.core_size, : self.core_size].copy()

    def predict(self, transition: Floats, noise: Floats, decay: Floats, tail_sd: Floats) -> None:
        size = self.core_size
        whole = np.diag(np.concatenate([np.zeros(size), decay]))
        whole[:size, :size] = transition
        moved = whole @ self._covariance @ whole.T
        moved[:size, :size] += noise
        moved[size:, size:] += np.diag(tail_sd**2)
        self._covariance = moved

    def inflate(self, columns: Floats) -> None:
        self._covariance = self._covariance + columns @ columns.T

    def append(self, sd: Floats) -> None:
        size = len(self._covariance)
        grown = np.diag(np.concatenate([np.zeros(size), sd**2]))
        grown[:size, :size] = self._covariance
        self._covariance = grown

    def keep(self, indices: Ints) -> None:
        self._covariance = self._covariance[np.ix_(indices, indices)]

    def replace(self, block: slice, core_rows: Floats, sd: Floats) -> None:
        size, covariance = self.core_size, self._covariance.copy()
        covariance[block] = core_rows @ covariance[:size]
        covariance[:, block] = covariance[:, :size] @ core_rows.T
        covariance[block, block] += np.diag(sd**2)
        self._covariance = covariance

    def _root(self, matrix: Floats) -> Floats:
        root = cholesky(matrix)
        if root is None:
            self.recoveries += 1
            return repaired_cholesky(matrix)
        return root

    def _gain(self, cross: Floats, innovation_covariance: Floats) -> Floats:
        """Return the Kalman gain from the (m, n) covariance of measurements and states."""
        solved: Floats = lapack.dpotrs(self._root(innovation_covariance).T, cross)[0]
        return solved.T


class ExtendedFilter(CovarianceFilter):
    """Analytic Jacobians and the Joseph form."""

    def project(self, model: Model, linear: Floats) -> Projection:
        jacobian = linear.copy()
        jacobian[:, : self.core_size] += model.jacobian()
        mean = model.predict(np.zeros((1, self.core_size)))[0]
        regression = Regression(mean, jacobian, None, np.ones(1))
        return Projection(regression, jacobian @ self._covariance @ jacobian.T, None)

    def correct(self, projection: Projection, innovation: Floats, variance: Floats) -> Floats:
        jacobian, prior = projection.regression.slopes, self._covariance
        gain = self._gain(jacobian @ prior, projection.covariance + np.diag(variance))
        kept = np.eye(len(prior)) - gain @ jacobian
        posterior = kept @ prior @ kept.T + (gain * variance) @ gain.T
        self._covariance = (posterior + posterior.T) / 2
        return gain @ innovation


class UnscentedFilter(CovarianceFilter):
    """Sigma points drawn from a fresh Cholesky factor at each use."""

    def __init__(self, covariance: Floats, transform: UnscentedTransform) -> None:
        super().__init__(covariance)
        self._transform = transform

    def linearise(self, move: Callable[[Floats], Floats]) -> tuple[Floats, Floats, Floats]:
        """Carry the sigma points through `move`, from core errors to later core errors.

        Returns their mean, and the transition and noise with which `predict` gives exactly
        their covariance.
        """
        root = self._root(self.core_covariance())
        regression = self._transform.regress(move, root)
        transition = lapack.dtrtrs(root.T, regression.slopes.T)[0].T
        return regression.mean, transition, np.asarray(regression.curvature_covariance())

    def project(self, model: Model, linear: Floats) -> Projection:
        return project_unscented(self._transform, self._root(self._covariance), model, linear)

    def correct(self, projection: Projection, innovation: Floats, variance: Floats) -> Floats:
        root = projection.root
        assert root is not None
        cross = projection.regression.slopes @ root.T
        gain = self._gain(cross, projection.covariance + np.diag(variance))
        # Starting from the factor carries any repair of it into the covariance.
        posterior = root @ root.T - gain @ cross
        self._covariance = (posterior + posterior.T) / 2
        if self._covariance.diagonal().min() <= 0:
            root = self._root(self._covariance)
            self._covariance = root @ root.T
        return gain @ innovation
