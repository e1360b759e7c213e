"""Simulated runs long enough for the filter to learn what it cannot know."""

from dataclasses import replace

import numpy as np
import pytest
from engine_runs import (
    ATTITUDE,
    GNSS,
    HEADING,
    IMU,
    ROW_A_SECOND,
    SLOW_IMU,
    VELOCITY,
    config_for,
    drive,
    feed_live,
    flight,
    run,
)

from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.solution import Phase

pytestmark = pytest.mark.slow

TILT = slice(ATTITUDE.start, HEADING)


def test_hours_of_carrier_phase_do_not_average_the_lasting_errors_away():
    every_satellite = replace(GNSS, max_satellites=None, dual_frequency=False)
    result = run(flight(duration_s=7200.0, imu=SLOW_IMU, gnss=every_satellite), ROW_A_SECOND)
    squared = np.sum(result.sigmas[:2, result.time_s > 1800] ** 2, axis=0)
    assert np.mean(squared < 5.99) > 0.9
    assert 0.4 < squared.mean() / 2 < 1.5
    assert not result["reset_count"].any()


@pytest.mark.parametrize(
    ("vehicle", "name"), [(flight, "m_srukf"), (drive, "ekf"), (flight, "ukf")]
)
def test_waiting_on_the_ground_teaches_no_calibration(vehicle, name):
    simulation = vehicle(seed=2, motion="rest", duration_s=400.0, imu=SLOW_IMU)
    result = run(simulation, {**ROW_A_SECOND, "filter": name})
    config = config_for(simulation)
    offset_s, offset_sd_s = result.state("time_offset")
    assert abs(offset_s) < 2.5 * offset_sd_s
    assert offset_sd_s > 0.4 * config.estimate.time_offset_sd
    assert np.radians(result.sd[TILT, -1]) == pytest.approx(config.imu.accel_bias_sd / 9.8, rel=0.1)
    assert np.ptp(result.errors[TILT, result.time_s > 10], axis=1).max() < 0.8
    assert np.mean(result.sigmas[VELOCITY] ** 2) < 1.0
    if config.estimate.lever_arm:
        assert result.state("lever_arm.z")[1] > 0.9 * config.estimate.lever_arm_sd
        assert result.state("accel_scale.z")[1] > 0.8 * config.imu.accel_scale_sd


def test_the_time_offset_is_still_found_after_a_long_wait():
    late = replace(IMU, time_offset_s=0.05)
    result = run(flight(rest_s=400.0, duration_s=460.0, imu=late), ROW_A_SECOND)
    assert result.state("time_offset")[0] == pytest.approx(0.05, abs=0.01)
    assert result["phase"][-1] == Phase.NAVIGATION
    assert result.sigmas.max() < 5


def test_a_steady_cruise_teaches_no_lever_arm():
    simulation = drive(seed=2, motion="cruise", steady_after_s=100.0, duration_s=700.0)
    height_m, sd_m = run(simulation, ROW_A_SECOND).state("lever_arm.z")
    assert abs(height_m) < 2 * sd_m


def test_a_lever_arm_that_is_set_in_a_cruise_is_not_taken_back():
    gnss = replace(GNSS, lever_arm_m=(1.0, 0.0, 0.0))
    simulation = drive(motion="cruise", steady_after_s=60.0, duration_s=110.0, gnss=gnss)
    navigator = Navigator(config_for(simulation, {"gnss.lever_arm": [0.0, 0.0, 0.0]}))

    def set_it(time_s, _):
        if time_s > 100:
            navigator.set_lever_arm(np.array(gnss.lever_arm_m))

    feed_live(navigator, simulation, each=set_it)
    status = navigator.status()
    assert abs(status.state_values[status.state_names.index("lever_arm.x")]) < 0.1
