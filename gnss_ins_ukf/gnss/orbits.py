"""Satellite position, velocity and clock from one broadcast ephemeris, packed as a row of floats.

Follows IS-GPS-200, the Galileo OS SIS ICD, the BeiDou B1I ICD and the GLONASS ICD 5.1.
"""

import math

from gnss_ins_ukf.arrays import Floats, Vector3
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.geodesy.gps_time import GPS_MINUS_BEIDOU_NS, WEEK_NS
from gnss_ins_ukf.gnss.signals import SATELLITES_PER_SYSTEM, System, is_beidou_geostationary
from gnss_ins_ukf.jit import kernel_helper
from gnss_ins_ukf.records import GlonassEphemeris, KeplerEphemeris

Ephemeris = KeplerEphemeris | GlonassEphemeris
Motion = tuple[float, float, float, float, float, float]  # ECEF position and velocity

# Columns of a packed row. The orbit's own elements follow from _ELEMENTS on.
KIND, ORBIT_ID, ACCURACY_M, CHANNEL, DELAY_1_S, DELAY_2_S, GALILEO_FNAV, TOE_S = range(8)
_TOE_AFTER_TOC_S, _AF0, _AF1, _AF2, _ELEMENTS = range(8, 13)
ROW_WIDTH = _ELEMENTS + 17
NO_ORBIT, _KEPLER, _BEIDOU_GEOSTATIONARY, _GLONASS = 0.0, 1.0, 2.0, 3.0

_GRAVITY_AND_EARTH_RATE: dict[int, tuple[float, float]] = {
    System.GPS: (3.986005e14, 7.2921151467e-5),
    System.QZSS: (3.986005e14, 7.2921151467e-5),
    System.GALILEO: (3.986004418e14, 7.2921151467e-5),
    System.BEIDOU: (3.986004418e14, 7.292115e-5),
}
_GEOSTATIONARY_TILT_RAD = math.radians(-5.0)
_PZ90_GRAVITY, _PZ90_RADIUS_M = 3.9860044e14, 6378136.0
_PZ90_J2, _PZ90_RATE = 1.0826257e-3, 7.292115e-5
_GLONASS_STEP_S = 90.0
_GLONASS_ACCURACY_M = 5.0
_BEST_ACCURACY_M = 2.0


def pack(record: Ephemeris) -> list[float]:
    """Return the row that `satellite_state` reads."""
    toe_s = record.toe_ns / 1e9
    if isinstance(record, GlonassEphemeris):
        row = [_GLONASS, toe_s, _GLONASS_ACCURACY_M, record.channel, 0, 0, 0, toe_s, 0]
        row += [record.clock_bias_s, record.clock_drift, 0]
        row += [*record.position_m, *record.velocity_mps, *record.acceleration_mps2]
        return row + [0.0] * (ROW_WIDTH - len(row))
    system, number = divmod(record.satellite, SATELLITES_PER_SYSTEM)
    gravity, earth_rate = _GRAVITY_AND_EARTH_RATE[system]
    beidou = system == System.BEIDOU
    toe_of_week_s = (record.toe_ns - beidou * GPS_MINUS_BEIDOU_NS) % WEEK_NS / 1e9
    return [
        _BEIDOU_GEOSTATIONARY if beidou and is_beidou_geostationary(number) else _KEPLER,
        (round(toe_s) * 1024 + record.issue % 1024) * 2 + record.galileo_fnav,
        max(_BEST_ACCURACY_M, record.accuracy_m),
        0, *record.group_delay_s, record.galileo_fnav, toe_s,
        (record.toe_ns - record.toc_ns) / 1e9, record.af0_s, record.af1, record.af2_per_s,
        record.sqrt_a**2, record.eccentricity, record.m0_rad,
        math.sqrt(gravity) / record.sqrt_a**3 + record.delta_n_radps,
        record.perigee_rad, record.i0_rad, record.i_dot_radps,
        record.omega0_rad - earth_rate * toe_of_week_s, record.omega_dot_radps,
        record.cuc_rad, record.cus_rad, record.crc_m, record.crs_m, record.cic_rad, record.cis_rad,
        earth_rate,
        -2 * math.sqrt(gravity) * record.eccentricity * record.sqrt_a / SPEED_OF_LIGHT_MPS**2,
    ]  # fmt: skip


@kernel_helper
def clock_polynomial_s(row: Floats, since_toe_s: float) -> float:
    age_s = since_toe_s + float(row[_TOE_AFTER_TOC_S])
    return float(row[_AF0] + age_s * (row[_AF1] + age_s * row[_AF2]))


@kernel_helper
def satellite_state(row: Floats, since_toe_s: float) -> tuple[Motion, float, float]:
    """Return the motion, and the clock (s) and its drift with relativity but no group delay."""
    clock_s = clock_polynomial_s(row, since_toe_s)
    drift = row[_AF1] + 2.0 * row[_AF2] * (since_toe_s + row[_TOE_AFTER_TOC_S])
    if row[KIND] == _GLONASS:
        return _glonass_motion(row, since_toe_s), clock_s, drift
    motion, relativity_s, relativity_rate = _kepler_motion(row, since_toe_s)
    return motion, clock_s + relativity_s, drift + relativity_rate


