"""RTK on a simulated flight with a simulated base."""

import heapq
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from engine_runs import (
    config_for,
    drive,
    flight,
    imu_rows,
    outage,
    run,
    seconds,
    whole_imu,
)

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.config.engine import FILTER_NAMES, SYSTEM_NAMES
from gnss_ins_ukf.gnss.signals import signal_id
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.navigation.offline import OfflineRun
from gnss_ins_ukf.records import BaseObservations, BaseStation, ObservationEpoch
from gnss_ins_ukf.sim import BaseModel, GnssModel, ImuModel, Scenario, simulate
from gnss_ins_ukf.solution import FixType, GnssMode

pytestmark = pytest.mark.slow

GNSS = GnssModel(rate_hz=2.0, code_sd_m=0.3, multipath_sd_m=0.2)
BASE = BaseModel((2000.0, 0.0, 20.0))
STATED = {"rtk.base_position": []}  # so that the base's own word counts
FIXED, FLOAT = FixType.FIXED, FixType.FLOAT


@cache
def flown(gnss=GNSS, base=BASE, duration_s=30.0):
    return flight(gnss=gnss, base=base, duration_s=duration_s, heading_deg=40.0)


def solve(simulation=None, settings=None, edit=lambda record: record, **more):
    simulation = simulation or flown()
    records = [record for record in map(edit, simulation.gnss()) if record is not None]
    settings = {"alignment.heading": [40.0], **STATED, **(settings or {})}
    return run(simulation, settings, gnss=records, **more)


def during(result, start_s, end_s=np.inf):
    return (result.time_s >= start_s) & (result.time_s < end_s)


def assert_fixed(result, start_s=3.0, share=0.97):
    is_fixed = result["fix_type"] == FIXED
    assert is_fixed[during(result, start_s)].mean() >= share
    assert np.hypot(result.horizontal_m, result.errors[2] / 2)[is_fixed].max() < 0.1
    assert_honest(result)


def assert_honest(result):
    assert result.sigmas[:3].max() < 5.0 and np.mean(result.sigmas[:3] < 3.0) > 0.95


def problems(result):
    return {problem.key: problem.text for problem in result.navigator.problems()}


@pytest.mark.parametrize("name", FILTER_NAMES)
def test_every_filter_fixes_within_seconds(name):
    result = solve(flown(duration_s=20.0), {"filter": name})
    assert_fixed(result)
    status = result.navigator.status()
    assert (status.gnss_mode, status.fix_type) == (GnssMode.RTK, FIXED)
    assert status.ambiguity_ratio > 2 and 0 <= status.correction_age_s < 1.1
    assert {"fix_type", "correction_age", "ambiguity_ratio"} <= set(result.track.columns)
    assert 0 <= result["correction_age"][-1] < 1 and result["ambiguity_ratio"][-1] > 1


def test_fixing_leaves_the_filter_as_it_would_be_without():
    def on_one_band(fix):  # With further bands, a fix would let the filter skip some of their code.
        return solve(
            flown(replace(GNSS, dual_frequency=False, systems=SYSTEM_NAMES)), {"rtk.fix": fix}
        )

    fixed, floating = on_one_band(True), on_one_band(False)
    assert fixed["fix_type"][-1] == FIXED and set(floating["fix_type"]) == {FLOAT}
    with_fix, without = fixed.navigator.status(), floating.navigator.status()
    np.testing.assert_allclose(with_fix.state_values, without.state_values, atol=1e-6, rtol=0)
    np.testing.assert_allclose(with_fix.state_covariance, without.state_covariance, atol=1e-6)


def test_slips_at_both_ends_and_a_clock_jump_do_not_cost_the_fix():
    gnss = replace(GNSS, slips_per_hour=120.0, clock_jumps_s=(14.3,))
    assert_fixed(solve(flown(gnss, replace(BASE, slips_per_hour=120.0))))


def test_a_phase_that_is_half_a_cycle_off_is_left_out():
    def edit(record):
        if isinstance(record, ObservationEpoch):
            best = record.satellite == first.satellite[first.cn0_dbhz.argmax()]
            return replace(record, phase_cycles=record.phase_cycles + 0.5 * best)
        return record

    first = next(flown().epochs())
    assert_fixed(solve(edit=edit))


def test_a_wrong_fix_is_undone():
    """For the first seconds, code and phase alike tell of a place 2 m away."""
    elsewhere = {e.time_ns: e for e in flown(replace(GNSS, lever_arm_m=(0.0, 0.0, 2.0))).epochs()}

    def edit(record):
        is_early = isinstance(record, ObservationEpoch) and seconds(record.time_ns) < 5
        return elsewhere[record.time_ns] if is_early else record

    result = solve(edit=edit)
    early, late = during(result, 2, 5), during(result, 20)
    assert set(result["fix_type"][early]) == {FIXED} and np.abs(result.errors[2][early]).min() > 1.9
    assert set(result["fix_type"][late]) == {FIXED} and np.abs(result.errors[:3, late]).max() < 0.1


