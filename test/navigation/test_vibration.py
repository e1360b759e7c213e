"""Simulated IMUs that shake far more than their stated noise."""

from dataclasses import replace

import numpy as np
import pytest
from engine_runs import (
    ATTITUDE,
    HEADING,
    ROW_A_SECOND,
    VELOCITY,
    drive,
    flight,
    run,
    seconds,
    whole_imu,
)

from gnss_ins_ukf.solution import Phase

pytestmark = pytest.mark.slow


def shaken(simulation, times_stated):
    """Add broadband noise, as from an engine or from rotors that alias."""
    imu, model, random = whole_imu(simulation), simulation.scenario.imu, np.random.default_rng(0)
    accel, gyro = random.normal(0, times_stated * model.rate_hz**0.5, (2, *imu.accel_mps2.shape))
    return replace(
        imu,
        accel_mps2=imu.accel_mps2 + accel * model.figure("accel_noise"),
        gyro_radps=imu.gyro_radps + gyro * model.figure("gyro_noise"),
    )


def test_an_idling_engine_teaches_no_heading():
    simulation = drive(seed=2, motion="rest", duration_s=80.0)
    result = run(simulation, ROW_A_SECOND, imu=shaken(simulation, 1.5))
    assert result["phase"].max() < Phase.NAVIGATION
    assert result.sigmas[HEADING].max() < 3.5


def test_rotors_spinning_on_the_ground_teach_no_heading():
    simulation = flight(motion="rest", duration_s=180.0)
    result = run(simulation, ROW_A_SECOND, imu=shaken(simulation, 8.0))
    assert result["phase"].max() < Phase.NAVIGATION


def test_broadband_shaking_is_in_the_covariance():
    simulation = flight(duration_s=120.0)
    result = run(simulation, ROW_A_SECOND, imu=shaken(simulation, 8.0))
    assert result["phase"][-1] == Phase.NAVIGATION
    assert np.mean(result.sigmas[VELOCITY] ** 2) < 1.0
    assert np.mean(result.sigmas[ATTITUDE] ** 2) < 1.5


def test_a_rotors_tone_widens_the_covariance_less_than_noise_would():
    simulation = flight()
    imu = whole_imu(simulation)
    tone = np.sin(2 * np.pi * 19.0 * seconds(imu.time_ns)[:, None] + [0.0, 2.0, 4.0])
    imu = replace(imu, accel_mps2=imu.accel_mps2 + tone, gyro_radps=imu.gyro_radps + 0.05 * tone)
    told_apart = run(simulation, ROW_A_SECOND, imu=imu)
    as_noise = run(simulation, {**ROW_A_SECOND, "imu.vibration_share": 1.0}, imu=imu)
    assert told_apart.sd[HEADING, -1] < 0.8 * as_noise.sd[HEADING, -1]
    assert told_apart.sigmas.max() < 4
