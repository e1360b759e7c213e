"""Turning the strapdown's output rows into solutions and solution tables."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding import barometer
from gnss_ins_ukf.aiding.gnss.integrity import protection_levels_m
from gnss_ins_ukf.aiding.gnss.summary import GnssSummary, outage_after_s, summary_of
from gnss_ins_ukf.aiding.heading import compass
from gnss_ins_ukf.aiding.sources import SAMPLED
from gnss_ins_ukf.arrays import Floats, Ints, Numbers
from gnss_ins_ukf.estimation.layout import Layout
from gnss_ins_ukf.geodesy.earth import ecef_to_geodetic, enu_from_ecef
from gnss_ins_ukf.geodesy.rotations import aviation_angles, matrix_from_quaternion
from gnss_ins_ukf.inertial.model import InertialModel
from gnss_ins_ukf.inertial.output_rows import (
    RATE_WINDOW_NS,
    ROW_COVARIANCE,
    ROW_QUATERNION,
    ROW_RATE,
)
from gnss_ins_ukf.inertial.state import (
    ACCEL_BIAS,
    ANGLES,
    BASE_SIZE,
    NAVIGATION_SIZE,
    POSITIONS,
    VELOCITIES,
)
from gnss_ins_ukf.inertial.vectors import add, rotate
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.diagnosis import Diagnosis, diagnosis_columns
from gnss_ins_ukf.navigation.monitor import Fit
from gnss_ins_ukf.records import Track
from gnss_ins_ukf.solution import FixType, GnssMode, Health, Phase, Solution

LOST_POSITION_SD_M = 50.0
_LARGEST_RATIO = 9999.0
_FIXED_SD_M = 0.07  # in three dimensions
_FIXED_AGE_SHARE = 0.7  # of the age at which an outage begins
_POSITION_VARIANCES = ROW_COVARIANCE.start + (NAVIGATION_SIZE + 1) * np.arange(3)
_POSITION_COVARIANCE = ROW_COVARIANCE.start + NAVIGATION_SIZE * np.arange(3)[:, None] + np.arange(3)
_ANGLE_SD_COLUMNS = ("sd_roll_deg", "sd_pitch_deg", "sd_heading_deg")
_SENSOR_COLUMNS = (
    *(f"{sensor}_bias_{axis}" for sensor in ("accel", "gyro") for axis in "xyz"),
    "clock_bias",
    "clock_drift",
)
# A block of the state, what turns it into SI units, and its columns.
_STATE_COLUMNS = (
    (compass.OFFSET, 1e-6, tuple(f"mag_offset_{axis}" for axis in "xyz")),
    (barometer.OFFSET, 1.0, ("baro_offset",)),
)
_MISFIT_SOURCES = ("fix", *(source.name for source in SAMPLED.values()))
_SOURCE_COLUMNS = (
    *(name for _, _, names in _STATE_COLUMNS for name in names),
    "fix_delay",
    *(f"{name}_misfit" for name in _MISFIT_SOURCES),
)
_IN_USE_NS = 3_000_000_000
# NumPy is slow with an enumeration's members.
_OK, _DEGRADED, _FAILED = map(int, (Health.OK, Health.DEGRADED, Health.FAILED))
_FIXED, _FLOAT, _DEAD_RECKONING = map(int, (FixType.FIXED, FixType.FLOAT, FixType.DEAD_RECKONING))


class Stretch(NamedTuple):
    """Output rows between two events, and what held for all of them."""

    time_ns: Ints
    rows: Floats
    phase: Phase
    reset_count: int
    trouble: Health
    gnss: GnssSummary
    values: Floats
    model: InertialModel
    layout: Layout | None = None  # of `values`
    fits: Mapping[str, Fit] = MappingProxyType({})
    fix_delay_s: float = 0.0
    diagnosis: Diagnosis = Diagnosis()


def stretch_of(belief: Belief, time_ns: Ints, rows: Floats, values: Floats) -> Stretch:
    """`values` are the state's at the start of the stretch. Widens `rows` by any doubt."""
    best = belief.estimates[0]
    gnss = summary_of(best)
    if doubt_m := gnss.position_doubt_m:
        rows[:, _POSITION_VARIANCES] += doubt_m**2
    if gnss.reflection_covariance_m2 is not None:
        rows[:, _POSITION_COVARIANCE] += gnss.reflection_covariance_m2
    if (heading_variance := belief.heading_doubt_variance()) or gnss.lacks_height:
        unknown, up = np.zeros((NAVIGATION_SIZE, NAVIGATION_SIZE)), best.up_ecef()
        unknown[POSITIONS, POSITIONS] = gnss.unknown_height_m2 * np.outer(up, up)
        unknown[ANGLES, ANGLES] = heading_variance * np.outer(up, up)
        rows[:, ROW_COVARIANCE] += unknown.ravel()
    is_troubled = belief.imu_problem or belief.is_diverging() or gnss.lacks_height
    trouble = Health.DEGRADED if is_troubled or gnss.lock_doubt_m > 0 else Health.OK
    trouble = max(trouble, belief.alarms.health(time_ns.item(0)))
    trouble = Health.FAILED if belief.clock_is_off else trouble
    return Stretch(
        time_ns,
        rows,
        belief.phase,
        belief.reset_count,
        trouble,
        gnss,
        values,
        best.model,
        best.layout,
        belief.fits,
        best.fix_delay_s(),
    )


