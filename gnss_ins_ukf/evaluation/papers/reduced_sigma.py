"""Reduced sigma sets in a square-root UKF: a UAV with seven satellites, then three."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gnss_ins_ukf.evaluation.comparison import UPDATE_COST, Column
from gnss_ins_ukf.evaluation.papers.experiment import (
    PLAIN_TUNING,
    Case,
    Experiment,
    elapsed_s,
    settled_after_s,
    tow_after,
)
from gnss_ins_ukf.evaluation.trials import Figures, Finished
from gnss_ins_ukf.geodesy.earth import STANDARD_GRAVITY_MPS2
from gnss_ins_ukf.navigation.outages import Outage
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario

# The noise of the paper's section 5. Its biases are constant.
_IMU = {
    "accel_noise": 300e-6 * STANDARD_GRAVITY_MPS2,
    "gyro_noise": math.radians(0.1667) / 60,
    "accel_bias_sd": 300e-6 * STANDARD_GRAVITY_MPS2,
    "gyro_bias_sd": math.radians(10.0) / 3600,
    "accel_bias_instability": 1e-9,
    "gyro_bias_instability": 1e-9,
}
_GNSS = GnssModel(
    systems=("gps",),
    max_satellites=7,
    dual_frequency=False,
    phase=False,
    code_sd_m=2.0,
    doppler_sd_mps=0.5,
    clock_bias_noise=25.0,
    clock_drift_noise=0.1,
    pseudolite_code_sd_m=1.0,
    pseudolite_doppler_sd_mps=0.5,
).white()
_HEADING_SD_DEG = 0.5
_OUTAGE_START_S, _OUTAGE_S, _AFTER_S = 800.0, 200.0, 150.0
_RECOVERED_M = 10.0
_ALIGNED_S = 10.0  # The paper is handed its attitude; here the first seconds find it.


def _cases(seed: int) -> Iterator[Case]:
    random = np.random.default_rng(seed)
    heading_deg = random.uniform(0, 360)
    imu = ImuModel(**_IMU)  # type: ignore[arg-type]
    flight = Scenario("uav", 1500.0, seed, heading_deg=heading_deg, imu=imu, gnss=_GNSS)
    settings = {
        **PLAIN_TUNING,
        **{f"imu.{name}": value for name, value in _IMU.items()},
        "imu.accel_scale_sd": 1e-9,
        "imu.gyro_scale_sd": 1e-9,
        "gnss.elevation_mask": _GNSS.elevation_mask_deg,
        "gnss.code_sd": _GNSS.code_sd_m,
        "gnss.doppler_sd": _GNSS.doppler_sd_mps,
        "gnss.clock_bias_noise": _GNSS.clock_bias_noise,
        "gnss.clock_drift_noise": _GNSS.clock_drift_noise,
        "alignment.heading": [random.normal(heading_deg, _HEADING_SD_DEG)],
        "alignment.heading_sd": _HEADING_SD_DEG,
    }
    yield Case("7 satellites", flight, settings, _scatter, scored_after_s=_ALIGNED_S)
    outages = (Outage(tow_after(_OUTAGE_START_S), _OUTAGE_S, keep=3),)
    flight = replace(flight, duration_s=_OUTAGE_START_S + _OUTAGE_S + _AFTER_S)
    yield Case("3 for 200 s", flight, settings, _recovery, outages)
    flight = replace(flight, gnss=replace(_GNSS, pseudolites_enu_m=((30_000.0, 0.0, 0.0),)))
    yield Case("3 and a pseudolite", flight, settings, _recovery, outages)


def _scatter(finished: Finished) -> Figures:
    return {f"{axis}_sd": error.std() for axis, error in finished.errors.error.items()}


def _recovery(finished: Finished) -> Figures:
    errors, since_end_s = finished.errors, elapsed_s(finished) - _OUTAGE_START_S - _OUTAGE_S
    during, after = errors.within(finished.outages[0]), since_end_s >= 0
    return {
        "worst_axis": max(np.abs(errors.error[a][during]).max() for a in ("north", "east", "up")),
        "recovery_s": settled_after_s(since_end_s[after], errors.distance_m[after], _RECOVERED_M),
    }


EXPERIMENT = Experiment(
    "a UAV for 1500 s, IMU at 200 Hz, GPS at 2 Hz",
    "The paper's error SDs are 1.24 / 0.65 / 1.23 m and 0.06 / 0.05 / 0.18°. Its worst error on "
    "an axis is 85 m with three satellites, and 7.2 m with a pseudolite 30 km away.",
    ("ekf", "srukf", "s_srukf", "ss_srukf", "m_srukf"),
    2,
    _cases,
    (
        *(Column(f"{axis}_sd", f"{axis.capitalize()} SD (m)") for axis in ("north", "east", "up")),
        *(
            Column(f"{a}_sd", f"{a.capitalize()} SD (°)", ".3f")
            for a in ("roll", "pitch", "heading")
        ),
        Column("worst_axis", "Worst, any seed (m)", ".1f", max),
        Column("recovery_s", "Back under 10 m (s)", ".1f", max),
        UPDATE_COST,
    ),
)
