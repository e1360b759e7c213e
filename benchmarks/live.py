"""The live node's CPU and latency in real time, beside a bare rclpy node with the same topics.

A simulated flight: IMU at 400 Hz, GNSS at 10 Hz with 30 satellites and about 0.1 s late, 50 Hz out.
For RTK the signals are dual-band, and a base sends at 1 Hz, about half a second late.
Latency runs from just before an IMU message is published until DDS delivers its odometry.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("ROS_DOMAIN_ID", "18")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

import numpy as np
import rclpy
from ament_index_python import get_package_prefix
from rclpy.serialization import serialize_message

from gnss_ins_ukf.config.engine import SYSTEM_NAMES
from gnss_ins_ukf.formats.messages import timeline as topics
from gnss_ins_ukf.formats.messages.base import BASE_TOPIC, BASE_TYPE
from gnss_ins_ukf.formats.messages.common import (
    BYTES_TYPE,
    FIX_TYPE,
    IMU_TYPE,
    ODOMETRY_TYPE,
    stamp_of,
)
from gnss_ins_ukf.formats.messages.gnss import EPHEMERIDES_TYPE, OBSERVATIONS_TYPE
from gnss_ins_ukf.formats.messages.status import STATUS_TYPE
from gnss_ins_ukf.formats.messages.transforms import TF_TYPE
from gnss_ins_ukf.navigation.phases import HEADING_KNOWN_RAD
from gnss_ins_ukf.ros.messages import BEST_EFFORT, LATCHED, RELIABLE, find_type, make
from gnss_ins_ukf.ros.spinning import spin, take_all
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate
from gnss_ins_ukf.sim.scenario import BaseModel

Event = tuple[int, int, str, bytes]

IMU_HZ, GNSS_HZ, OUTPUT_HZ, SATELLITES = 400, 10, 50, 30
GNSS_DELAY_NS = 90_000_000, 110_000_000  # drawn evenly, to meet the outputs at every phase
DELAYS_NS = {topics.OBSERVATIONS_TOPIC: GNSS_DELAY_NS, BASE_TOPIC: (400_000_000, 600_000_000)}
BARE_DURATION_S, RTK_DURATION_S = 60.0, 120.0
INPUTS = {
    topics.IMU_TOPIC: IMU_TYPE,
    topics.OBSERVATIONS_TOPIC: OBSERVATIONS_TYPE,
    topics.EPHEMERIS_TOPIC: EPHEMERIDES_TYPE,
    BASE_TOPIC: BASE_TYPE,
}


def run_bare_node(spinner: str) -> None:
    """Hear the same inputs and publish the same outputs, empty, computing nothing."""
    rclpy.init(args=[])
    node = rclpy.create_node("bare")
    odometry = node.create_publisher(find_type(ODOMETRY_TYPE), "odometry/filtered", 100)
    fix = node.create_publisher(find_type(FIX_TYPE), "gps/filtered", 100)
    tf = find_type(TF_TYPE) and node.create_publisher(find_type(TF_TYPE), "/tf", 100)
    count = 0

    def on_imu(message: Any) -> None:
        nonlocal count
        count += 1
        if count % (IMU_HZ // OUTPUT_HZ) == 0:
            odometry.publish(odometry.msg_type(header=message.header))
            os.sched_yield()  # as the navigator does
            if tf:
                tf.publish(tf.msg_type(transforms=[make("geometry_msgs/msg/TransformStamped")]))
            fix.publish(fix.msg_type(header=message.header))

    idle = {topics.RAW_TOPIC: BYTES_TYPE, topics.FIX_TOPIC: FIX_TYPE}
    for topic, name in {**idle, topics.WHEEL_TOPIC: ODOMETRY_TYPE, **INPUTS}.items():
        callback = on_imu if topic == topics.IMU_TOPIC else lambda _: None
        node.create_subscription(find_type(name), topic, callback, BEST_EFFORT)
    with contextlib.suppress(KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
        rclpy.spin(node) if spinner == "rclpy" else spin(node, lambda *_: None)


def schedule(duration_s: float, rtk: bool = False) -> list[Event]:
    """Return (when to send, stamp, topic, serialised message), in order."""
    gnss = GnssModel(rate_hz=GNSS_HZ, systems=SYSTEM_NAMES, max_satellites=SATELLITES)
    gnss = replace(gnss, phase=True, dual_frequency=True) if rtk else gnss
    rest_s = min(20.0, duration_s / 4)
    flight = simulate(
        Scenario(
            duration_s=duration_s,
            rest_s=rest_s,
            imu=ImuModel(rate_hz=IMU_HZ),
            gnss=gnss,
            base=BaseModel() if rtk else None,
        )
    )
    random = np.random.default_rng(0)

    def delay_ns(topic: str) -> int:
        return int(random.integers(*DELAYS_NS[topic])) if topic in DELAYS_NS else 0

    return sorted(
        (stamp + delay_ns(topic), stamp, topic, serialize_message(item))
        for stamp, topic, item in topics.timeline(make, flight.imu(), flight.gnss())
    )


def cpu_s(process: subprocess.Popen[bytes]) -> float:
    """Return the time that all of a process's threads have run."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def measure(command: list[str | Path], events: list[Event]) -> dict[str, Any]:
    node = rclpy.create_node("benchmark")
    publishers = {
        topic: node.create_publisher(
            find_type(name), topic, LATCHED if topic == topics.EPHEMERIS_TOPIC else RELIABLE
        )
        for topic, name in INPUTS.items()
    }
    odometry, status = (
        node.create_subscription(find_type(name), topic, lambda _: None, RELIABLE)
        for name, topic in ((ODOMETRY_TYPE, "odometry/filtered"), (STATUS_TYPE, "navigator/status"))
    )
    process = subprocess.Popen([sys.executable, *map(str, command)])
    try:
        while not all(publisher.get_subscription_count() for publisher in publishers.values()):
            if process.poll() is not None:
                sys.exit("the node did not start")
            time.sleep(0.1)
        time.sleep(2.0)
        sent_ns, latencies_ms, searching_ms = {}, [], []
        start_cpu_s, start_s = cpu_s(process), time.monotonic()
        for due_ns, stamp_ns, topic, data in events:
            time.sleep(max(0.0, start_s + (due_ns - events[0][0]) / 1e9 - time.monotonic()))
            if topic == topics.IMU_TOPIC:
                for message, delivery in take_all(odometry):
                    arrival_ns = delivery["received_timestamp"]
                    latencies_ms.append((arrival_ns - sent_ns[stamp_of(message)]) / 1e6)
                    if message.pose.covariance[-1] > HEADING_KNOWN_RAD**2:
                        searching_ms.append(latencies_ms[-1])
                sent_ns[stamp_ns] = time.time_ns()
            publishers[topic].publish(data)
        elapsed_s = time.monotonic() - start_s
        result = {
            "cpu_percent": 100 * (cpu_s(process) - start_cpu_s) / elapsed_s,
            "outputs": len(latencies_ms),
            "latency_median_ms": np.median(latencies_ms),
            "latency_99_ms": np.percentile(latencies_ms, 99),
            "latency_max_ms": max(latencies_ms),
        }
        if searching_ms:  # The first output follows a second of data that waited for the clock.
            result["first_output_ms"] = latencies_ms[0]
            result["heading_search_max_ms"] = max(searching_ms[1:])
        time.sleep(2.5)
        if statuses := [message for message, _ in take_all(status)]:
            counters = dict(
                zip(statuses[-1].counter_names, statuses[-1].counter_values, strict=True)
            )
            result["samples_lost"] = len(sent_ns) - counters["imu_received"]
            result["late_epochs_replayed"] = counters.get("gnss_replayed", 0)
            result["satellites_used"] = statuses[-1].satellites_used
            if "base_epochs_received" in counters:
                types = [d.value for each in statuses for d in each.details if d.key == "fix_type"]
                result["fixed_percent"] = 100 * types.count("fixed") / len(types)
        return result
    finally:
        process.send_signal(signal.SIGINT)
        process.wait()
        node.destroy_node()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("duration", type=float, nargs="?", default=300.0, help="seconds")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--rtk-only", action="store_true", help="measure only the node in RTK")
    parser.add_argument("--bare", choices=("rclpy", "own"), help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.bare:
        run_bare_node(arguments.bare)
        return
    navigator = Path(get_package_prefix("gnss_ins_ukf")) / "lib/gnss_ins_ukf/navigator"
    flags = "--ros-args", "-p", f"frequency:={OUTPUT_HZ}", "--log-level", "error"
    rclpy.init(args=[])
    results = {}
    if not arguments.rtk_only:
        events = schedule(arguments.duration)
        few = [event for event in events if event[0] - events[0][0] < BARE_DURATION_S * 1e9]
        results["navigator"] = own = measure([navigator, *flags], events)
        results["bare node, rclpy.spin"] = bare = measure([__file__, "--bare=rclpy"], few)
        results["bare node, our wait loop"] = alike = measure([__file__, "--bare=own"], events)
        own["latency_99_over_bare"] = own["latency_99_ms"] / alike["latency_99_ms"]
        own["cpu_over_bare"] = own["cpu_percent"] / bare["cpu_percent"]
    events = schedule(min(arguments.duration, RTK_DURATION_S), rtk=True)
    results["navigator, RTK"] = measure([navigator, *flags, "-p", "gnss.mode:=rtk"], events)
    rclpy.shutdown()
    if arguments.json:
        print(json.dumps(results))
        return
    for name, figures in results.items():
        print(name, *(f"  {key:22}{value:10.6g}" for key, value in figures.items()), sep="\n")


if __name__ == "__main__":
    main()
