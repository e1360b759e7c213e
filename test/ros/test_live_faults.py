"""Faults from the field, on the running node. The flights are simulated."""

import dataclasses
import math
import random

import numpy as np
import pytest
from engine_runs import imu_rows, run, whole_imu
from imu_data import on_arrival
from live import (
    Watch,
    assert_sound,
    counters,
    distances_m,
    events_of,
    make,
    offline,
    restamp,
    settings_of,
)

from gnss_ins_ukf.formats.messages.common import IMU_TYPE, bytes_message, stamp_of, wheel_message
from gnss_ins_ukf.formats.messages.gnss import EPHEMERIDES_TYPE, OBSERVATIONS_TYPE
from gnss_ins_ukf.formats.messages.timeline import (
    EPHEMERIS_TOPIC,
    FIX_TOPIC,
    IMU_TOPIC,
    OBSERVATIONS_TOPIC,
    RAW_TOPIC,
    WHEEL_TOPIC,
    Event,
)
from gnss_ins_ukf.geodesy.gps_time import to_unix
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate
from gnss_ins_ukf.sim.faults import fixes_latched

S = 10**9
SCENARIO = Scenario(duration_s=40, rest_s=8, imu=ImuModel(rate_hz=50))
START_NS = to_unix(SCENARIO.start_ns)


@pytest.fixture(scope="module")
def flight():
    return simulate(SCENARIO)


def between(events, start_s, end_s, topic=None):
    span = range(START_NS + round(start_s * S), START_NS + round(end_s * S))
    return [event for event in events if event.stamp_ns in span and topic in (None, event.topic)]


def final_error_m(track, flight):
    return distances_m(track, flight.truth(track.time_ns))[-1]


def test_it_says_what_it_awaits_and_hears_best_effort_publishers(ros, start_node, flight):
    from gnss_ins_ukf.ros.messages import BEST_EFFORT

    node, watch, events = start_node(stand_ins=False), Watch(ros), events_of(flight)
    odometry = ros.collect("nav_msgs/msg/Odometry", "odometry/filtered")
    types = {
        IMU_TOPIC: IMU_TYPE,
        OBSERVATIONS_TOPIC: OBSERVATIONS_TYPE,
        EPHEMERIS_TOPIC: EPHEMERIDES_TYPE,
    }
    publishers = {topic: ros.publisher(name, topic, BEST_EFFORT) for topic, name in types.items()}

    def send(chosen):
        for event in chosen:
            publishers[event.topic].publish(event.message)
            ros.spin(0.001)

    def awaits(*keys):
        return lambda status: {problem.key for problem in status.problems} == set(keys)

    watch.until(awaits("no_imu", "no_gnss"))
    entry = ros.wait_for(lambda: watch.diagnostics)[-1].status[0]
    assert entry.level == entry.WARN and "/imu/data_raw" in entry.message
    send(between(events, 0, 1, OBSERVATIONS_TOPIC))
    watch.until(awaits("no_imu"))
    send(event for event in between(events, 1, 5) if event.topic != EPHEMERIS_TOPIC)
    assert "navigation file" in watch.problem("no_ephemeris") and not odometry
    send(event for event in events if event.topic == EPHEMERIS_TOPIC)
    send(between(events, 5, 7))
    ros.wait_for(lambda: odometry, "odometry")
    assert "no output" in watch.problem("imu_silent")
    assert watch.statuses[-1].health == watch.statuses[-1].HEALTH_FAILED
    assert node.stop() == 0


def test_ephemerides_latched_before_the_start_and_gnss_a_second_late(ros, start_node, flight):
    events = events_of(flight)
    from gnss_ins_ukf.ros.messages import LATCHED

    (snapshot,) = (event.message for event in events if event.topic == EPHEMERIS_TOPIC)
    ros.node.create_publisher(type(snapshot), EPHEMERIS_TOPIC, LATCHED).publish(snapshot)
    start_node(settings_of(flight, frequency=50))
    watch = Watch(ros)
    # The link recovers for the last three seconds, by when the estimate must be the on-time one.
    late = [
        event._replace(stamp_ns=max(event.stamp_ns, min(event.stamp_ns + S, START_NS + 37 * S)))
        if event.topic == OBSERVATIONS_TOPIC
        else event
        for event in events
        if event.topic != EPHEMERIS_TOPIC
    ]
    track = watch.track(ros.play(sorted(late, key=lambda event: event.stamp_ns)))
    assert counters(watch.statuses[-1])["gnss_replayed"] > 50
    assert np.median(distances_m(track, offline(flight))[-20:]) < 0.002


