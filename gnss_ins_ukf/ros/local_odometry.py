"""For `tf_mode: both`: publishes the dead reckoning as odometry/local and odom to base_link."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.formats.messages.solution import MapFrame, map_state
from gnss_ins_ukf.formats.messages.transforms import Mounting, rigid
from gnss_ins_ukf.geodesy.rotations import quaternion_from_matrix
from gnss_ins_ukf.navigation.dead_reckoning import DeadReckoning
from gnss_ins_ukf.navigation.stamped_inputs import StampedInputs
from gnss_ins_ukf.records import BodyVelocities, WheelSpeeds
from gnss_ins_ukf.ros.odometry_publisher import OdometryPublisher
from gnss_ins_ukf.ros.transforms import Transforms
from gnss_ins_ukf.solution import Health, Problem, Solution

_ANY_FRAME = MapFrame(0.0, 0.0, 0.0)  # The twist is the same in all.


class LocalOdometry:
    """It listens to the inputs on the ROS clock, since the engine gets none until GNSS is heard."""

    def __init__(
        self, node: Any, config: Config, inputs: StampedInputs, transforms: Transforms
    ) -> None:
        self._config, self._inputs, self._transforms = config, inputs, transforms
        self._reckoning = DeadReckoning(config)
        self._publisher = OdometryPublisher(node, "odometry/local")
        self._overdue_ns = round(3e9 / config.frequency)
        self._published_ns = self._rewinds = 0
        inputs.on_imu, inputs.on_sample = self._hear_imu, self._hear_sample

    def mount(self, mounting: Mounting) -> None:
        self._reckoning.mount(mounting.body_from_imu, mounting.body_from_sensor["twist"])

    def follow(self, solution: Solution) -> None:
        if solution.health != Health.FAILED:
            state = map_state(solution, _ANY_FRAME)
            sd_mps = float(np.sqrt(state.twist_covariance.diagonal()[:3].max()))
            self._reckoning.add_solution(state.velocity_body_mps, sd_mps)

    def publish(self) -> None:
        config = self._config
        if self._reckoning.stamp_ns <= self._published_ns:
            return
        self._published_ns = self._reckoning.stamp_ns
        stamp_ns = max(self._published_ns - round(config.imu.time_offset * 1e9), 0)
        state = self._reckoning.state()
        attitude = quaternion_from_matrix(state.odom_from_body)
        pose = state.position_m, attitude, np.diag(state.pose_sd**2)
        twist = state.velocity_body_mps, state.angular_rate_body_radps, np.diag(state.twist_sd**2)
        frames = config.odom_frame, config.base_link_frame
        self._publisher.publish(stamp_ns, frames, pose, twist)
        self._transforms.broadcast_local(stamp_ns, rigid(state.odom_from_body, state.position_m))

    def problems(self) -> list[Problem]:
        if self._reckoning.has_velocity or not self._published_ns:
            return []
        text = "odometry/local turns but does not move: it needs wheel/odometry, twist or GNSS"
        return [Problem("no_local_velocity", Health.DEGRADED, text)]

    def _hear_imu(self, stamp_ns: int, accel_mps2: Any, gyro_radps: Any) -> None:
        if self._inputs.rewinds != self._rewinds:
            self._rewinds, self._published_ns = self._inputs.rewinds, 0
            self._reckoning.restart_clock()
        self._reckoning.add_imu(stamp_ns, accel_mps2, gyro_radps)
        # The node's schedule can follow the engine's clock, which may stop when GNSS does.
        if self._published_ns and stamp_ns - self._published_ns > self._overdue_ns:
            self.publish()

    def _hear_sample(self, record: type, values: Sequence[Any]) -> None:
        if record is WheelSpeeds:
            self._reckoning.add_wheel(values[0])
        elif record is BodyVelocities:
            self._reckoning.add_twist(values[0])
