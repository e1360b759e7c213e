"""Vector and quaternion arithmetic on tuples, for kernels."""

import math

from gnss_ins_ukf.arrays import Floats, Quaternion, Vector3
from gnss_ins_ukf.jit import kernel_helper


@kernel_helper
def load(array: Floats, start: int) -> Vector3:
    return float(array[start]), float(array[start + 1]), float(array[start + 2])


@kernel_helper
def store(array: Floats, start: int, vector: Vector3) -> None:
    array[start], array[start + 1], array[start + 2] = vector


@kernel_helper
def add(a: Vector3, b: Vector3, factor: float) -> Vector3:
    """Return a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel_helper
def scaled(a: Vector3, factor: float) -> Vector3:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel_helper
def dot(a: Vector3, b: Vector3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel_helper
def cross(a: Vector3, b: Vector3) -> Vector3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel_helper
def unit_axis(axis: int) -> Vector3:
    return 1.0 if axis == 0 else 0.0, 1.0 if axis == 1 else 0.0, 1.0 if axis == 2 else 0.0


@kernel_helper
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@kernel_helper
def inverse(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@kernel_helper
def normalised(q: Quaternion) -> Quaternion:
    scale = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * scale, q[1] * scale, q[2] * scale, q[3] * scale


@kernel_helper
def rotate(q: Quaternion, v: Vector3) -> Vector3:
    w, x, y, z = q
    a, b, c = 2.0 * (y * v[2] - z * v[1]), 2.0 * (z * v[0] - x * v[2]), 2.0 * (x * v[1] - y * v[0])
    return v[0] + w * a + y * c - z * b, v[1] + w * b + z * a - x * c, v[2] + w * c + x * b - y * a


@kernel_helper
def exponential(rotation_rad: Vector3) -> Quaternion:
    """Return the quaternion of a rotation vector."""
    x, y, z = rotation_rad
    angle2 = x * x + y * y + z * z
    if angle2 < 1e-4:
        cosine = 1.0 - angle2 * (1.0 / 8.0 - angle2 * (1.0 / 384.0))
        sine_ratio = 0.5 - angle2 * (1.0 / 48.0 - angle2 * (1.0 / 3840.0))
    else:
        angle = math.sqrt(angle2)
        cosine, sine_ratio = math.cos(0.5 * angle), math.sin(0.5 * angle) / angle
    return cosine, x * sine_ratio, y * sine_ratio, z * sine_ratio


@kernel_helper
def logarithm(q: Quaternion) -> Vector3:
    """Return the rotation vector, at most half a turn long."""
    sine = math.sqrt(q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    ratio = 2.0 * math.atan2(sine, abs(q[0])) / sine if sine > 1e-12 else 2.0
    return scaled((q[1], q[2], q[3]), math.copysign(ratio, q[0]))


@kernel_helper
def column_at(matrix: Floats, row: int, column: int) -> Vector3:
    return (
        float(matrix[row, column]),
        float(matrix[row + 1, column]),
        float(matrix[row + 2, column]),
    )


@kernel_helper
def block_times(matrix: Floats, row: int, column: int, vector: Vector3) -> Vector3:
    """Multiply by the 3 x 3 block that starts at `row` and `column`."""
    product = scaled(column_at(matrix, row, column), vector[0])
    product = add(product, column_at(matrix, row, column + 1), vector[1])
    return add(product, column_at(matrix, row, column + 2), vector[2])


@kernel_helper
def add_to_column(matrix: Floats, row: int, column: int, vector: Vector3, factor: float) -> None:
    matrix[row, column] += factor * vector[0]
    matrix[row + 1, column] += factor * vector[1]
    matrix[row + 2, column] += factor * vector[2]
