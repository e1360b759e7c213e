"""Monte Carlo runs on simulated data: errors must match the reported covariance."""

from dataclasses import replace

import numpy as np
import pytest
from engine_runs import ATTITUDE, GNSS, HEADING, POSITION, VELOCITY, drive, flight, outage, run

from gnss_ins_ukf.config.engine import FILTER_NAMES
from gnss_ins_ukf.solution import Phase

pytestmark = pytest.mark.slow

# The simulation's white noise, told to the filter as it is.
WHITE = replace(GNSS, phase=False).white()
MATCHED = {
    "gnss": {"code_sd": 0.5, "doppler_sd": 0.03, "lasting_sd": 0, "ionosphere_sd": 0},
    "gnss.drift_sd": 0,
    "imu": {"accel_scale_sd": 1e-9, "gyro_scale_sd": 1e-9},
    "estimate.time_offset": False,
}


def mean_squared_sigmas(results):
    sigmas = np.hstack([r.sigmas[:, r["phase"] == Phase.NAVIGATION] for r in results])
    return [np.mean(sigmas[states] ** 2) for states in (POSITION, VELOCITY, ATTITUDE)]


@pytest.mark.parametrize("name", FILTER_NAMES)
def test_each_filter_matches_its_covariance(name):
    results = [
        run(flight(seed=seed, gnss=WHITE), {**MATCHED, "filter": name}, outages=[outage(35, 8)])
        for seed in range(10)
    ]
    assert all(0.4 < value < 1.6 for value in mean_squared_sigmas(results))
    assert not any(result["reset_count"].any() for result in results)


@pytest.mark.parametrize("vehicle", [flight, drive])
@pytest.mark.parametrize("rest_s", [0.0, 8.0])
def test_default_profiles_are_honest_from_the_first_row(vehicle, rest_s):
    results = [run(vehicle(seed=seed, rest_s=rest_s)) for seed in range(6)]
    assert all(0.15 < value < 1.5 for value in mean_squared_sigmas(results))
    for result in results:
        assert result.time_s[0] < 1.5
        assert result.sigmas[POSITION].max() < 4.5
        assert result.sigmas[HEADING].max() < 4.5
        assert np.all(result.horizontal_m < result["hpl"])
        assert np.all(np.abs(result.errors[2]) < result["vpl"])
        assert result["phase"][-1] == Phase.NAVIGATION


def test_a_higher_rate_does_not_shrink_the_position_covariance():
    slow, fast = (
        run(flight(gnss=replace(GNSS, rate_hz=rate), duration_s=30.0)) for rate in (1, 10)
    )
    assert fast.sd[POSITION, -1] == pytest.approx(slow.sd[POSITION, -1], rel=0.05)