def preview(belief: Belief, time_ns: Ints) -> Stretch:
    """Return rows ahead of the estimate, widened by any doubt about the heading."""
    rows = belief.estimates[0].preview(time_ns)
    if (extra_covariance := belief.extra_covariance()) is not None:
        rows[:, ROW_COVARIANCE] += extra_covariance.ravel()
    return stretch_of(belief, time_ns, rows, belief.estimates[0].values.copy())


def without_details(stretch: Stretch) -> Stretch:
    """Let go of the epoch's measurements, which no row needs and which would fill the cache."""
    gnss = stretch.gnss._replace(satellites=tuple, code_outcome=None)
    return stretch._replace(gnss=gnss)


def too_few_satellites(gnss: GnssSummary) -> bool:
    return gnss.mode != GnssMode.FIX and gnss.used < 4


def _best_health(stretch: Stretch) -> Health:
    """Return the health that the rows have unless an outage or their covariance makes it worse."""
    gnss = stretch.gnss
    weak = stretch.phase != Phase.NAVIGATION or too_few_satellites(gnss)
    health = max(stretch.trouble, Health.DEGRADED) if weak else stretch.trouble
    return max([health, *(problem.health for problem in gnss.problems)])


def _where(condition: Numbers, chosen: Numbers, otherwise: Numbers) -> Numbers:
    """For whole numbers. On a single row, NumPy's own would take ten times as long."""
    return otherwise + condition * (chosen - otherwise)


def _health(best: Numbers, in_outage: Numbers, position_variance_m2: Numbers) -> Numbers:
    health = _where(in_outage & (best == _OK), _DEGRADED, best)
    return _where(position_variance_m2 > LOST_POSITION_SD_M**2, _FAILED, health)


def _fix_type(latest: Numbers, age_s: Numbers, outage_s: Numbers, variance_m2: Numbers) -> Numbers:
    """Right integers are not enough: the position must be as good as users take a fix to be."""
    is_loose = (variance_m2 > _FIXED_SD_M**2) | (age_s > _FIXED_AGE_SHARE * outage_s)
    latest = _where(is_loose & (latest == _FIXED), _FLOAT, latest)
    return _where(age_s > outage_s, _DEAD_RECKONING, latest)


