from dataclasses import replace

import numpy as np
import pytest
from engine_runs import GNSS, HEADING, IMU, POSITION, drive, flight, run

from gnss_ins_ukf.solution import Phase


def test_the_three_steps_in_order_and_an_honest_unknown_heading():
    result = run(
        flight(heading_deg=200.0, duration_s=30.0, gnss=replace(GNSS, lever_arm_m=(2, 0, 0)))
    )
    phases = result["phase"]
    assert np.all(np.diff(phases) >= 0)
    assert set(phases) == {Phase.COARSE_ALIGNMENT, Phase.FINE_ALIGNMENT, Phase.NAVIGATION}
    parked = result.time_s < 8
    assert result.sd[HEADING, parked].min() > 90
    assert result.sigmas[POSITION, parked].max() < 3
    assert abs(result.errors[HEADING, -1]) < 3


@pytest.mark.slow
def test_a_multirotor_does_not_take_its_course_for_heading():
    result = run(flight(seed=3, rest_s=0.0, duration_s=20.0))
    course = np.degrees(np.arctan2(result["ve"], result["vn"]))
    known = result["phase"] == Phase.NAVIGATION
    assert np.abs((course - result["heading_deg"] + 180) % 360 - 180)[known].max() > 45
    assert np.abs(result.errors[HEADING, known]).max() < 10


@pytest.mark.slow
def test_moving_before_the_coarse_alignment_ends():
    result = run(drive(rest_s=3.0, duration_s=25.0), {"alignment.coarse_time": 100})
    assert result["phase"][-1] == Phase.NAVIGATION
    assert abs(result.errors[HEADING, -1]) < 3


@pytest.mark.slow
def test_gyrocompassing_on_a_slope():
    tactical = replace(IMU, grade="tactical")
    result = run(flight(motion="rest", rest_tilt_deg=(40, -25), heading_deg=250.0, imu=tactical))
    assert result["phase"][-1] == Phase.NAVIGATION
    assert abs(result.errors[HEADING, -1]) < 3 * result.sd[HEADING, -1] < 18


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ukf", "nsukf"])
@pytest.mark.parametrize("seed", range(3))
def test_total_state_filters_converge_from_ninety_degrees(name, seed):
    settings = {"filter": name, "alignment.heading": [100.0], "alignment.heading_sd": 90.0}
    result = run(flight(seed=seed, rest_s=0.0, heading_deg=10.0, duration_s=60.0), settings)
    assert abs(result.errors[HEADING, 0]) > 80
    assert np.abs(result.errors[HEADING, result.time_s > 50]).max() < 2
    assert not result["reset_count"].any()


@pytest.mark.slow
def test_minutes_of_standing_still():
    result = run(drive(motion="rest", duration_s=300.0))
    later = result.time_s > 20
    assert np.ptp(np.unwrap(np.radians(result.errors[HEADING, later]))) < np.radians(1.5)
    assert np.ptp(result.errors[:2, later], axis=1).max() < 1.0
    assert result.sd[HEADING].min() > 60
    assert result.sigmas[:8, later].max() < 5


def test_observability_at_rest_lacks_heading_and_both_tilts():
    settings = {"estimate.time_offset": False}
    found = (
        run(flight(motion="rest", duration_s=10.0), settings).navigator.status(True).observability
    )
    assert (found.rank, found.size) == (14, 17)
    assert "attitude.heading" in found.weak_states
    assert not any(name.startswith(("position", "velocity", "gyro")) for name in found.weak_states)
