"""The square-root unscented filter. It holds a lower triangular S and never factors S Sᵀ."""

import numpy as np
from scipy.linalg import blas

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.estimation.filter import Filter, Model, Projection, project_unscented
from gnss_ins_ukf.estimation.linear_algebra import absorb_columns, any_cholesky, downdate
from gnss_ins_ukf.estimation.unscented import Regression, UnscentedTransform


class SquareRootFilter(Filter):
    def __init__(self, covariance: Floats, transform: UnscentedTransform) -> None:
        super().__init__(len(covariance))
        self._transform = transform
        self.root = any_cholesky(covariance)

    def covariance(self) -> Floats:
        return self.root @ self.root.T

    def core_covariance(self) -> Floats:
        core = self.root[: self.core_size]
        return np.dot(core, core.T)

    def predict(self, transition: Floats, noise: Floats, decay: Floats, tail_sd: Floats) -> None:
        size, root = self.core_size, self.root
        moved = np.empty_like(root)
        np.dot(transition, root[:size], out=moved[:size])
        np.multiply(root[size:], decay[:, None], out=moved[size:])
        noise_root = np.zeros_like(root)
        noise_root[:size, :size] = any_cholesky(noise)
        noise_root.ravel()[size * (len(root) + 1) :: len(root) + 1] = tail_sd
        self.root = absorb_columns(noise_root, moved, trapezoid=len(decay))

    def append(self, sd: Floats) -> None:
        size = len(self.root)
        grown = np.diag(np.concatenate([np.zeros(size), sd]))
        grown[:size, :size] = self.root
        self.root = grown

    def keep(self, indices: Ints) -> None:
        rows = self.root[indices]
        self.root = absorb_columns(rows[:, indices], np.delete(rows, indices, axis=1))

    def replace(self, block: slice, core_rows: Floats, sd: Floats) -> None:
        root, after = self.root.copy(), slice(block.stop, None)
        if block.stop < len(root):
            root[after, after] = absorb_columns(root[after, after], root[after, block])
            root[after, block] = 0.0
        root[block] = core_rows @ root[: self.core_size]
        root[block, block] = np.diag(sd)
        self.root = root

    def project(self, model: Model, linear: Floats) -> Projection:
        return project_unscented(self._transform, self.root, model, linear)

    def correct(self, projection: Projection, innovation: Floats, variance: Floats) -> Floats:
        """Solve min |u|² + |whitened (slopes·u − innovation)|² by QR; then S becomes S T⁻¹."""
        size = len(self.root)
        # Reversing the states makes T, and so S T⁻¹, lower triangular.
        rows = np.empty((size + 1, len(innovation)))
        rows[:size] = projection.regression.slopes.T[::-1]
        rows[size] = innovation
        if projection.regression.curvature is None:
            rows /= np.sqrt(variance)
        else:
            noise_root = self._noise_root(projection.regression, variance)
            rows = blas.dtrsm(1.0, noise_root.T, rows.T, trans_a=1).T
        solved = absorb_columns(np.eye(size + 1), rows)
        factor_transposed = solved[size - 1 :: -1, size - 1 :: -1]
        self.root = blas.dtrsm(1.0, factor_transposed, self.root.T).T
        return self.root @ solved[size, size - 1 :: -1]

    def _noise_root(self, regression: Regression, variance: Floats) -> Floats:
        """Factor the noise plus the curvature; a negative centre weight is a downdate."""
        assert regression.curvature is not None
        columns = regression.curvature * np.sqrt(np.abs(regression.weights))
        noise_root = np.diag(np.sqrt(variance))
        if regression.weights[0] >= 0:
            return absorb_columns(noise_root, columns)
        noise_root = absorb_columns(noise_root, columns[:, 1:])
        downdated = noise_root.copy()
        if downdate(downdated, columns[:, 0].copy()):
            return downdated
        self.recoveries += 1
        return noise_root  # Too wide, which is safe.
