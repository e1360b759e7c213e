import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.evaluation.metrics import errors_against
from gnss_ins_ukf.geodesy.earth import FRD_FROM_FLU
from gnss_ins_ukf.records import Track
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate, simulate_along

PERFECT = ImuModel(perfect=True, rate_hz=100.0)


def readings(simulation):
    blocks = list(simulation.imu())
    names = ("time_ns", "accel_mps2", "gyro_radps")
    return [np.concatenate([getattr(block, name) for block in blocks]) for name in names]


@pytest.mark.parametrize("profile", ["uav", "land"])
def test_perfect_imu_agrees_with_pyins(profile):
    pyins = pytest.importorskip("pyins")
    scenario = Scenario(profile, 40.0, rest_s=5.0, origin=(-33.9, 151.2, 60.0), imu=PERFECT)
    simulation = simulate(scenario)
    time_ns, accel, gyro = readings(simulation)
    truth = simulation.truth(time_ns).columns

    def table(*names):
        return np.column_stack([truth[name] for name in names])

    _, expected = pyins.sim.generate_imu(
        (time_ns - time_ns[0]) / 1e9,
        table("lat_deg", "lon_deg", "height_m")[0],
        table("roll_deg", "pitch_deg", "heading_deg"),
        table("vn", "ve", "vd"),
    )
    accel_error = accel @ FRD_FROM_FLU - expected[["accel_x", "accel_y", "accel_z"]].to_numpy()
    gyro_error = gyro @ FRD_FROM_FLU - expected[["gyro_x", "gyro_y", "gyro_z"]].to_numpy()
    # Coriolis is 1e-3 m/s² here, and the transport rate 2e-6 rad/s.
    # pyins differentiates positions twice, so its rounding noise is averaged out first.
    assert np.abs(accel_error[1:].reshape(-1, 200, 3).mean(axis=1)).max() < 2e-5
    assert np.abs(gyro_error[5:-5]).max() < 3e-7


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.floats(-90, 90), st.floats(-180, 180))
def test_a_car_anywhere_moves_only_along_its_axis(seed, latitude, longitude):
    simulation = simulate(Scenario("land", 300.0, seed, origin=(latitude, longitude, 10.0)))
    motion = simulation.motion(simulation.scenario.start_ns + np.arange(3000) * 10**8)
    velocity = motion.to_body(motion.velocity_ecef_mps)
    assert np.abs(velocity[:200]).max() < 1e-9
    assert np.abs(velocity[:, 1:]).max() < 0.01
    assert velocity[:, 0].max() > 9 and velocity[400:, 0].min() < 1e-3


def test_a_multirotor_tilts_to_accelerate_and_does_not_point_where_it_flies():
    simulation = simulate(Scenario(imu=PERFECT))
    truth, (_, accel, _) = simulation.truth().columns, readings(simulation)
    fast = np.hypot(truth["vn"], truth["ve"]) > 3
    crab = np.arctan2(truth["ve"], truth["vn"]) - np.radians(truth["heading_deg"])
    assert abs(np.exp(1j * crab[fast]).mean()) < 0.8
    assert np.abs(truth["pitch_deg"]).max() > 10
    assert np.abs(accel[:, :2]).max() < 2.0  # only drag acts sideways


@pytest.mark.parametrize(("motion", "speed"), [("hover", 0.0), ("cruise", 15.0)])
def test_steady_motion_follows_the_manoeuvres(motion, speed):
    truth = simulate(Scenario(motion=motion, steady_after_s=50.0)).truth().columns
    speeds = np.hypot(truth["vn"], truth["ve"])
    assert speeds[:500].max() > 3
    assert speeds[900:] == pytest.approx(speed, abs=0.25)


def test_imu_errors_have_the_stated_size():
    model = ImuModel(accel_noise=0.02, gyro_bias_instability=1e-3, bias_time_s=4.0)
    simulation = simulate(Scenario(motion="rest", duration_s=400.0, imu=model))
    time_ns, accel, _ = readings(simulation)
    noise = accel - simulation.accel_errors.bias((time_ns - time_ns[0]) / 1e9)
    assert noise.std(axis=0) == pytest.approx(0.02 * np.sqrt(200), rel=0.02)
    assert noise.mean(axis=0) == pytest.approx([0, 0, 9.807], abs=0.005)
    changes = np.diff(simulation.gyro_errors.bias(np.arange(0, 400.0, 4.0)), axis=0)
    assert changes.std() == pytest.approx(1e-3, rel=0.15)


def test_mounting_scale_and_time_offset():
    model = ImuModel(
        perfect=True, mounting_rpy_deg=(90, 0, 0), accel_scale=(0, 0.1, 0), time_offset_s=0.25
    )
    scenario = Scenario(motion="rest", duration_s=1.0, imu=model)
    time_ns, accel, _ = readings(simulate(scenario))
    assert time_ns[0] == scenario.start_ns + 250_000_000
    assert accel[0] == pytest.approx([0, 1.1 * 9.807, 0], abs=0.002)


def test_a_seed_repeats_and_another_differs():
    one, two = (simulate(Scenario(duration_s=5.0, seed=seed)) for seed in (1, 2))
    assert np.array_equal(readings(one)[1], readings(one)[1])
    assert not np.array_equal(readings(one)[1], readings(two)[1])
    assert abs(one.truth().columns["heading_deg"][0] - two.truth().columns["heading_deg"][0]) > 1


def test_following_a_truth_with_no_attitude_faces_along_it():
    truth = simulate(Scenario("land")).truth()
    names = ("lat_deg", "lon_deg", "height_m")
    sparse = Track(truth.time_ns[::10], {name: truth.columns[name][::10] for name in names})
    errors = errors_against(simulate_along(sparse, Scenario(duration_s=1e4)).truth(), truth)
    assert errors.coverage == 1 and errors.distance_m[:-30].max() < 0.02
    assert np.abs(errors.error["heading"][:-30]).max() < 0.5


@pytest.mark.slow
def test_memory_does_not_grow_with_the_streams():
    def peak_bytes(duration_s):
        scenario = Scenario(duration_s=duration_s, gnss=GnssModel(rate_hz=10.0, systems=("gps",)))
        simulation = simulate(scenario)
        next(simulation.epochs())
        tracemalloc.start()
        assert sum(1 for _ in simulation.imu()) and sum(1 for _ in simulation.epochs())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(220.0) < 1.2 * peak_bytes(105.0)


@pytest.mark.parametrize(
    "fields",
    [{"duration_s": float("nan")}, {"seed": -1}, {"profile": "land", "motion": "hover"}],
)
def test_impossible_scenarios_are_refused(fields):
    with pytest.raises(InputError):
        Scenario(**fields)
