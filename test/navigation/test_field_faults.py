"""What goes wrong on real robots, on simulated data, with the right behaviour for each."""

from dataclasses import replace

import numpy as np
import pytest
from engine_runs import (
    GNSS,
    HEADING,
    IMU,
    POSITION,
    START_NS,
    config_for,
    drive,
    edited_gnss,
    feed_live,
    flight,
    imu_rows,
    outage,
    run,
    seconds,
    whole_imu,
)  # fmt: skip

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, from_week
from gnss_ins_ukf.navigation.merging import WheelFeed
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.records import WheelSpeeds
from gnss_ins_ukf.solution import Health, Phase, Verdict


@pytest.fixture(scope="module")
def simulation():
    return flight(duration_s=40.0)


@pytest.fixture(scope="module")
def clean(simulation):
    return run(simulation)


@pytest.fixture
def imu(simulation):
    return whole_imu(simulation)


def keys(navigator):
    return {problem.key for problem in navigator.status().problems}


def test_it_says_what_it_waits_for(simulation, imu):
    navigator, epochs = Navigator(config_for(simulation)), list(simulation.epochs())
    assert keys(navigator) == {"no_imu", "no_gnss"}
    navigator.add(epochs[1])
    assert keys(navigator) == {"no_imu", "no_ephemeris"}
    navigator.add(imu_rows(imu, slice(160)))
    assert keys(navigator) == {"no_ephemeris"}
    assert navigator.solution() is None
    for record in *simulation.navigation(), epochs[3]:
        navigator.add(record)
    assert keys(navigator) == {"aligning"}


@pytest.mark.slow
def test_offline_runs_that_cannot_start_name_the_cause(simulation, imu):
    with pytest.raises(InputError, match="never got ephemerides"):
        run(simulation, gnss=list(simulation.epochs()))
    with pytest.raises(InputError, match=r"do not overlap.*3600\.0 s ahead"):
        run(simulation, imu=replace(imu, time_ns=imu.time_ns + 3600 * SECOND_NS))
    with pytest.raises(InputError, match="never got a first fix: 3 satellites"):
        run(flight(duration_s=5.0, gnss=replace(GNSS, max_satellites=3)))


@pytest.mark.slow
def test_a_short_silence_is_bridged_with_a_wider_covariance(simulation, imu, clean):
    silent = (seconds(imu.time_ns) > 25.05) & (seconds(imu.time_ns) < 25.9)
    result = run(simulation, imu=imu_rows(imu, ~silent))
    at_the_end = np.searchsorted(result.time_s, 25.9)
    assert result.sd[3, at_the_end] > 10 * clean.sd[3, at_the_end]
    assert result.sigmas[:, result.time_s > 25].max() < 4
    assert not result["reset_count"].any()


@pytest.mark.slow
def test_a_long_silence_aligns_again(simulation, imu):
    silent = (seconds(imu.time_ns) > 22) & (seconds(imu.time_ns) < 28)
    result = run(simulation, imu=imu_rows(imu, ~silent))
    assert not np.any((result.time_s > 22.1) & (result.time_s < 28))
    assert (result["reset_count"][-1], result["phase"][-1]) == (1, Phase.NAVIGATION)
    assert result.horizontal_m[result.time_s > 30].max() < 3


@pytest.mark.slow
def test_a_looping_bag_starts_again_cleanly(simulation):
    navigator = Navigator(config_for(simulation))
    first, second = (feed_live(navigator, simulation, until_s=22) for _ in range(2))
    assert (first.reset_count, second.reset_count) == (0, 1)
    assert second.position_ecef_m == pytest.approx(first.position_ecef_m, abs=0.3)


