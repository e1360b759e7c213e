"""WGS-84 and the frames.

Frames: `ecef` is Earth-centred and Earth-fixed; `enu` is east-north-up and `ned` is
north-east-down at a stated point; `body` is the vehicle's forward-left-up. A rotation matrix
`a_from_b` turns coordinates in `b` into coordinates in `a`. Heights are ellipsoidal.
"""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats, Numbers, Vector3
from gnss_ins_ukf.jit import kernel_helper

Axes = tuple[Vector3, Vector3, Vector3]

SPEED_OF_LIGHT_MPS = 299_792_458.0
EARTH_RATE_RADPS = 7.292115e-5
SEMI_MAJOR_AXIS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
SEMI_MINOR_AXIS_M = SEMI_MAJOR_AXIS_M * (1 - FLATTENING)
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
STANDARD_GRAVITY_MPS2 = 9.80665

_EQUATOR_GRAVITY_MPS2 = 9.7803253359
_SOMIGLIANA_K = 1.93185265241e-3
_CENTRIFUGAL_RATIO = 3.44978650684e-3

NED_FROM_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
FRD_FROM_FLU = np.diag([1.0, -1.0, -1.0])


def geodetic_to_ecef(latitude_rad: Numbers, longitude_rad: Numbers, height_m: Numbers) -> Floats:
    """Return ECEF positions, shape (..., 3), in metres."""
    sine = np.sin(latitude_rad)
    normal_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    axial_m = (normal_m + height_m) * np.cos(latitude_rad)
    z_m = (normal_m * (1 - ECCENTRICITY_SQUARED) + height_m) * sine
    return np.stack([axial_m * np.cos(longitude_rad), axial_m * np.sin(longitude_rad), z_m], -1)


@kernel_helper
def up_and_height(x: Numbers, y: Numbers, z: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """Return the ellipsoid's unit normal in ECEF and the height, by Bowring's formula.

    Good to a micrometre up to 10 km and a millimetre up to 400 km; regular at the poles.
    """
    a, b, e2 = SEMI_MAJOR_AXIS_M, SEMI_MINOR_AXIS_M, ECCENTRICITY_SQUARED
    axial2 = x * x + y * y
    scale = (axial2 * b * b + z * z * a * a + 1e-30) ** -0.5
    sine = z * a * scale
    shrink = 1.0 - e2 * a * axial2 * (b * scale) ** 3
    rise = z + e2 / (1.0 - e2) * b * sine * sine * sine
    norm = (axial2 * shrink * shrink + rise * rise + 1e-30) ** -0.5
    up_x, up_y, up_z = x * shrink * norm, y * shrink * norm, rise * norm
    return up_x, up_y, up_z, x * up_x + y * up_y + z * up_z - a * (1.0 - e2 * up_z * up_z) ** 0.5


def ecef_to_geodetic(position_ecef_m: Floats) -> tuple[Numbers, Numbers, Numbers]:
    """Return latitude and longitude in radians and height in metres, of shape (..., 3) input."""
    if position_ecef_m.ndim == 1:  # Plain floats are ten times faster for one point.
        x, y, z, height_m = up_and_height(*position_ecef_m.tolist())
        return math.atan2(z, math.hypot(x, y)), math.atan2(y, x), height_m
    x, y, z, height_m = up_and_height(*np.moveaxis(position_ecef_m, -1, 0))
    return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), height_m


def enu_from_ecef(latitude_rad: Numbers, longitude_rad: Numbers) -> Floats:
    """Return rotation matrices, shape (..., 3, 3), whose rows are east, north and up."""
    sin_lat, cos_lat = np.sin(latitude_rad), np.cos(latitude_rad)
    sin_lon, cos_lon = np.sin(longitude_rad), np.cos(longitude_rad)
    rows = np.array(
        [
            [-sin_lon, cos_lon, 0.0 * sin_lon],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )
    return rows if rows.ndim == 2 else np.moveaxis(rows, (0, 1), (-2, -1))


@kernel_helper
def enu_axes(position_ecef_m: Vector3) -> Axes:
    """Return the unit vectors east, north and up."""
    x, y, z, _ = up_and_height(position_ecef_m[0], position_ecef_m[1], position_ecef_m[2])
    cos_lat = math.hypot(x, y)
    if cos_lat == 0.0:  # At a pole, the longitude is taken as zero.
        z = math.copysign(1.0, z)
        return (0.0, 1.0, 0.0), (-z, 0.0, 0.0), (0.0, 0.0, z)
    sin_lon, cos_lon = y / cos_lat, x / cos_lat
    return (-sin_lon, cos_lon, 0.0), (-z * cos_lon, -z * sin_lon, cos_lat), (x, y, z)


def enu_from_ecef_at(position_ecef_m: Floats) -> Floats:
    if position_ecef_m.ndim == 1:
        return np.array(enu_axes(position_ecef_m.tolist()))
    latitude_rad, longitude_rad, _ = ecef_to_geodetic(position_ecef_m)
    return enu_from_ecef(latitude_rad, longitude_rad)


@kernel_helper
def gravity_ecef(x: Numbers, y: Numbers, z: Numbers) -> Vector3:
    """Return normal gravity, centrifugal part included, in m/s² at an ECEF position."""
    up_x, up_y, up_z, height_m = up_and_height(x, y, z)
    sine2, ratio = up_z * up_z, height_m / SEMI_MAJOR_AXIS_M
    surface = (1.0 + _SOMIGLIANA_K * sine2) * (1.0 - ECCENTRICITY_SQUARED * sine2) ** -0.5
    slope = 2.0 * (1.0 + FLATTENING + _CENTRIFUGAL_RATIO - 2.0 * FLATTENING * sine2)
    down = -_EQUATOR_GRAVITY_MPS2 * surface * (1.0 - slope * ratio + 3.0 * ratio * ratio)
    return down * up_x, down * up_y, down * up_z
