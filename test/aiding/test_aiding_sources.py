from dataclasses import replace

import numpy as np
import pytest
from engine_runs import GNSS, IMU, POSITION, VELOCITY, drive, flight, outage, run, seconds

from gnss_ins_ukf.config.engine import FILTER_NAMES
from gnss_ins_ukf.solution import GnssMode, Phase

pytestmark = pytest.mark.slow


def totals(result):
    return {report.source: report.total_used for report in result.navigator.status().aiding}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", FILTER_NAMES)
def test_every_source_works_with_every_filter(name):
    simulation = drive(duration_s=40.0, wheel_scale=0.02)
    raw = [e for e in simulation.epochs() if e.time_ns < simulation.scenario.start_ns + 25e9]
    records = sorted([*raw, *simulation.fixes()], key=lambda record: record.time_ns)
    result = run(
        simulation,
        {"filter": name},
        gnss=[*simulation.navigation(), *records],
        wheel=simulation.wheel(),
    )
    used = totals(result)
    assert set(used) == {"ranges", "rest", "constraints", "wheel", "fix"}
    assert used["fix"] <= 3 * 13  # only once the raw observations have stopped
    assert result.horizontal_m[result.time_s > 5].max() < 3
    assert result.state("wheel.scale")[0] == pytest.approx(0.02, abs=0.005)


@pytest.mark.parametrize(
    "simulation",
    [
        flight(motion="hover", rest_s=0.0, duration_s=30.0),
        flight(motion="hover", rest_s=0.0, duration_s=30.0, turbulence=0.5),
        drive(motion="cruise", rest_s=0.0, duration_s=30.0),
        drive(motion="cruise", rest_s=0.0, duration_s=30.0, cruise_speed_mps=0.4),
        drive(
            motion="cruise",
            rest_s=0.0,
            duration_s=30.0,
            gnss=replace(GNSS, doppler=False, phase=False),
        ),
    ],
    ids=["hover", "calm hover", "cruise", "creep", "cruise without Doppler"],
)
def test_steady_motion_is_not_taken_for_rest(simulation):
    result = run(simulation, outages=[outage(15, 10)])
    # Until the gyro biases are known, the first seconds of a calm hover can pass for rest.
    assert all(
        seconds(r.time_ns) < 3 for r in result.navigator.status().aiding if r.source == "rest"
    )


def test_rest_holds_position_through_an_outage():
    simulation, gap = flight(motion="rest", duration_s=40.0), [outage(10, 40)]
    held, free = (run(simulation, {"aiding.zupt": on}, outages=gap) for on in (True, False))
    assert np.ptp(held.errors[POSITION, held.time_s > 10], axis=1).max() < 0.3
    assert free.horizontal_m[-1] > 3


def test_constraints_learn_the_mounting_and_cut_the_drift():
    simulation = drive(duration_s=150.0, imu=replace(IMU, mounting_rpy_deg=(0, 4, -3)))
    gap = [outage(100, 50)]
    aided, free = (run(simulation, {"aiding.nhc": on}, outages=gap) for on in (True, False))
    assert np.degrees(aided.state("mounting.yaw")[0]) == pytest.approx(3, abs=0.5)
    assert np.degrees(aided.state("mounting.pitch")[0]) == pytest.approx(4, abs=0.5)
    assert (
        aided.sd[VELOCITY].max(axis=0)[1000:].max()
        < 0.7 * free.sd[VELOCITY].max(axis=0)[1000:].max()
    )
    assert aided.sigmas[POSITION].max() < 4


def test_carrier_phase_steadies_the_track_despite_slips():
    gnss = replace(GNSS, rate_hz=2.0, doppler=False, slips_per_hour=60.0)
    simulation = flight(gnss=gnss, duration_s=40.0)
    with_phase, without = (run(simulation, {"aiding.tdcp": on}) for on in (True, False))
    late = with_phase.time_s > 25
    assert rms(with_phase.errors[VELOCITY, late]) < 0.25 * rms(without.errors[VELOCITY, late])
    assert np.ptp(with_phase.errors[:2, late], axis=1).max() < 0.3


def test_position_fixes_alone_start_and_navigate():
    simulation = flight()
    result = run(simulation, gnss=list(simulation.fixes()))
    assert result["phase"][-1] == Phase.NAVIGATION
    assert result.navigator.status().gnss_mode == GnssMode.FIX
    assert result.sigmas[POSITION].max() < 4


def test_online_calibration():
    imu = replace(IMU, time_offset_s=0.12, accel_scale=(0, 0, 0), gyro_scale=(0, 0, 0.02))
    simulation = flight(
        duration_s=150.0, imu=imu, gnss=replace(GNSS, rate_hz=2.0, lever_arm_m=(0.6, -0.4, 0.3))
    )
    settings = {
        "gnss.lever_arm": [0, 0, 0],
        "estimate.lever_arm": True,
        "estimate.scale_factors": True,
    }
    result = run(simulation, settings)
    for name, true, tolerance in (
        ("time_offset", 0.12, 0.01), ("lever_arm.x", 0.6, 0.05),
        ("lever_arm.y", -0.4, 0.05), ("gyro_scale.z", 0.02, 0.005),
    ):  # fmt: skip
        assert result.state(name)[0] == pytest.approx(true, abs=tolerance)


def test_fewer_than_four_satellites_still_help():
    simulation = flight(duration_s=90.0)
    results = [run(simulation, outages=[outage(40, 60, keep)]) for keep in (0, 1, 2, 3)]
    assert [result["satellites_used"][-1] for result in results] == [0, 1, 2, 3]
    spread = [np.linalg.norm(result.sd[POSITION, -1]) for result in results]
    assert spread == sorted(spread, reverse=True)
    assert spread[3] < 0.1 * spread[0]
    assert all(result.sigmas[POSITION].max() < 4 for result in results)


@pytest.mark.parametrize("in_epochs", [False, True])
def test_a_pseudolite_stands_in_for_the_fourth_satellite(in_epochs):
    gnss = replace(
        GNSS,
        phase=False,
        pseudolites_enu_m=((0.0, 3000.0, 20.0),),
        pseudolite_positions_in_epochs=in_epochs,
    )
    result = run(flight(gnss=gnss, duration_s=70.0), outages=[outage(30, 60, 3)])
    assert result["satellites_used"][-1] == 4
    assert result.horizontal_m[result.time_s > 30].max() < 5


def test_differencing_equals_a_clock_that_is_free():
    simulation = flight(gnss=replace(GNSS, clock_jumps_s=(20.0,)), duration_s=30.0)
    differenced = run(simulation, {"gnss.differencing": True})
    free = run(simulation, {"gnss.clock_bias_noise": 300, "gnss.clock_drift_noise": 30})
    assert differenced.errors[:6, -1] == pytest.approx(free.errors[:6, -1], abs=0.05)
    assert differenced.sd[:6, -1] == pytest.approx(free.sd[:6, -1], rel=0.05)


def test_all_five_systems_with_offsets_between_them():
    systems = ("gps", "galileo", "beidou", "qzss", "glonass")
    gnss = replace(GNSS, systems=systems, max_satellites=None, system_bias_sd_m=100.0)
    result = run(flight(gnss=gnss, origin=(35.0, 139.0, 40.0), duration_s=10.0))
    status = result.navigator.status()
    assert {report.satellite // 1000 for report in status.satellites if not report.verdict} == {
        1,
        2,
        3,
        4,
        5,
    }
    assert sum(name.startswith("clock_offset") for name in status.state_names) == 3
    assert result.horizontal_m[-1] < 2
