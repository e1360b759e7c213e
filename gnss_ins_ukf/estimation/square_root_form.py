"""The square-root unscented filter. It holds a lower triangular S and never factors S Sᵀ."""

import math

import numpy as np
from scipy.linalg import blas

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.estimation.filter import Filter, Model, Projection, project_unscented
from gnss_ins_ukf.estimation.linear_algebra import (
    absorb,
    absorbed,
    any_cholesky,
    divide,
    downdate,
    factor,
    repaired_cholesky,
    sparse_product,
)
from gnss_ins_ukf.estimation.unscented import Regression, UnscentedTransform
from gnss_ins_ukf.jit import kernel


class SquareRootFilter(Filter):
    def __init__(self, covariance: Floats, transform: UnscentedTransform) -> None:
        super().__init__(len(covariance))
        self._transform = transform
        self.root = any_cholesky(covariance)
        self._core = covariance, covariance  # a root, and the core's covariance by it

    def covariance(self) -> Floats:
        return self.root @ self.root.T

    def core_covariance(self) -> Floats:
        if self._core[0] is not self.root:  # Each update asks for it many times.
            self._core = self.root, _leading_covariance(self.root, self.core_size)
        return self._core[1].copy()

    def covariance_with(self, rows: Floats) -> Floats:
        return self.root @ (rows @ self.root).T

    def covariance_root(self) -> Floats:
        return self.root

    def predict(self, transition: Floats, noise: Floats, decay: Floats, tail_sd: Floats) -> None:
        root, factored = _predict(self.root, transition, noise, False, decay, tail_sd)
        if not factored:
            root, _ = _predict(
                self.root, transition, repaired_cholesky(noise), True, decay, tail_sd
            )
        self.root = root

    def inflate(self, columns: Floats) -> None:
        self.root = absorbed(self.root, columns)

    def append(self, sd: Floats) -> None:
        size = len(self.root)
        grown = np.diag(np.concatenate([np.zeros(size), sd]))
        grown[:size, :size] = self.root
        self.root = grown

    def keep(self, indices: Ints) -> None:
        rows = self.root[indices]
        self.root = absorbed(rows[:, indices], np.delete(rows, indices, axis=1))

    def replace(self, block: slice, core_rows: Floats, sd: Floats) -> None:
        self.root = _replace(self.root, block.start, core_rows, sd)

    def project(self, model: Model, linear: Floats) -> Projection:
        return project_unscented(self._transform, self.root, model, linear)

    def correct(self, projection: Projection, innovation: Floats, variance: Floats) -> Floats:
        slopes = projection.regression.slopes
        if projection.regression.curvature is not None:
            noise_root = self._noise_root(projection.regression, variance)
            stacked = np.column_stack([slopes, innovation])
            whitened = blas.dtrsm(1.0, noise_root.T, stacked.T, side=1).T
            slopes, innovation = whitened[:, :-1].copy(), whitened[:, -1].copy()
            variance = np.ones(len(variance))
        self.root, errors = _correct(self.root, slopes, innovation, variance)
        return errors

    def _noise_root(self, regression: Regression, variance: Floats) -> Floats:
        """Factor the noise plus the curvature; a negative centre weight is a downdate."""
        assert regression.curvature is not None
        columns = regression.curvature * np.sqrt(np.abs(regression.weights))
        noise_root = np.diag(np.sqrt(variance))
        if regression.weights[0] >= 0:
            return absorbed(noise_root, columns)
        noise_root = absorbed(noise_root, columns[:, 1:])
        downdated = noise_root.copy()
        if downdate(downdated, columns[:, 0].copy()):
            return downdated
        self.recoveries += 1
        return noise_root  # Too wide, which is safe.


@kernel
def _leading_covariance(root: Floats, size: int) -> Floats:
    leading = root[:size, :size].copy()
    covariance: Floats = np.dot(leading, leading.T)
    return covariance


@kernel
def _predict(
    root: Floats, transition: Floats, noise: Floats, is_root: bool, decay: Floats, tail_sd: Floats
) -> tuple[Floats, bool]:
    """QR of [F S, √Q]. False if the noise, given as a covariance, cannot be factored."""
    core, size = len(transition), len(root)
    noise_root = noise.copy()
    if not is_root and not factor(noise_root):
        return root, False
    moved, result = np.zeros((size, size)), np.zeros((size, size))
    moved_core = sparse_product(transition, root[:core, :core].copy())
    for i in range(core):
        for j in range(core):
            moved[i, j], result[i, j] = moved_core[i, j], noise_root[i, j]
    for i in range(core, size):
        result[i, i] = tail_sd[i - core]
        for j in range(i + 1):
            moved[i, j] = decay[i - core] * root[i, j]
    absorb(result, moved, core)
    return result, True


@kernel
def _correct(
    root: Floats, slopes: Floats, innovation: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Solve min |u|² + |whitened (slopes·u − innovation)|² by QR; then S becomes S T⁻¹."""
    size, count = 1, len(innovation)
    for j in range(count):  # Rows that see only the first states change only those columns.
        for i in range(len(root) - 1, size - 1, -1):
            if slopes[j, i] != 0.0:
                size = i + 1
                break
    # Reversing the states makes T, and so S T⁻¹, lower triangular.
    rows, solved = np.empty((size + 1, count)), np.zeros((size + 1, size + 1))
    for j in range(count):
        weight = 1.0 / math.sqrt(variance[j])
        rows[size, j] = weight * innovation[j]
        for i in range(size):
            rows[size - 1 - i, j] = weight * slopes[j, i]
    for i in range(size + 1):
        solved[i, i] = 1.0
    absorb(solved, rows, count)
    upper, unit_errors = np.zeros((size, size)), np.empty(size)
    for i in range(size):
        unit_errors[i] = solved[size, size - 1 - i]
        for j in range(i, size):
            upper[i, j] = solved[size - 1 - i, size - 1 - j]
    root, changed = root.copy(), root[:, :size].copy()
    divide(changed, upper)
    for i in range(len(root)):
        for j in range(min(i + 1, size)):
            root[i, j] = changed[i, j]
    return root, np.dot(changed, unit_errors)


@kernel
def _replace(root: Floats, start: int, core_rows: Floats, sd: Floats) -> Floats:
    count, core = core_rows.shape
    root, orphans = root.copy(), np.zeros((len(root), count))
    fresh = sparse_product(core_rows, root[:core])
    for k in range(count):
        for i in range(start + count, len(root)):
            orphans[i, k], root[i, start + k] = root[i, start + k], 0.0
        for j in range(len(root)):
            root[start + k, j] = fresh[k, j]
        root[start + k, start + k] = sd[k]
    absorb(root, orphans, count)
    return root