def solution_at(stretch: Stretch, index: int) -> Solution:
    row, time_ns = stretch.rows[index], stretch.time_ns.item(index)
    attitude = matrix_from_quaternion(row[ROW_QUATERNION])
    covariance = row[ROW_COVARIANCE].reshape(NAVIGATION_SIZE, NAVIGATION_SIZE)
    age_s = max(time_ns - stretch.gnss.accepted_ns, 0) * 1e-9
    in_outage = age_s > (outage_s := outage_after_s(stretch.gnss))
    variance_m2 = covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2)
    variance_m2 -= stretch.gnss.unknown_height_m2
    model = stretch.model
    lever_arm_m, origin_m = model.lever_arm_of(stretch.values), model.origin_of(stretch.values)
    arm_m = add(lever_arm_m.tolist(), origin_m.tolist(), -1.0)
    antenna_m = add(row[POSITIONS].tolist(), rotate(row[ROW_QUATERNION].tolist(), arm_m), 1.0)
    return Solution(
        time_ns, row[POSITIONS], row[VELOCITIES], attitude, row[ROW_RATE], covariance,
        model.imu.gyro_noise**2 / (RATE_WINDOW_NS * 1e-9), np.array(antenna_m),
        stretch.phase, Health(_health(_best_health(stretch), in_outage, variance_m2)),
        stretch.reset_count, 0 if in_outage else stretch.gnss.used, age_s,
        FixType(int(_fix_type(stretch.gnss.fix_type, age_s, outage_s, variance_m2))),
    )  # fmt: skip


def track_of(stretches: list[Stretch]) -> Track:
    time_ns = np.concatenate([stretch.time_ns for stretch in stretches])
    rows = np.concatenate([stretch.rows for stretch in stretches])
    counts = [len(stretch.time_ns) for stretch in stretches]
    held = [
        (s.gnss.unknown_height_m2, s.phase, s.reset_count, _best_health(s), s.gnss.used,
         s.gnss.rejected, outage_after_s(s.gnss), s.gnss.integrity.horizontal_bias_m,
         s.gnss.integrity.vertical_bias_m)
        for s in stretches
    ]  # fmt: skip
    by_row = np.repeat(held, counts, axis=0).T
    unknown_m2, phase, resets, health, used, rejected, outage_s, *bias_m = by_row
    accepted_ns = np.repeat([stretch.gnss.accepted_ns for stretch in stretches], counts)
    age_s = np.maximum(time_ns - accepted_ns, 0) * 1e-9
    in_outage = age_s > outage_s
    base_ns = np.repeat([stretch.gnss.base_ns for stretch in stretches], counts)
    ratio = np.repeat([stretch.gnss.ambiguity_ratio for stretch in stretches], counts)
    fix_type = np.repeat([stretch.gnss.fix_type.value for stretch in stretches], counts)

    latitude, longitude, height_m = ecef_to_geodetic(rows[:, POSITIONS])
    local = np.ascontiguousarray(enu_from_ecef(latitude, longitude))
    roll, pitch, heading = aviation_angles(local @ matrix_from_quaternion(rows[:, ROW_QUATERNION]))
    east, north, up = np.einsum("nij,nj->in", local, rows[:, VELOCITIES])
    covariance = rows[:, ROW_COVARIANCE].reshape(-1, NAVIGATION_SIZE, NAVIGATION_SIZE)
    position_enu = local @ covariance[:, POSITIONS, POSITIONS] @ local.transpose(0, 2, 1)
    sd_e, sd_n, sd_d = _sd_along(local, covariance[:, POSITIONS, POSITIONS])
    sd_ve, sd_vn, sd_vd = _sd_along(local, covariance[:, VELOCITIES, VELOCITIES])
    angle_sd = _sd_along(_angle_axes(pitch, heading) @ local, covariance[:, ANGLES, ANGLES])
    hpl, vpl = protection_levels_m(position_enu, *bias_m)
    variance_m2 = sd_e**2 + sd_n**2 + sd_d**2 - unknown_m2
    sensor_errors = np.repeat(
        [stretch.values[ACCEL_BIAS:BASE_SIZE] for stretch in stretches], counts, axis=0
    )
    by_source = [_source_figures(stretch) for stretch in stretches]
    columns = {
        "lat_deg": np.degrees(latitude), "lon_deg": np.degrees(longitude), "height_m": height_m,
        "roll_deg": np.degrees(roll), "pitch_deg": np.degrees(pitch),
        "heading_deg": np.degrees(heading),
        "vn": north, "ve": east, "vd": -up, "sd_n": sd_n, "sd_e": sd_e, "sd_d": sd_d,
        "sd_vn": sd_vn, "sd_ve": sd_ve, "sd_vd": sd_vd,
        **dict(zip(_ANGLE_SD_COLUMNS, np.degrees(angle_sd), strict=True)),
        "cov_ne": position_enu[:, 0, 1], "phase": phase,
        "health": _health(health, in_outage, variance_m2).astype(float),
        "satellites_used": used * ~in_outage, "satellites_rejected": rejected * ~in_outage,
        "gnss_age": age_s, **dict(zip(_SENSOR_COLUMNS, sensor_errors.T, strict=True)),
        "hpl": hpl, "vpl": vpl, "reset_count": resets,
        **dict(zip(_SOURCE_COLUMNS, np.repeat(by_source, counts, axis=0).T, strict=True)),
        "fix_type": _fix_type(fix_type, age_s, outage_s, sd_e**2 + sd_n**2 + sd_d**2).astype(float),
        "correction_age": np.where(base_ns > 0, np.maximum(time_ns - base_ns, 0) * 1e-9, -1.0),
        "ambiguity_ratio": np.where(in_outage, 0.0, np.nan_to_num(ratio).clip(max=_LARGEST_RATIO)),
    }  # fmt: skip
    few = np.repeat([too_few_satellites(stretch.gnss) for stretch in stretches], counts)
    is_up = {
        "aligning": phase != Phase.NAVIGATION, "gnss_outage": in_outage,
        "few_satellites": few & ~in_outage,
        "position_lost": variance_m2 > LOST_POSITION_SD_M**2, "other": columns["health"],
    }  # fmt: skip
    columns |= diagnosis_columns([s.diagnosis for s in stretches], counts, time_ns, is_up)
    return Track(time_ns, {name: np.ascontiguousarray(column) for name, column in columns.items()})