def test_bad_stamps_and_values_are_dropped_or_reordered_and_counted(simulation, imu, clean):
    rows = np.insert(np.arange(len(imu.time_ns)), [1200, 1300, 1400], [1199, 1300, 1400])
    rows[[1500, 1501]] = rows[[1501, 1500]]
    damaged = imu_rows(imu, rows)
    damaged.time_ns[1301], damaged.time_ns[1402] = 0, START_NS + 10**15
    damaged.accel_mps2[1600, 1], damaged.gyro_radps[1610, 2] = np.nan, np.inf
    result = run(simulation, imu=damaged)
    counters = result.navigator.status().counters
    assert (counters["imu_bad_stamps"], counters["imu_reordered"], counters["imu_not_finite"]) == (
        3,
        1,
        2,
    )
    assert np.abs(result.errors[POSITION] - clean.errors[POSITION]).max() < 0.02


@pytest.mark.slow
def test_saturation_is_distrusted(simulation, imu):
    imu.accel_mps2[1260:1263, 0], imu.gyro_radps[1400, 1] = 157.0, -35.0
    result = run(simulation, imu=imu)
    assert result.navigator.status().counters["imu_saturated"] == 4
    assert result.sigmas[:, result.time_s > 25].max() < 4
    assert not result["reset_count"].any()


@pytest.mark.slow
@pytest.mark.parametrize("delay_s", [0.3, 1.0])
def test_late_gnss_gives_the_on_time_estimate(simulation, imu, delay_s):
    imu, solutions = imu_rows(imu, seconds(imu.time_ns) < 22.9), []
    for delay in 0.0, delay_s:
        navigator = Navigator(config_for(simulation))
        feed_live(navigator, simulation, delay, imu=imu)
        navigator.add(list(simulation.epochs())[22])  # still on its way at the longer delay
        solutions.append(navigator.solution())
    on_time, late = solutions
    assert navigator.status().counters["gnss_replayed"] > 15
    assert late.position_ecef_m == pytest.approx(on_time.position_ecef_m, abs=1e-6)
    assert late.covariance_ecef == pytest.approx(on_time.covariance_ecef, abs=1e-9)


@pytest.mark.slow
def test_gnss_later_than_the_history_is_named(simulation):
    navigator = Navigator(config_for(simulation))
    assert feed_live(navigator, simulation, delay_s=3.0, until_s=8).gnss_age_s > 7
    assert "3.1 s behind the IMU" in "".join(p.text for p in navigator.status().problems)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offset_s", "words"),
    [(-18.0, "18.0 s behind GPS time, so it seems to be UTC"), (3.0, "3.0 s ahead")],
)
def test_an_imu_clock_that_is_seconds_off_is_named(offset_s, words, caplog):
    simulation = flight(duration_s=130.0, imu=replace(IMU, time_offset_s=offset_s))
    result = run(simulation)
    assert np.median(result.horizontal_m) < 20
    assert result["health"][-1] == Health.FAILED
    assert words in caplog.text
    assert f"set imu.time_offset to {offset_s}" in caplog.text
    assert not run(simulation, {"imu.time_offset": offset_s})["reset_count"].any()


@pytest.mark.slow
def test_wrong_units_name_the_setting(simulation, imu):
    with pytest.raises(InputError, match="set imu.accel_unit to g"):
        run(simulation, imu=replace(imu, accel_mps2=imu.accel_mps2 / 9.80665))
    with pytest.raises(InputError, match="set imu.gyro_unit to deg/s"):
        run(simulation, imu=replace(imu, gyro_radps=np.degrees(imu.gyro_radps)))


@pytest.mark.slow
def test_a_z_down_imu_is_named_and_its_setting_mends_it(simulation, imu, clean, caplog):
    flipped = replace(
        imu, accel_mps2=imu.accel_mps2 * [1, -1, -1], gyro_radps=imu.gyro_radps * [1, -1, -1]
    )
    run(simulation, imu=flipped)
    assert "set imu.mounting_rpy to [180, 0, 0]" in caplog.text
    mended = run(simulation, {"imu.mounting_rpy": [180, 0, 0]}, imu=flipped)
    assert np.abs(mended.errors - clean.errors)[:, -100:].max() < 1e-3


