"""Rotations as arrays. Quaternions are (w, x, y, z).

SciPy's Rotation is not used: importing it costs a third of a second of every start, and each
call tens of microseconds.
"""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats, Numbers
from gnss_ins_ukf.geodesy.earth import FRD_FROM_FLU, NED_FROM_ENU


def skew(vector: Floats) -> Floats:
    """Return the matrix of the cross product with `vector`."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def matrix_from_euler(roll_rad: Numbers, pitch_rad: Numbers, yaw_rad: Numbers) -> Floats:
    """Return Rz(yaw) Ry(pitch) Rx(roll), shape (..., 3, 3)."""
    angles = np.array(np.broadcast_arrays(roll_rad, pitch_rad, yaw_rad), dtype=float)
    (sr, sp, sy), (cr, cp, cy) = np.sin(angles), np.cos(angles)
    rows = [
        [cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy],
        [cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy],
        [-sp, sr * cp, cr * cp],
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), (0, 1), (-2, -1)))


def euler_from_matrix(matrix: Floats) -> tuple[Numbers, Numbers, Numbers]:
    """Invert `matrix_from_euler`."""
    if matrix.ndim == 2:  # Plain floats are ten times faster for one.
        (xx, _, _), (yx, _, _), (zx, zy, zz) = matrix.tolist()
        return math.atan2(zy, zz), math.atan2(-zx, math.hypot(zy, zz)), math.atan2(yx, xx)
    roll = np.arctan2(matrix[..., 2, 1], matrix[..., 2, 2])
    pitch = np.arctan2(-matrix[..., 2, 0], np.hypot(matrix[..., 2, 1], matrix[..., 2, 2]))
    return roll, pitch, np.arctan2(matrix[..., 1, 0], matrix[..., 0, 0])


def enu_from_body(roll_rad: Numbers, pitch_rad: Numbers, heading_rad: Numbers) -> Floats:
    """Turn aviation angles (forward-right-down against north-east-down) into a rotation."""
    return NED_FROM_ENU @ matrix_from_euler(roll_rad, pitch_rad, heading_rad) @ FRD_FROM_FLU


def aviation_angles(enu_from_flu: Floats) -> tuple[Numbers, Numbers, Numbers]:
    """Invert `enu_from_body`: roll, pitch, and heading in [0, 2π)."""
    roll, pitch, heading = euler_from_matrix(NED_FROM_ENU @ enu_from_flu @ FRD_FROM_FLU)
    return roll, pitch, heading % math.tau


def matrix_from_quaternion(quaternion: Floats) -> Floats:
    """Return shape (..., 3, 3) from unit quaternions of shape (..., 4)."""
    single = quaternion.ndim == 1
    w, x, y, z = quaternion.tolist() if single else np.moveaxis(quaternion, -1, 0)
    rows = np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )
    return rows if single else np.moveaxis(rows, (0, 1), (-2, -1))


def quaternion_from_matrix(matrix: Floats) -> Floats:
    """Return the unit quaternion of one rotation matrix, with w at or above zero."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix.tolist()
    # Each row is a multiple of the quaternion; the one with the largest diagonal is best.
    rows = (
        (1 + xx + yy + zz, zy - yz, xz - zx, yx - xy),
        (zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx),
        (xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy),
        (yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz),
    )
    best = rows[max(range(4), key=lambda index: rows[index][index])]
    return np.array(best) / math.copysign(math.hypot(*best), best[0])