def _source_figures(stretch: Stretch) -> list[float]:
    """Return the values of `_SOURCE_COLUMNS`; 0 for a source that is not in use."""
    figures: list[float] = []
    layout, now_ns = stretch.layout, stretch.time_ns.item(0)
    for block, factor, names in _STATE_COLUMNS:
        if layout and block in layout:
            figures += (factor * stretch.values[layout[block]]).tolist()
        else:
            figures += [0.0] * len(names)
    fits = [stretch.fits.get(name) for name in _MISFIT_SOURCES]
    misfits = [fit.misfit if fit and now_ns - fit.time_ns < _IN_USE_NS else 0.0 for fit in fits]
    return [*figures, stretch.fix_delay_s, *misfits]


def _sd_along(axes: Floats, covariance: Floats) -> Floats:
    sd: Floats = np.sqrt(np.maximum(np.einsum("nij,nij->in", axes @ covariance, axes), 0.0))
    return sd


def _angle_axes(pitch_rad: Floats, heading_rad: Floats) -> Floats:
    """Return how roll, pitch and heading change with a small rotation about east, north, up."""
    sine, cosine, zero = np.sin(heading_rad), np.cos(heading_rad), np.zeros_like(heading_rad)
    roll = np.array([sine, cosine, zero]) / np.maximum(np.cos(pitch_rad), 1e-6)
    heading = roll * np.sin(pitch_rad) + np.array([zero, zero, zero - 1])
    return np.array([roll, [cosine, -sine, zero], heading]).transpose(2, 0, 1)