@pytest.mark.slow
def test_a_receiver_clock_jump_leaves_the_position_alone(clean):
    result = run(flight(duration_s=40.0, gnss=replace(GNSS, clock_jumps_s=(25.0,))))
    assert abs(result["clock_bias"][-1] - clean["clock_bias"][-1]) == pytest.approx(299_792, abs=10)
    assert np.abs(result.errors[POSITION] - clean.errors[POSITION]).max() < 0.2
    assert not result["reset_count"].any()


@pytest.mark.slow
def test_a_week_rollover():
    result = run(flight(duration_s=30.0, start_ns=from_week(2300, 604_780.0)))
    assert np.all(np.diff(result.track.time_ns) == SECOND_NS // 10)
    assert result.horizontal_m[-100:].max() < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"rate_hz": 5},
        {"rate_hz": 20},
        {"doppler": False, "phase": False},
        {"rate_hz": 5, "doppler": False, "phase": False},
    ],
)
def test_any_gnss_rate_and_no_doppler_need_no_setting(changes):
    result = run(drive(gnss=replace(GNSS, **changes), duration_s=40.0))
    assert result["health"][-1] == Health.OK
    assert result.horizontal_m[-100:].max() < 3


@pytest.mark.slow
def test_gnss_every_thirty_seconds():
    result = run(drive(gnss=replace(GNSS, rate_hz=1 / 30), duration_s=250.0))
    assert result.time_s[0] < 1
    assert result["phase"][-1] == Phase.NAVIGATION
    assert np.mean(result.sigmas[POSITION] < 3) > 0.9


def test_a_reflection_and_a_slip_are_rejected_and_shown(simulation, clean):
    satellites = np.unique(list(simulation.epochs())[-1].satellite)

    def spoil(epoch, time_s):
        return {
            "pseudorange_m": epoch.pseudorange_m
            + 40.0 * (epoch.satellite == satellites[0]) * (time_s > 20),
            "phase_cycles": epoch.phase_cycles
            + 3.0 * (epoch.satellite == satellites[1]) * (time_s > 38.5),
        }

    imu = whole_imu(simulation)
    result = run(
        simulation,
        imu=imu_rows(imu, seconds(imu.time_ns) < 39.5),
        gnss=edited_gnss(simulation, spoil),
    )
    reports = result.navigator.status().satellites
    assert [r.satellite for r in reports if r.verdict == Verdict.REJECTED] == [satellites[0]]
    assert [r.satellite for r in reports if r.cycle_slip] == [satellites[1]]
    assert result.errors[POSITION, 380] == pytest.approx(clean.errors[POSITION, 380], abs=0.3)


@pytest.mark.slow
def test_satellites_are_accepted_at_once_after_a_long_outage():
    result = run(flight(duration_s=225.0), outages=[outage(30, 180)])
    assert result["health"][np.searchsorted(result.time_s, 209)] == Health.FAILED
    assert result.horizontal_m[result.time_s > 213].max() < 5


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["accel_mps2", "gyro_radps"])
def test_divergence_is_detected_and_mended(simulation, imu, fault):
    axis, size = (2, 3.0) if fault == "gyro_radps" else (0, 20.0)
    getattr(imu, fault)[1100:1150, axis] += size * np.hanning(50)
    result = run(simulation, imu=imu)
    assert result["reset_count"][-1] in ((1, 2) if fault == "gyro_radps" else (0, 1))
    assert result.sigmas[:, -50:].max() < 4
    assert result.horizontal_m[-1] < 3
    assert result.sigmas[HEADING, -1] < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "origin", [(-45.0, 179.9995, 0.0), (88.0, -30.0, 2000.0), (0.0, 0.0, -100.0)]
)
def test_anywhere_on_earth(origin):
    result = run(flight(origin=origin, duration_s=30.0))
    assert result.horizontal_m[-1] < 3
    assert abs(result.errors[HEADING, -1]) < 3