@kernel_helper
def _kepler_motion(row: Floats, t: float) -> tuple[Motion, float, float]:
    k = _ELEMENTS
    axis, e, mean_motion = float(row[k]), float(row[k + 1]), float(row[k + 3])
    cuc, cus, crc = float(row[k + 9]), float(row[k + 10]), float(row[k + 11])
    crs, cic, cis = float(row[k + 12]), float(row[k + 13]), float(row[k + 14])
    earth_rate = float(row[k + 15])
    mean = float(row[k + 2]) + mean_motion * t
    anomaly = mean + e * math.sin(mean)
    for _ in range(8):
        step = (anomaly - e * math.sin(anomaly) - mean) / (1.0 - e * math.cos(anomaly))
        anomaly -= step
        if abs(step) < 1e-7:  # Newton's next step would be under 1e-14.
            break
    sin_e, cos_e, root = math.sin(anomaly), math.cos(anomaly), math.sqrt(1.0 - e * e)
    anomaly_rate = mean_motion / (1.0 - e * cos_e)
    argument = math.atan2(root * sin_e, cos_e - e) + float(row[k + 4])
    argument_rate = root * anomaly_rate / (1.0 - e * cos_e)
    sin2, cos2 = math.sin(2.0 * argument), math.cos(2.0 * argument)

    u = argument + cus * sin2 + cuc * cos2
    radius = axis * (1.0 - e * cos_e) + crs * sin2 + crc * cos2
    tilt = float(row[k + 5]) + float(row[k + 6]) * t + cis * sin2 + cic * cos2
    u_rate = argument_rate * (1.0 + 2.0 * (cus * cos2 - cuc * sin2))
    radius_rate = axis * e * sin_e * anomaly_rate + 2.0 * argument_rate * (crs * cos2 - crc * sin2)
    tilt_rate = float(row[k + 6]) + 2.0 * argument_rate * (cis * cos2 - cic * sin2)

    sin_u, cos_u, sin_i, cos_i = math.sin(u), math.cos(u), math.sin(tilt), math.cos(tilt)
    p, q = radius * cos_u, radius * sin_u
    p_rate, q_rate = radius_rate * cos_u - q * u_rate, radius_rate * sin_u + p * u_rate
    z, vz = q * sin_i, q_rate * sin_i + q * cos_i * tilt_rate
    q, q_rate = q * cos_i, q_rate * cos_i - z * tilt_rate

    geostationary = row[KIND] == _BEIDOU_GEOSTATIONARY
    node_rate = float(row[k + 8]) - (0.0 if geostationary else earth_rate)
    x, y, vx, vy = _turn(p, q, p_rate, q_rate, float(row[k + 7]) + node_rate * t, node_rate)
    if geostationary:
        y, z, vy, vz = _turn(y, z, vy, vz, -_GEOSTATIONARY_TILT_RAD, 0.0)
        x, y, vx, vy = _turn(x, y, vx, vy, -earth_rate * t, -earth_rate)
    relativity_s = float(row[k + 16])
    return (x, y, z, vx, vy, vz), relativity_s * sin_e, relativity_s * cos_e * anomaly_rate


@kernel_helper
def _turn(
    x: float, y: float, vx: float, vy: float, angle_rad: float, rate_radps: float
) -> tuple[float, float, float, float]:
    sine, cosine = math.sin(angle_rad), math.cos(angle_rad)
    x, y = x * cosine - y * sine, x * sine + y * cosine
    return x, y, vx * cosine - vy * sine - rate_radps * y, vx * sine + vy * cosine + rate_radps * x


@kernel_helper
def _glonass_motion(row: Floats, since_toe_s: float) -> Motion:
    k = _ELEMENTS
    state = (
        float(row[k]), float(row[k + 1]), float(row[k + 2]),
        float(row[k + 3]), float(row[k + 4]), float(row[k + 5]),
    )  # fmt: skip
    lunisolar = (float(row[k + 6]), float(row[k + 7]), float(row[k + 8]))
    steps = int(abs(since_toe_s) / _GLONASS_STEP_S) + 1
    h = since_toe_s / steps
    for _ in range(steps):
        k1 = _glonass_rates(state, lunisolar)
        k2 = _glonass_rates(_advance(state, k1, h / 2), lunisolar)
        k3 = _glonass_rates(_advance(state, k2, h / 2), lunisolar)
        k4 = _glonass_rates(_advance(state, k3, h), lunisolar)
        state = _advance(state, _advance(_advance(k1, k4, 1.0), _advance(k2, k3, 1.0), 2.0), h / 6)
    return state


@kernel_helper
def _advance(a: Motion, b: Motion, h: float) -> Motion:
    return (
        a[0] + h * b[0], a[1] + h * b[1], a[2] + h * b[2],
        a[3] + h * b[3], a[4] + h * b[4], a[5] + h * b[5],
    )  # fmt: skip


@kernel_helper
def _glonass_rates(state: Motion, lunisolar: Vector3) -> Motion:
    x, y, z, vx, vy, vz = state
    radius2 = x * x + y * y + z * z
    central = _PZ90_GRAVITY / (radius2 * math.sqrt(radius2))
    oblate = 1.5 * _PZ90_J2 * central * _PZ90_RADIUS_M * _PZ90_RADIUS_M / radius2
    pull = -central - oblate * (1.0 - 5.0 * z * z / radius2)
    equatorial = pull + _PZ90_RATE * _PZ90_RATE
    return (
        vx, vy, vz,
        equatorial * x + 2.0 * _PZ90_RATE * vy + lunisolar[0],
        equatorial * y - 2.0 * _PZ90_RATE * vx + lunisolar[1],
        (pull - 2.0 * oblate) * z + lunisolar[2],
    )  # fmt: skip
