"""Bias estimation at rest, after a coarse alignment of 100 s."""

from collections.abc import Iterator

import numpy as np

from gnss_ins_ukf.evaluation.comparison import Column
from gnss_ins_ukf.evaluation.metrics import rms
from gnss_ins_ukf.evaluation.papers.experiment import (
    PLAIN_TUNING,
    Case,
    Experiment,
    settled_after_s,
)
from gnss_ins_ukf.evaluation.trials import Figures, Finished
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario

_COARSE_S, _DURATION_S = 100.0, 1000.0
# The means of the paper's tables 1 and 2, which list increments over 0.1 s, turned z up.
_ACCEL_BIAS_MPS2, _GYRO_BIAS_RADPS = (-0.102, -0.093, 0.013), (7.5e-5, -9.1e-5, 1.4e-4)
_IMU = ImuModel(
    rate_hz=10.0,
    grade="industrial",
    accel_bias_instability=1e-4,
    gyro_bias_instability=1e-6,
    accel_bias_mps2=_ACCEL_BIAS_MPS2,
    gyro_bias_radps=_GYRO_BIAS_RADPS,
)
_SETTLED_SHARE = 0.2


def _cases(seed: int) -> Iterator[Case]:
    settings = {
        **PLAIN_TUNING,
        "aiding.zupt": True,
        "imu.accel_bias_sd": 0.1,
        "imu.gyro_bias_sd": 1.5e-4,
        "imu.accel_bias_instability": _IMU.accel_bias_instability,
        "imu.gyro_bias_instability": _IMU.gyro_bias_instability,
        "alignment.coarse_time": _COARSE_S,
        "alignment.heading": [0.0],
    }
    for rate_hz in (1.0, _IMU.rate_hz):
        gnss = GnssModel(rate_hz, ("gps",), dual_frequency=False, phase=False).white()
        table = Scenario(
            "uav", _DURATION_S, seed, motion="rest", heading_deg=0.0, imu=_IMU, gnss=gnss
        )
        yield Case(f"GPS at {rate_hz:g} Hz", table, settings, _bias_figures)


def _bias_figures(finished: Finished) -> Figures:
    simulation, columns = finished.simulation, finished.solution.columns
    time_s = (finished.solution.time_ns - simulation.scenario.start_ns) / 1e9
    accel, gyro = (
        np.column_stack([columns[f"{name}_bias_{axis}"] for axis in "xyz"]) - errors.bias(time_s)
        for name, errors in (("accel", simulation.accel_errors), ("gyro", simulation.gyro_errors))
    )
    gyro_share = np.linalg.norm(gyro, axis=1) / np.linalg.norm(_GYRO_BIAS_RADPS)
    observability = finished.navigator.status(observability=True).observability
    assert observability is not None
    return {
        "gyro_settled_s": settled_after_s(time_s, gyro_share, _SETTLED_SHARE),
        "vertical_settled_s": settled_after_s(
            time_s, accel[:, 2] / _ACCEL_BIAS_MPS2[2], _SETTLED_SHARE
        ),
        "gyro_left": gyro_share[-1],
        "horizontal_left": rms(accel[-1, :2]) / rms(np.array(_ACCEL_BIAS_MPS2[:2])),
        "rank": observability.rank,
        "states": observability.size,
    }


EXPERIMENT = Experiment(
    "an IMU on a table for 1000 s, sampled at 10 Hz",
    "The paper's biases settle after 700 s at 1 Hz, or 2 min at the IMU's rate, and it reports "
    "full rank. Here settled means within 20 % of the true bias; times include the alignment.",
    ("ekf", "spkf"),
    2,
    _cases,
    (
        Column("gyro_settled_s", "Gyros settle (s)", ".0f"),
        Column("vertical_settled_s", "Vertical accel. settles (s)", ".0f"),
        Column("gyro_left", "Gyro bias left", ".0%"),
        Column("horizontal_left", "Horizontal accel. bias left", ".0%"),
        Column("rank", "Rank", ".0f", min),
        Column("states", "States", ".0f", max),
    ),
)
