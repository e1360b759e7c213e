"""`Navigator.solution(patience_s)`, which may go ahead of the latest measurements."""

import numpy as np
import pytest
from engine_runs import config_for, feed_live, flight, imu_rows, seconds, whole_imu

from gnss_ins_ukf.navigation.navigator import Navigator

PATIENCE_S = 0.3


@pytest.fixture(scope="module")
def simulation():
    return flight(duration_s=8.0, rest_s=3.0)


def awaiting_a_replay(simulation):
    """Return a navigator that has just been given a late epoch, and its solution before that."""
    imu, navigator = whole_imu(simulation), Navigator(config_for(simulation))
    before = feed_live(navigator, simulation, 0.8, imu=imu_rows(imu, seconds(imu.time_ns) < 5.6))
    navigator.add(next(e for e in simulation.epochs() if abs(seconds(e.time_ns) - 5.0) < 0.1))
    return navigator, before


def test_a_late_epoch_waits_for_the_next_catch_up(simulation):
    navigator, before = awaiting_a_replay(simulation)
    prompt = navigator.solution(PATIENCE_S)
    assert np.array_equal(prompt.covariance_ecef, before.covariance_ecef)
    navigator.catch_up()
    later, expected = navigator.solution(PATIENCE_S), awaiting_a_replay(simulation)[0].solution()
    assert later.gnss_age_s < prompt.gnss_age_s
    assert np.array_equal(later.position_ecef_m, expected.position_ecef_m)


@pytest.mark.parametrize(("until_s", "has_epoch"), [(5.8, False), (5.98, True)])
def test_no_measurement_waits_beyond_the_patience(simulation, until_s, has_epoch):
    (navigator, _), imu = awaiting_a_replay(simulation), whole_imu(simulation)
    navigator.add(imu_rows(imu, (seconds(imu.time_ns) >= 5.6) & (seconds(imu.time_ns) < until_s)))
    solution = navigator.solution(PATIENCE_S)
    assert solution.time_ns == navigator.newest_imu_ns
    assert (solution.gnss_age_s < 1.0) == has_epoch


def test_a_reset_is_never_overtaken(simulation):
    navigator, before = awaiting_a_replay(simulation)
    navigator.reset()
    assert navigator.solution(PATIENCE_S) is None
    assert navigator.status().reset_count == before.reset_count + 1
