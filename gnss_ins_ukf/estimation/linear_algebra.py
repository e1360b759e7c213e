"""Factorisations of small matrices, in place, on C-ordered arrays.

From Python they call LAPACK. Kernels use the loops instead, which at these sizes are three to
five times faster than LAPACK with its copies and checks. They go column by column, so that no sum
waits for the one before it.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.jit import in_kernels_use, kernel, kernel_helper

_QR_BLOCK = 8
_index: Any = np.uint64  # A loop over indices that cannot be negative is vectorised.


def _factor_by_loops(matrix: Floats) -> bool:
    size = len(matrix)
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        if not 0.0 < pivot < math.inf:
            return False
        matrix[j, j] = math.sqrt(pivot)
        scale = 1.0 / matrix[j, j]
        for i in range(_index(j + 1), _index(size)):
            total = 0.0
            for k in range(j):
                total += matrix[i, k] * matrix[j, k]
            matrix[i, j], matrix[j, i] = (matrix[i, j] - total) * scale, 0.0
    return True


@in_kernels_use(_factor_by_loops)
def factor(matrix: Floats) -> bool:
    """Turn a matrix into its lower Cholesky factor; False if it is not positive definite."""
    upper, info = lapack.dpotrf(matrix.T)
    matrix[:] = upper.T
    return bool(info == 0 and math.isfinite(upper[-1, -1]))


def _absorb_by_loops(lower: Floats, columns: Floats, dense: int) -> None:
    for j in range(len(lower)):
        width, pivot, tail = min(max(dense, j + 1), columns.shape[1]), columns[j], 0.0
        for k in range(width):
            tail += pivot[k] * pivot[k]
        if tail == 0.0:
            continue
        # The Householder reflection that folds this row of `columns` into the diagonal.
        length = -math.copysign(math.sqrt(lower[j, j] ** 2 + tail), lower[j, j])
        head, lower[j, j] = lower[j, j] - length, length
        scale = 1.0 / (length * head)
        for i in range(j + 1, len(lower)):
            row, total = columns[i], 0.0
            for k in range(width):
                total += row[k] * pivot[k]
            total = (total + lower[i, j] * head) * scale
            lower[i, j] += total * head
            for k in range(width):
                row[k] += total * pivot[k]


@in_kernels_use(_absorb_by_loops)
def absorb(lower: Floats, columns: Floats, dense: int) -> None:
    """Make `lower` the factor of `lower lowerᵀ + columns columnsᵀ`, by QR. Spoils `columns`.

    Past the first `dense` columns, `columns` must be zero above its diagonal.
    """
    block = min(_QR_BLOCK, len(lower))
    lower[:] = lapack.dtpqrt(columns.shape[1] - dense, block, lower.T, columns.T)[0].T


def _divide_by_loops(lower: Floats, upper: Floats) -> None:
    for j in range(len(upper) - 1, -1, -1):
        scale = 1.0 / upper[j, j]
        for i in range(_index(j), _index(len(lower))):
            total, end = 0.0, min(_index(i) + _index(1), _index(len(upper)))
            for k in range(_index(j + 1), end):
                total += lower[i, k] * upper[j, k]
            lower[i, j] = (lower[i, j] - total) * scale


@in_kernels_use(_divide_by_loops)
def divide(lower: Floats, upper: Floats) -> None:
    """Multiply leading columns of a lower triangle from the right by the inverse of `upper`ᵀ."""
    lower[:] = blas.dtrsm(1.0, upper, lower.T).T


def _sparse_product_by_loops(sparse: Floats, dense: Floats) -> Floats:
    product = np.zeros((len(sparse), dense.shape[1]))
    for i in range(len(sparse)):
        for k in range(len(dense)):
            weight = sparse[i, k]
            if weight != 0.0:
                for j in range(dense.shape[1]):
                    product[i, j] += weight * dense[k, j]
    return product


@in_kernels_use(_sparse_product_by_loops)
def sparse_product(sparse: Floats, dense: Floats) -> Floats:
    """Multiply by a matrix that is mostly zeros."""
    return sparse @ dense


def _mapped_by_loops(sparse: Floats, covariance: Floats) -> Floats:
    half, result = sparse_product(sparse, covariance), np.zeros((len(sparse), len(sparse)))
    for i in range(len(sparse)):
        for j in range(i + 1):
            total = 0.0
            for k in range(len(covariance)):
                total += half[i, k] * sparse[j, k]
            result[i, j] = result[j, i] = total
    return result


@in_kernels_use(_mapped_by_loops)
def mapped(sparse: Floats, covariance: Floats) -> Floats:
    """Return the covariance of `sparse` times the errors."""
    return sparse @ covariance @ sparse.T


@kernel_helper
def inverse_root(covariance: Floats) -> tuple[Floats, bool]:
    """Return the inverse of the Cholesky factor, and whether there is one. Spoils its input."""
    inverse = np.zeros(covariance.shape)
    if not factor(covariance):
        return inverse, False
    for row in range(len(inverse)):
        inverse[row, row] = 1.0
    divide(inverse, covariance.T.copy())
    return inverse, True


@kernel_helper
def least_squares_covariance(design: Floats) -> Floats:
    """For rows of unit noise. It is huge along what they do not show, and NaN if they are."""
    normal = np.dot(design.T, design)
    for axis in range(len(normal)):
        normal[axis, axis] += 1e-9
    whitener, is_definite = inverse_root(normal)
    if not is_definite:
        whitener.fill(math.nan)
    covariance: Floats = np.dot(whitener.T, whitener)
    return covariance


@kernel
def downdate(lower: Floats, vector: Floats) -> bool:
    """Take `vector vectorᵀ` from a factor. False if the rest is not positive definite."""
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


def cholesky(matrix: Floats) -> Floats | None:
    root = matrix.copy()
    return root if factor(root) else None


def absorbed(lower: Floats, columns: Floats) -> Floats:
    result = lower.copy()
    absorb(result, columns.copy(), columns.shape[1])
    return result


def repaired_cholesky(matrix: Floats) -> Floats:
    """Return the lower factor of the nearest positive definite matrix.

    Eigenvalues are clipped on the correlation matrix, so that states in small units survive.
    """
    matrix = np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0)
    sd = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-30))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / (2 * np.outer(sd, sd)))
    return absorbed(
        np.zeros_like(matrix), sd[:, None] * vectors * np.sqrt(np.maximum(values, 1e-12))
    )


def any_cholesky(matrix: Floats) -> Floats:
    """Factor a matrix that may be singular by design, such as noise on a few states."""
    root = cholesky(matrix)
    return repaired_cholesky(matrix) if root is None else root
