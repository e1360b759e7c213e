"""Publishes each solution as odometry, a fix and a transform."""

import logging
from typing import Any

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.formats.messages.common import FIX_TYPE
from gnss_ins_ukf.formats.messages.solution import (
    MapFrame,
    filtered_fix_message,
    map_state,
    pose_and_twist,
    warm_up_map_state,
)
from gnss_ins_ukf.formats.messages.transforms import rigid
from gnss_ins_ukf.ros.messages import OUTPUT, make, require_type
from gnss_ins_ukf.ros.odometry_publisher import OdometryPublisher
from gnss_ins_ukf.ros.transforms import Transforms
from gnss_ins_ukf.solution import Solution

_log = logging.getLogger(__name__)


class Outputs:
    def __init__(self, node: Any, config: Config, transforms: Transforms) -> None:
        self._config, self._transforms = config, transforms
        self._odometry = OdometryPublisher(node, "odometry/filtered")
        self._fix = node.create_publisher(require_type(FIX_TYPE), "gps/filtered", OUTPUT)
        warm_up_map_state()
        self.map_frame: MapFrame | None = None
        if config.datum:
            self.set_datum(MapFrame(config.datum[0], config.datum[1], config.datum_height))

    def set_datum(self, frame: MapFrame) -> None:
        self.map_frame = frame
        _log.info(
            "the datum is at latitude %.9f, longitude %.9f, height %.3f m",
            frame.latitude_deg, frame.longitude_deg, frame.height_m,
        )  # fmt: skip

    def publish(self, solution: Solution, stamp_ns: int, antenna_frame: str) -> None:
        config = self._config
        if self.map_frame is None and not config.wait_for_datum:
            self.set_datum(MapFrame.at(solution.position_ecef_m))
        if self.map_frame is not None:
            state = map_state(solution, self.map_frame, config.two_d_mode)
            frames = self._transforms.world_frame, config.base_link_frame
            self._odometry.publish(stamp_ns, frames, *pose_and_twist(state))
            self._transforms.broadcast(stamp_ns, rigid(state.map_from_body, state.position_m))
        self._fix.publish(filtered_fix_message(make, stamp_ns, antenna_frame, solution))
