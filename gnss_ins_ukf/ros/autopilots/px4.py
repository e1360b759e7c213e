"""PX4 through its uXRCE-DDS bridge."""

import math
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.messages.px4 import read_sensor_combined
from gnss_ins_ukf.ros.autopilots import ImuCallback, conversions
from gnss_ins_ukf.ros.autopilots.estimate import Estimate, Origin
from gnss_ins_ukf.ros.autopilots.link import Link
from gnss_ins_ukf.ros.messages import require_type

_REMEDY = "build the branch of PX4/px4_msgs that matches the firmware, 1.14 or later, and source it"
_SET_GPS_GLOBAL_ORIGIN = 100000
# PX4 publishes best-effort, so a reliable subscriber would hear nothing.
_FROM_PX4 = QoSProfile(depth=400, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATEST_FROM_PX4 = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class Px4Link(Link):
    def __init__(self, node: Any, config: Config, on_imu: ImuCallback) -> None:
        super().__init__(config)
        if not hasattr(_message_type("VehicleOdometry"), "POSE_FRAME_NED"):
            raise InputError(f"this px4_msgs is too old: {_REMEDY}")
        self._on_imu = on_imu
        prefix = self._settings.topic_prefix.rstrip("/") or "/fmu"

        def topic(kind: Any, name: str) -> tuple[Any, str]:
            version = getattr(kind, "MESSAGE_VERSION", 0)
            return kind, f"{prefix}/{name}_v{version}" if version else f"{prefix}/{name}"

        self._odometry = node.create_publisher(
            *topic(_message_type("VehicleOdometry"), "in/vehicle_visual_odometry"), 10
        )
        self._commands = node.create_publisher(
            *topic(_message_type("VehicleCommand"), "in/vehicle_command"), 10
        )
        node.create_subscription(
            *topic(_message_type("VehicleLocalPosition"), "out/vehicle_local_position"),
            self._on_local_position,
            _LATEST_FROM_PX4,
        )
        if self._settings.supplies_imu:
            node.create_subscription(
                *topic(_message_type("SensorCombined"), "out/sensor_combined"),
                self._on_sensors,
                _FROM_PX4,
            )

    def _send_odometry(self, estimate: Estimate, stamp_ns: int) -> None:
        fields = conversions.px4_odometry(estimate, stamp_ns, self._reset_count)
        self._odometry.publish(_message_type("VehicleOdometry")(**fields))
        if not self._odometry.get_subscription_count():
            text = f"nothing listens to {self._odometry.topic_name}: start MicroXRCEAgent"
            self._complain("absent", f"{text}, or set autopilot.topic_prefix")

    def _send_origin(self, origin: Origin, stamp_ns: int) -> None:
        height_m = self._sea_level_height_m(origin)
        if height_m is not None:
            command = _message_type("VehicleCommand")(
                timestamp=stamp_ns // 1000,
                command=_SET_GPS_GLOBAL_ORIGIN,
                param5=float(origin.latitude_deg),
                param6=float(origin.longitude_deg),
                param7=float(height_m),
                target_system=self._settings.system_id,
                source_system=self._settings.system_id,
                from_external=True,
            )
            self._commands.publish(command)

    def _on_local_position(self, message: Any) -> None:
        if message.xy_global:
            height_m = message.ref_alt if message.z_global else math.nan
            self._report_origin(message.ref_lat, message.ref_lon, height_m)
        else:
            self._agreement.forget()

    def _on_sensors(self, message: Any) -> None:
        if message.accelerometer_clipping or message.gyro_clipping:
            self._complain("clipping", "the autopilot's IMU is clipping: damp its vibration")
        sample = read_sensor_combined(message)
        if sample:
            self._on_imu(*sample)


def _message_type(name: str) -> Any:
    return require_type(f"px4_msgs/msg/{name}", _REMEDY)