def test_the_fix_returns_with_the_satellites():
    result = solve(outages=[outage(12.0, 10.0)])
    assert set(result["fix_type"][during(result, 14.5, 22)]) == {FixType.DEAD_RECKONING}
    assert_fixed(result, 22.6)


def test_ended_arcs_hold_centimetres_under_three_satellites():
    result = solve(outages=[outage(15.0, 4.0, 3)])
    assert set(result["fix_type"][during(result, 15.6, 19)]) == {FLOAT}
    assert result.horizontal_m[during(result, 15, 16.5)].max() < 0.08
    assert_fixed(result, 20.0)


def test_a_rover_with_no_phase_is_differential():
    simulation = flown(replace(GNSS, phase=False, lasting_sd_m=3.0))
    result, alone = solve(simulation), solve(simulation, {"gnss.mode": "code"})
    assert set(result["fix_type"]) == {FixType.DIFFERENTIAL}
    assert set(alone["fix_type"]) == {FixType.STANDALONE}
    assert result.horizontal_m.mean() < min(0.5, alone.horizontal_m.mean() / 3)
    assert_honest(result)


def test_the_frame_of_a_misplaced_base_is_kept_while_it_is_silent():
    shift_m = np.array([9.0, -8.0, 5.0])

    def edit(record):
        if isinstance(record, BaseStation):
            return replace(record, position_ecef_m=tuple(record.position_ecef_m + shift_m))
        is_lost = isinstance(record, BaseObservations) and 10 < seconds(record.time_ns) < 40
        return None if is_lost else record

    result = solve(flown(duration_s=46.0), {"rtk.max_age": 3.0}, edit)
    alone, last = during(result, 14, 40), during(result, 42)
    assert set(result["fix_type"][alone]) == {FixType.STANDALONE} and result["health"][alone].all()
    assert set(result["fix_type"][last]) == {FIXED} and not result["reset_count"].any()
    frame_m = result.errors[:3, last].mean(axis=1, keepdims=True)
    assert np.linalg.norm(frame_m) == pytest.approx(np.linalg.norm(shift_m), abs=0.05)
    strayed_m = np.abs(result.errors[:3, alone] - frame_m)
    assert strayed_m.max() < 1.5 and (strayed_m < 3.5 * result.sd[:3, alone]).all()


def test_a_base_that_comes_late_is_named_and_then_used():
    def edit(record):
        return (
            None
            if isinstance(record, BaseObservations) and seconds(record.time_ns) < 15
            else record
        )

    assert "no_base" in problems(solve(flown(duration_s=10.0), edit=edit))
    result = solve(edit=edit)
    assert set(result["fix_type"][during(result, 0, 15)]) == {FixType.STANDALONE}
    assert result["reset_count"][-1] == 1
    assert_fixed(result, 18.0)


def test_a_base_that_speaks_every_30_s():
    result = solve(flown(base=replace(BASE, rate_hz=1 / 30), duration_s=90.0))
    assert set(result["fix_type"]) <= {FIXED, FLOAT}
    assert_fixed(result, 31.0, share=0.7)


def test_a_base_30_km_away_gives_a_decimetre():
    gnss = replace(GNSS, rate_hz=1.0, systems=("gps", "galileo", "beidou"))
    result = solve(flown(gnss, replace(BASE, offset_enu_m=(0.0, 30e3, 300.0)), 90.0))
    assert result.horizontal_m[during(result, 60)].max() < 0.1
    assert_fixed(result, 60.0, share=0.01)


def test_a_base_that_tracks_other_signals_with_a_quarter_cycle_between_them():
    def edit(record):
        if not isinstance(record, BaseObservations):
            return record
        epoch = record.epoch
        is_civil = (epoch.signal == signal_id("2W")) & (epoch.satellite % 2 == 0)
        signal = np.where(is_civil, signal_id("2X"), epoch.signal)
        signal[signal == signal_id("5Q")] = signal_id("5X")
        phase_cycles = epoch.phase_cycles + 0.25 * is_civil
        return replace(record, epoch=replace(epoch, signal=signal, phase_cycles=phase_cycles))

    assert_fixed(solve(edit=edit))


def test_a_base_that_is_replaced_in_mid_run():
    first, second = flown(), flown(base=BaseModel((-500.0, 900.0, 0.0), station=7))
    records = [
        r for r in first.gnss() if not isinstance(r, BaseObservations) or seconds(r.time_ns) < 18
    ]
    later = [r for r in second.base() if isinstance(r, BaseStation) or seconds(r.time_ns) >= 14]
    merged = list(heapq.merge(later, records, key=lambda r: getattr(r, "time_ns", 0)))
    result = run(first, {"alignment.heading": [40.0], **STATED}, gnss=merged)
    assert (
        result["reset_count"][during(result, 0, 18)].max() == 0 and result["reset_count"][-1] == 1
    )
    assert_fixed(result, 21.0)


