"""Links that feed the solution to PX4 or ArduPilot."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gnss_ins_ukf.arrays import Vector3
from gnss_ins_ukf.config import Config

if TYPE_CHECKING:
    from gnss_ins_ukf.ros.autopilots.link import Link

# The ROS stamp in nanoseconds, then specific force and angular rate, forward-left-up.
ImuCallback = Callable[[int, Vector3, Vector3], None]


def create_link(node: Any, config: Config, on_imu: ImuCallback) -> "Link | None":
    """Open the link that `autopilot.link` names, if any."""
    if config.autopilot.link == "mavros":
        from gnss_ins_ukf.ros.autopilots.mavros import MavrosLink

        return MavrosLink(node, config, on_imu)
    if config.autopilot.link == "px4":
        from gnss_ins_ukf.ros.autopilots.px4 import Px4Link

        return Px4Link(node, config, on_imu)
    if config.autopilot.link == "mavlink":
        from rclpy.clock import Clock, ClockType

        from gnss_ins_ukf.ros.autopilots.mavlink import POLL_PERIOD_S, MavlinkLink

        link = MavlinkLink(config)
        # Heartbeats keep to real time, whatever the ROS clock does.
        node.create_timer(POLL_PERIOD_S, link.poll, clock=Clock(clock_type=ClockType.STEADY_TIME))
        return link
    return None