def test_reset_and_set_pose_raise_the_counter(simulation):
    navigator = Navigator(config_for(simulation))
    before = feed_live(navigator, simulation, until_s=6.5)
    position = before.position_ecef_m + [5.0, 0.0, 0.0]
    assert navigator.set_pose(position, before.ecef_from_body, np.zeros((6, 6)))
    after = navigator.solution()
    assert after.position_ecef_m == pytest.approx(position, abs=0.01)
    assert np.trace(after.covariance_ecef[6:, 6:]) < 0.01
    navigator.reset()
    assert navigator.solution() is None
    assert (after.reset_count, navigator.status().reset_count) == (1, 2)


@pytest.mark.slow
def test_the_solution_is_causal(simulation, imu, clean):
    def spoil(epoch, time_s):
        return {
            "pseudorange_m": epoch.pseudorange_m + np.arange(len(epoch.signal)) * (time_s > 15.5)
        }

    imu.accel_mps2[seconds(imu.time_ns) > 15.5] += 1.0
    result, earlier = (
        run(simulation, imu=imu, gnss=edited_gnss(simulation, spoil)),
        clean.time_s < 15.45,
    )
    for name, column in clean.track.columns.items():
        assert result[name][: earlier.sum()] == pytest.approx(column[earlier], abs=1e-9)


@pytest.mark.slow
def test_one_misdated_epoch_does_not_hold_back_the_rest(simulation, caplog):
    def misdate(epoch, time_s):
        return {"time_ns": epoch.time_ns + 10**16} if time_s == 5 else None

    assert run(simulation, gnss=edited_gnss(simulation, misdate))["gnss_age"][-1] < 1.5
    assert "1 GNSS epochs had a wrong date" in caplog.text


def test_wheel_speeds_are_fed_in_step_however_they_are_cut():
    time_ns = np.arange(1, 101) * SECOND_NS
    time_ns[49] *= 1000
    feed = WheelFeed(WheelSpeeds(part, part * 1.0) for part in np.split(time_ns, [50, 60]))
    counts = [sum(len(b.time_ns) for b in feed.until(end_s * SECOND_NS)) for end_s in (10, 70, 200)]
    assert counts == [10, 60, 30]


@pytest.mark.slow
def test_a_few_misdated_imu_samples_do_not_use_up_the_gnss(simulation, imu):
    imu.time_ns[1000:1003] += 3600 * SECOND_NS
    assert run(simulation, imu=imu).horizontal_m[-1] < 3


@pytest.mark.slow
def test_a_flip_and_a_driver_that_starts_with_zeros_are_not_wrong_units(simulation, imu):
    imu.accel_mps2[:50] = 0.0
    imu.gyro_radps[1450:1475, 2] += 4 * np.pi
    assert run(simulation, imu=imu).horizontal_m[-1] < 3


@pytest.mark.slow
def test_fixes_serve_while_raw_satellites_are_too_few():
    simulation = flight(gnss=replace(GNSS, max_satellites=1), duration_s=30.0)
    records = sorted([*simulation.epochs(), *simulation.fixes()], key=lambda r: r.time_ns)
    assert run(simulation, gnss=[*simulation.navigation(), *records]).horizontal_m[-1] < 4


@pytest.mark.slow
def test_a_given_heading_is_dropped_after_a_turn():
    simulation = drive(heading_deg=30.0, duration_s=75.0)
    late = [epoch for epoch in simulation.epochs() if seconds(epoch.time_ns) > 60]
    result = run(simulation, {"alignment.heading": [30]}, gnss=[*simulation.navigation(), *late])
    assert result.sigmas[HEADING].max() < 4


@pytest.mark.slow
def test_a_relapse_aligns_afresh():
    simulation = flight(duration_s=70.0)
    imu = whole_imu(simulation)
    time_s = seconds(imu.time_ns)
    for shock_s in 25, 40:
        imu.accel_mps2[(time_s > shock_s) & (time_s < shock_s + 4), 0] += 8.0
    result = run(simulation, imu=imu)
    assert result["phase"][result.time_s < 25][-1] == Phase.NAVIGATION
    assert result["phase"][result.time_s > 25].min() < Phase.NAVIGATION
    assert result["reset_count"][-1] >= 2 and result.horizontal_m[-1] < 4
