"""The `navigator` executable."""

import dataclasses
import gc
import logging

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from gnss_ins_ukf.navigation.warm_up import warm_up
from gnss_ins_ukf.records import Record
from gnss_ins_ukf.ros import process
from gnss_ins_ukf.ros.autopilots import create_link
from gnss_ins_ukf.ros.autopilots.feed import NodeFeed
from gnss_ins_ukf.ros.engine import Engine
from gnss_ins_ukf.ros.faults import Faults
from gnss_ins_ukf.ros.local_odometry import LocalOdometry
from gnss_ins_ukf.ros.outputs import Outputs
from gnss_ins_ukf.ros.parameters import declare_config
from gnss_ins_ukf.ros.reporter import Reporter
from gnss_ins_ukf.ros.sensors import Sensors
from gnss_ins_ukf.ros.services import Services
from gnss_ins_ukf.ros.spinning import spin
from gnss_ins_ukf.ros.transforms import Transforms
from gnss_ins_ukf.solution import Health, Problem, Solution, Status

_log = logging.getLogger(__name__)
_REPORT_PERIOD_S = 1.0
_UPDATE_ALLOWANCE_NS = 12_000_000
_PATIENCE_S = 0.06  # for which an output may go ahead of the measurements that have come


class NavigatorNode:
    """Output is driven by the IMU's stamps, not by a timer: it is prompt, and stops with them."""

    def __init__(self, node: Node, faults: Faults) -> None:
        self._node, self._faults = node, faults
        self._config = config = declare_config(node)
        self._engine = Engine(config)
        self._sensors = Sensors(node, config, faults, self._on_imu, self._on_gnss)
        _log.info("loading the filter; the first start compiles it, which takes about a minute")
        warm_up(config)

        self._transforms = Transforms(node, config)
        self._local: LocalOdometry | None = None
        if config.tf_mode == "both":
            self._local = LocalOdometry(node, config, self._sensors.inputs, self._transforms)
        self._outputs = Outputs(node, config, self._transforms)
        self._services = Services(node, config, self._engine, self._outputs)
        self._reporter = Reporter(node, config)
        feed = NodeFeed(node, config, self._sensors, self._engine)
        self._link = create_link(node, config, self._sensors.add_imu, feed)

        self._period_ns = round(1e9 / config.frequency)
        self._due_ns = self._published_ns = self._rewinds = 0
        self._status = self._engine.navigator.status()
        self._sensor_frames: dict[str, str] = {}
        self._report_due = False
        # Diagnostics must go on while simulated time stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(_REPORT_PERIOD_S, self._tick, clock=steady)
        self._sensors.subscribe()
        _log.info("ready: filter %s, profile %s", config.filter, config.profile)

    def close(self) -> None:
        self._sensors.save_ephemerides()
        if self._link:
            self._link.close()

    def _on_imu(self, stamp_ns: int) -> None:
        if self._engine.navigator.evens_imu_stamps:  # Else a burst's oldest sample would be output.
            self._engine.add(self._take())
            stamp_ns = self._sensors.inputs.clock.to_ros(self._engine.navigator.newest_imu_ns)
        early_ns = self._due_ns - stamp_ns
        if self._period_ns // 10 < early_ns < 2 * self._period_ns:
            return
        on_schedule = abs(early_ns) < self._period_ns
        self._due_ns = (self._due_ns if on_schedule else stamp_ns) + self._period_ns
        self._engine.add(self._take())
        if self._local:
            self._local.publish()
        solution = self._engine.solution(_PATIENCE_S)
        if solution is not None:
            self._publish(solution)
        self._engine.navigator.catch_up()
        if self._report_due:
            self._report()

    def _on_gnss(self) -> None:
        """Keep the update out of an output's way: do it now, or just after one that is near."""
        self._engine.add(self._take())
        if self._due_ns - self._sensors.inputs.imu_stamp_ns >= _UPDATE_ALLOWANCE_NS:
            self._engine.navigator.catch_up()

    def _take(self) -> list[Record]:
        inputs = self._sensors.inputs
        if not self._published_ns or self._sensors.sensor_frames != self._sensor_frames:
            self._update_mounting()
        if inputs.rewinds != self._rewinds:
            self._rewinds, self._published_ns = inputs.rewinds, 0
        return inputs.take()

    def _publish(self, solution: Solution) -> None:
        clock = self._sensors.inputs.clock
        stamp_ns = clock.to_ros(solution.time_ns)
        if not clock.source or stamp_ns <= self._published_ns:
            return
        if not solution.is_finite():
            self._faults.note("non_finite_solutions", "the solution was not finite; starting again")
            self._engine.navigator.reset()
            return
        self._published_ns = stamp_ns
        self._outputs.publish(solution, stamp_ns, self._sensors.antenna_frame)
        if self._local:
            self._local.follow(solution)
        if solution.phase != self._status.phase:
            self._report()
        if self._link and self._outputs.map_frame:
            if jumps := self._services.datum_changes:
                solution = dataclasses.replace(solution, reset_count=solution.reset_count + jumps)
            self._link.publish(solution, stamp_ns, self._outputs.map_frame, self._status)

    def _tick(self) -> None:
        """Leave the report to follow the next output, which it then cannot delay."""
        if self._report_due or not self._published_ns:
            self._report()
        self._report_due = bool(self._published_ns)

    def _report(self) -> None:
        self._report_due = False
        try:
            self._update_mounting()
            self._engine.add(self._take())
            self._status = self._gather_status()
            details = {"time_source": self._sensors.inputs.clock.source or "unknown"}
            world_frame, map_frame = self._transforms.world_frame, self._outputs.map_frame
            self._reporter.publish(self._status, world_frame, map_frame, details)
            self._sensors.save_ephemerides()
        except Exception as error:
            if self._node.context.ok():
                self._node.get_logger().error(f"no status: {error!r}", throttle_duration_sec=30.0)

    def _gather_status(self) -> Status:
        observability = self._node.get_parameter("publish_observability").value
        status = self._engine.navigator.status(observability=observability)
        problems = [*self._sensors.problems(), *self._faults.problems()]
        if self._sensors.inputs.clock.source:  # Until then, nothing has reached the engine.
            known = {problem.key for problem in problems}
            problems += (problem for problem in status.problems if problem.key not in known)
        problems += self._transforms.problems() + (self._local.problems() if self._local else [])
        if self._config.wait_for_datum and self._outputs.map_frame is None:
            problems.append(Problem("no_datum", Health.DEGRADED, "waiting for the datum service"))
        if self._link:
            problems += self._link.problems()
        engine_health = status.health if self._sensors.inputs.clock.source else Health.DEGRADED
        return dataclasses.replace(
            status,
            health=max([engine_health, *(problem.health for problem in problems)]),
            problems=tuple(problems),
            reset_count=status.reset_count + self._services.datum_changes,
            counters={**self._sensors.counters(), **self._faults.counts, **status.counters},
        )

    def _update_mounting(self) -> None:
        self._sensor_frames = self._sensors.sensor_frames
        frames = self._sensors.imu_frame, self._sensors.antenna_frame, self._sensor_frames
        mounting = self._transforms.static.mounting(self._config, *frames)
        self._engine.mount(mounting)
        if self._local:
            self._local.mount(mounting)


def _navigate() -> None:
    node = Node("navigator", automatically_declare_parameters_from_overrides=True)
    process.forward_logging(node)
    faults = Faults()
    navigator = NavigatorNode(node, faults)
    # Otherwise a full collection walks all that Numba has loaded, for tens of milliseconds.
    gc.freeze()
    try:
        spin(node, faults.note_error)
    finally:
        navigator.close()
        node.destroy_node()


def main() -> int:
    return process.run("navigator", _navigate)
