"""Factorisations of small matrices, straight through LAPACK: SciPy's checks cost more."""

import math

import numpy as np
from scipy.linalg import lapack

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.jit import kernel

_QR_BLOCK = 8


def cholesky(matrix: Floats) -> Floats | None:
    """Return the lower factor, or None if `matrix` is not positive definite."""
    upper, info = lapack.dpotrf(matrix.T)
    return upper.T if info == 0 and math.isfinite(upper[-1, -1]) else None


def repaired_cholesky(matrix: Floats) -> Floats:
    """Return the lower factor of the nearest positive definite matrix.

    Eigenvalues are clipped on the correlation matrix, so that states in small units survive.
    """
    matrix = np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0)
    sd = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-30))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / (2 * np.outer(sd, sd)))
    columns = sd[:, None] * vectors * np.sqrt(np.maximum(values, 1e-12))
    return absorb_columns(np.zeros_like(matrix), columns)


def any_cholesky(matrix: Floats) -> Floats:
    """Factor a matrix that may be singular by design, such as noise on a few states."""
    root = cholesky(matrix)
    return repaired_cholesky(matrix) if root is None else root


def absorb_columns(lower: Floats, columns: Floats, trapezoid: int = 0) -> Floats:
    """Return the lower factor of `lower lowerᵀ + columns columnsᵀ`, by QR.

    The last `trapezoid` columns may be declared lower trapezoidal, which saves work.
    """
    block = min(_QR_BLOCK, len(lower))
    upper: Floats = lapack.dtpqrt(trapezoid, block, lower.T, columns.T)[0]
    return upper.T


@kernel
def downdate(lower: Floats, vector: Floats) -> bool:
    """Take `vector vectorᵀ` from a factor, in place. False if the rest is not positive definite."""
    size = len(vector)
    for column in range(size):
        pivot = lower[column, column]
        remainder = pivot * pivot - vector[column] * vector[column]
        if not remainder > 0.0:
            return False
        lower[column, column] = math.sqrt(remainder)
        cosine, sine = lower[column, column] / pivot, vector[column] / pivot
        for row in range(column + 1, size):
            lower[row, column] = (lower[row, column] - sine * vector[row]) / cosine
            vector[row] = cosine * vector[row] - sine * lower[row, column]
    return True