def test_a_stalled_process_loses_nothing_and_keeps_the_order(ros, start_node, flight):
    node, watch = start_node(settings_of(flight)), Watch(ros)
    events = events_of(flight)
    odometry = ros.play(between(events, -1, 15))
    with node.frozen():
        for event in between(events, 15, 20):
            ros.player.advertise(event.topic, type(event.message)).publish(event.message)
    odometry += ros.play(between(events, 20, 41))
    assert np.median(distances_m(watch.track(odometry), offline(flight))[-50:]) < 0.01
    assert not {"imu_gaps", "gnss_too_late"} & set(watch.statuses[-1].counter_names)


def spoil(events):
    chance = random.Random(0)
    for index, event in enumerate(events):
        message, fault = event.message, chance.randrange(400 if event.topic == IMU_TOPIC else 30)
        if event.topic == IMU_TOPIC and index > 100:
            if fault == 0:
                message.linear_acceleration.x = math.nan
            elif fault == 1:
                message.angular_velocity.z = -math.inf
            elif fault == 2:
                message.linear_acceleration_covariance[0] = -1
            elif fault in (3, 4, 5):
                restamp(event, (-stamp_of(message), -S // 10, 1000 * S)[fault - 3])
            elif fault == 6:
                yield event
            elif fault == 7:
                yield Event(event.stamp_ns, RAW_TOPIC, bytes_message(make, chance.randbytes(900)))
                yield Event(event.stamp_ns, WHEEL_TOPIC, wheel_message(make, 0, math.nan))
        elif event.topic == OBSERVATIONS_TOPIC:
            if fault == 0:
                message.pseudorange.pop()
            elif fault == 1:
                message.gps_tow = math.nan
            elif fault == 2:
                message.pseudorange[0], message.doppler[2], message.cn0[4] = math.inf, 1e30, -1e30
            elif fault == 3:
                yield event._replace(message=type(message)(gps_week=2300, gps_tow=5.0))
        yield event


def test_bad_messages_are_dropped_and_counted(ros, start_node, flight):
    node, watch = start_node(settings_of(flight)), Watch(ros)
    odometry = ros.play(spoil(events_of(flight)))
    assert_sound(odometry)
    assert final_error_m(watch.track(odometry), flight) < 5
    counts = counters(watch.statuses[-1])
    for key in [
        "bad_messages",
        "imu_incomplete",
        "imu_zero_stamps",
        "imu_stray_stamps",
        "imu_not_finite",
    ]:
        assert counts[key] > 0
    assert "internal_errors" not in counts and "clock_steps" not in counts
    assert watch.statuses[-1].phase == watch.statuses[-1].PHASE_NAVIGATION
    assert node.stop() == 0 and node.log().count("[WARN]") < 20


def test_silences_and_a_bag_that_loops(ros, start_node, flight):
    start_node(settings_of(flight, use_sim_time=True))
    watch, events = Watch(ros), events_of(flight)
    bridged = ros.play(between(events, -1, 20) + between(events, 21, 24), publish_clock=True)
    resets = watch.until(lambda status: status.gps_week).reset_count
    assert abs(stamp_of(watch.statuses[-1]) - (START_NS + 24 * S)) < S // 10
    gap = int(np.argmax(np.diff([stamp_of(message) for message in bridged])))
    assert bridged[gap + 1].pose.covariance[21] > 2 * bridged[gap].pose.covariance[21]

    realigned = ros.play(between(events, 30, 40))
    assert_sound(bridged + realigned)
    track = watch.track(bridged + realigned)
    assert distances_m(track, flight.truth(track.time_ns)).max() < 12
    assert watch.statuses[-1].reset_count > resets

    again = ros.play(events)
    again = again[int(np.argmin([stamp_of(message) for message in again])) :]
    assert_sound(again)
    assert stamp_of(again[0]) < START_NS + 3 * S
    assert np.median(distances_m(watch.track(again), offline(flight))) < 0.02


@pytest.mark.parametrize("clock", ["boot", "seconds_off"])
def test_other_clocks_are_followed(ros, start_node, flight, clock):
    start_node(settings_of(flight))
    watch, events, chance = Watch(ros), [], random.Random(0)
    shift_ns = 100 * S - START_NS if clock == "boot" else 5 * S
    for event in events_of(flight):
        delay_ns = 0
        if event.topic == IMU_TOPIC:
            restamp(event, shift_ns)
        elif clock == "boot":  # The driver stamps on arrival.
            delay_ns = round((0.04 + chance.expovariate(100)) * S)
            restamp(event, shift_ns + delay_ns)
        events.append(event._replace(stamp_ns=event.stamp_ns + shift_ns + delay_ns))
    odometry = ros.play(sorted(events, key=lambda event: event.stamp_ns))
    assert_sound(odometry)
    assert abs(stamp_of(odometry[-1]) - events[-1].stamp_ns) < S // 2
    track = watch.track(odometry)
    track = dataclasses.replace(
        track, time_ns=track.time_ns - shift_ns + (clock == "boot") * 18 * S
    )
    assert final_error_m(track, flight) < final_error_m(offline(flight), flight) + 1
    if clock == "seconds_off":
        assert "+5.0" in watch.problem("clock_offset")


def test_accelerations_in_g_are_named_with_the_setting_that_mends_them(ros, start_node, flight):
    events = between(events_of(flight), -1, 8)
    for event in between(events, -1, 8, IMU_TOPIC):
        accel = event.message.linear_acceleration
        accel.x, accel.y, accel.z = accel.x / 9.80665, accel.y / 9.80665, accel.z / 9.80665
    node, watch = start_node(settings_of(flight)), Watch(ros)
    assert not ros.play(events)
    assert "imu.accel_unit" in watch.problem("imu_units")
    node.stop()
    ros.forget_player()
    start_node(settings_of(flight, **{"imu.accel_unit": "g"}))
    assert final_error_m(watch.track(ros.play(events)), flight) < 8


def test_imu_stamps_in_bursts_are_evened_out(ros, start_node, flight):
    events = between(events_of(flight), -1, 14)
    samples = [index for index, event in enumerate(events) if event.topic == IMU_TOPIC]
    stamps_ns = on_arrival(np.array([events[index].stamp_ns for index in samples]), [5], 0, 1.0)
    for index, stamp_ns in zip(samples, stamps_ns.tolist(), strict=True):
        restamp(events[index], stamp_ns - events[index].stamp_ns)
        events[index] = events[index]._replace(stamp_ns=stamp_ns)
    start_node(settings_of(flight, frequency=50))
    watch = Watch(ros)
    odometry = ros.play(sorted(events, key=lambda event: event.stamp_ns))
    assert_sound(odometry)
    assert np.median(np.diff([stamp_of(m) for m in odometry])) == pytest.approx(S / 50, rel=0.01)
    imu = imu_rows(whole_imu(flight), slice(len(samples)))
    imu.time_ns[:] = stamps_ns - START_NS + SCENARIO.start_ns
    from_files = run(flight, {"output_rate": 50.0}, imu).track
    assert np.median(distances_m(watch.track(odometry), from_files)[-100:]) < 0.005
    status = watch.until(lambda status: counters(status).get("imu_evened") == len(samples) - 20)
    problems = {problem.key: problem.health for problem in status.problems}
    assert problems["imu_bursts"] == status.HEALTH_OK
    assert not {"imu_gaps", "imu_bad_stamps"} & {*problems, *counters(status)}


def test_fixes_alone_are_enough(ros, start_node, flight):
    start_node(settings_of(flight))
    watch = Watch(ros)
    track = watch.track(ros.play(events_of(flight, flight.fixes())))
    assert watch.statuses[-1].gnss_mode == watch.statuses[-1].GNSS_FIX
    assert final_error_m(track, flight) < 8


def test_fixes_with_bad_stamps_and_repeats_do_not_mislead(ros, start_node):
    receiver = GnssModel(rate_hz=4.0, fix_class="rtk")
    car = simulate(dataclasses.replace(SCENARIO, profile="land", gnss=receiver))
    latch = SCENARIO.start_ns + 28 * S, SCENARIO.start_ns + 32 * S
    events = events_of(car, fixes_latched(car.fixes(), latch))
    jitter = np.random.default_rng(0)
    for number, event in enumerate(between(events, 2, 41, FIX_TOPIC)):
        restamp(event, int(jitter.integers(-S // 100, S // 100)) + S * (number % 5 == 4))
    start_node(settings_of(car))
    watch = Watch(ros)
    track = watch.track(ros.play(events))
    errors_m = distances_m(track, car.truth(track.time_ns))
    assert np.median(errors_m) < 0.15 and errors_m[len(errors_m) // 10 :].max() < 1.5
    assert "repeats" in watch.problem("fixes_repeated")
    status = watch.until(lambda status: counters(status).get("fixes_misdated", 0) > 25)
    assert status.reset_count == 0