@pytest.mark.parametrize(
    ("position", "key", "words"),
    [
        (lambda _: None, "no_base_position", "1005"),
        (lambda _: (0.0, 0.0, 0.0), "no_base_position", "rtk.base_position"),
        (lambda _: (47.4, 8.5, 450.0), "base_position", "not on Earth"),
        (lambda p: (p[0], p[1] + 200.0, p[2]), "base_position", "m from its given position"),
        (lambda p: (p[0], -p[1], -p[2]), "base_position", "m from its given position"),
    ],
)
def test_a_missing_or_implausible_base_position_is_named_and_not_used(position, key, words):
    def edit(record):
        if isinstance(record, BaseStation):
            return replace(record, position_ecef_m=position(record.position_ecef_m))
        return record

    result = solve(flown(duration_s=10.0), edit=edit)
    assert words in problems(result)[key]
    assert set(result["fix_type"]) == {FixType.STANDALONE} and result.horizontal_m.max() < 5.0


def test_glonass_is_fixed_only_with_known_biases():
    gnss = replace(GNSS, systems=("glonass",), system_bias_sd_m=0.0)
    simulation = flown(gnss, replace(BASE, offset_enu_m=(100.0, 0.0, 0.0)), 40.0)
    assert set(solve(simulation)["fix_type"]) == {FLOAT}
    assert_fixed(solve(simulation, {"rtk.glonass_biases": [0, 0, 0, 0]}), 30.0, 0.9)


@pytest.mark.parametrize(("rover_late_s", "base_late_s"), [(0.1, 0.9), (0.7, 0.0)])
def test_late_records_give_the_solution_of_timely_ones(rover_late_s, base_late_s):
    simulation = flown(duration_s=12.0)
    imu = whole_imu(simulation)

    def last_solution(rover_s, base_s, samples):
        navigator = Navigator(config_for(simulation))
        blocks = [imu_rows(imu, slice(i, i + samples)) for i in range(0, len(imu.time_ns), samples)]
        arrivals = [(block.time_ns[-1], block) for block in blocks]
        for record in simulation.gnss():
            late_s = base_s if isinstance(record, BaseObservations) else rover_s
            arrivals.append((getattr(record, "time_ns", 0) + late_s * 1e9, record))
        for _, record in sorted(arrivals, key=lambda pair: pair[0]):
            navigator.add(record)
            solution = navigator.solution()
        return solution

    timely, late = last_solution(0.0, 0.0, 50), last_solution(rover_late_s, base_late_s, 5)
    assert late.fix_type == timely.fix_type == FIXED
    np.testing.assert_allclose(late.position_ecef_m, timely.position_ecef_m, atol=1e-7, rtol=0)


def test_a_car_holds_its_fix_in_a_street():
    gnss = replace(
        GNSS, systems=("gps", "galileo", "beidou"), street_depth=1.0, lever_arm_m=(0.3, 0, 1)
    )
    simulation = drive(gnss=gnss, base=BASE, duration_s=60.0)
    counts = [len(epoch.signal) for epoch in simulation.epochs()]
    assert min(counts) < 0.75 * max(counts)
    assert_fixed(run(simulation), 15.0, 0.8)


@pytest.mark.parametrize("seed", [127, pytest.param(144, marks=pytest.mark.exhaustive)])
def test_reflected_code_does_not_lead_to_a_first_fix_that_is_metres_off(seed):
    gnss = GnssModel(
        2.0, ("gps", "galileo", "beidou"), code_sd_m=0.3, phase_sd_m=0.002, slips_per_hour=10.0,
        multipath_sd_m=0.3, street_depth=2.0,
    )  # fmt: skip
    origin = 55.0 - 5 * (seed % 20), 31.0 * seed % 360 - 180, 100.0
    imu = ImuModel(50.0, accel_scale_sd=None, gyro_scale_sd=None)
    base = BaseModel((2400.0, 1800.0, 30.0), rate_hz=2.0, slips_per_hour=2.0)
    street = simulate(
        Scenario("land", 120.0, seed, 10.0, origin=origin, imu=imu, gnss=gnss, base=base)
    )
    settings = {"gnss.mode": "rtk", "rtk.base_position": street.settings()["rtk.base_position"]}
    track = OfflineRun(load_config("land", settings), street.imu(), street.gnss()).track()
    truth = street.truth(track.time_ns)
    north_m = (track.columns["lat_deg"] - truth.columns["lat_deg"]) * 111e3
    up_m = track.columns["height_m"] - truth.columns["height_m"]
    assert np.hypot(north_m, up_m)[track.columns["fix_type"] == FIXED].max() < 0.5


def test_further_bands_measure_an_ionosphere_that_the_model_misses():
    def edit(record):
        if not isinstance(record, ObservationEpoch):
            return record
        low = np.clip((49.0 - record.cn0_dbhz[::2].repeat(2)) / 13.0, 0.0, 1.0)
        obliquity = 1 / np.sqrt(1 - 0.9 * (1 - (1 - low) ** 4))
        delay_m = 4.0 * obliquity * (1575.42e6 / record.frequency_hz) ** 2
        return replace(record, pseudorange_m=record.pseudorange_m + delay_m)

    simulation = flown(replace(GNSS, lasting_sd_m=0.2, phase=False), None)
    heights_m = [
        abs(solve(simulation, {"aiding.bands": on}, edit).errors[2][-1]) for on in (True, False)
    ]
    assert heights_m[1] > 3.0 and heights_m[0] < heights_m[1] / 3
