"""robot_localization's services and its set_pose topic, under its names and types."""

import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.messages.solution import MapFrame
from gnss_ins_ukf.formats.messages.transforms import read_pose
from gnss_ins_ukf.geodesy.earth import ecef_to_geodetic, geodetic_to_ecef
from gnss_ins_ukf.ros.engine import Engine
from gnss_ins_ukf.ros.messages import BEST_EFFORT, find_type, subscribe
from gnss_ins_ukf.ros.outputs import Outputs

_log = logging.getLogger(__name__)
# For variances that are left at 0, as RViz leaves those of height, roll and pitch.
_DEFAULT_POSE_VARIANCE = np.array([1.0, 1.0, 100.0, 0.03, 0.03, 0.03])


class Services:
    def __init__(self, node: Any, config: Config, engine: Engine, outputs: Outputs) -> None:
        self.datum_changes = 0
        self._config, self._engine, self._outputs = config, engine, outputs
        pose_type = "geometry_msgs/msg/PoseWithCovarianceStamped"
        subscribe(node, pose_type, "set_pose", self._set_pose, BEST_EFFORT)
        handlers: dict[str, tuple[str, Callable[[Any, Any], None]]] = {
            "reset": ("std_srvs/srv/Empty", lambda *_: engine.navigator.reset()),
            "set_pose": ("robot_localization/srv/SetPose", lambda ask, _: self._set_pose(ask.pose)),
            "datum": ("robot_localization/srv/SetDatum", self._set_datum),
            "fromLL": ("robot_localization/srv/FromLL", self._from_geodetic),
            "fromLLArray": ("robot_localization/srv/FromLLArray", self._all_from_geodetic),
            "toLL": ("robot_localization/srv/ToLL", self._to_geodetic),
        }
        for name, (type_name, handler) in handlers.items():
            if find_type(type_name):
                node.create_service(find_type(type_name), name, _always_answer(name, handler))
        if config.wait_for_datum and not config.datum and not find_type(handlers["datum"][0]):
            raise InputError(
                "wait_for_datum needs robot_localization's SetDatum service type: "
                "install that package, or give the datum parameter"
            )

    def _map_frame(self) -> MapFrame:
        if self._outputs.map_frame is None:
            raise InputError("there is no datum yet: wait for a position, or set datum")
        return self._outputs.map_frame

    def _set_pose(self, message: Any) -> None:
        frame, config = self._map_frame(), self._config
        world_frame = config.output_frame
        if message.header.frame_id not in ("", world_frame):
            raise InputError(f"the pose must be in {world_frame}, not {message.header.frame_id}")
        pose = read_pose(message.pose.pose.position, message.pose.pose.orientation)
        covariance = np.array(message.pose.covariance, dtype=float).reshape(6, 6)
        if pose is None or not np.isfinite(covariance).all():
            raise InputError("the pose needs finite numbers and a unit quaternion")
        unset = np.diag(covariance) == 0
        covariance = covariance / 2 + covariance.T / 2 + np.diag(unset * _DEFAULT_POSE_VARIANCE)
        if np.linalg.eigvalsh(covariance)[0] <= 0:
            raise InputError("the pose's covariance is not positive definite")
        if config.two_d_mode and (solution := self._engine.solution()):
            pose[2, 3] = frame.from_ecef(solution.position_ecef_m)[2]
        to_ecef = np.kron(np.eye(2), frame.map_from_ecef.T)
        accepted = self._engine.navigator.set_pose(
            frame.to_ecef(pose[:3, 3]),
            frame.map_from_ecef.T @ pose[:3, :3],
            to_ecef @ covariance @ to_ecef.T,
        )
        if not accepted:
            raise InputError("a pose can be set only once IMU and GNSS data have arrived")

    def _set_datum(self, request: Any, _: Any) -> None:
        if abs(request.geo_pose.orientation.z) > 1e-6:
            _log.warning("the datum's yaw is ignored: the map is east-north-up")
        self.datum_changes += self._outputs.map_frame is not None
        self._outputs.set_datum(MapFrame(*_checked(request.geo_pose.position)))

    def _from_geodetic(self, request: Any, response: Any) -> None:
        response.map_point = self._map_point(request.ll_point)

    def _all_from_geodetic(self, request: Any, response: Any) -> None:
        response.map_points = [self._map_point(point) for point in request.ll_points]

    def _map_point(self, geodetic: Any) -> Any:
        latitude_deg, longitude_deg, height_m = _checked(geodetic)
        ecef = geodetic_to_ecef(math.radians(latitude_deg), math.radians(longitude_deg), height_m)
        x, y, z = self._map_frame().from_ecef(ecef).tolist()
        z = 0.0 if self._config.two_d_mode else z
        return find_type("geometry_msgs/msg/Point")(x=x, y=y, z=z)

    def _to_geodetic(self, request: Any, response: Any) -> None:
        point = np.array([request.map_point.x, request.map_point.y, request.map_point.z])
        if not (abs(point) < 1e8).all():
            raise InputError(f"{point} is not a point of the map")
        latitude_rad, longitude_rad, height_m = ecef_to_geodetic(self._map_frame().to_ecef(point))
        answer = response.ll_point
        answer.latitude, answer.longitude = math.degrees(latitude_rad), math.degrees(longitude_rad)
        answer.altitude = height_m


def _checked(point: Any) -> tuple[float, float, float]:
    values = point.latitude, point.longitude, point.altitude
    if not (abs(values[0]) <= 90 and abs(values[1]) <= 360 and abs(values[2]) < 1e6):
        raise InputError(f"{values} is not a latitude, longitude and height")
    return values


def _always_answer(name: str, handler: Callable[[Any, Any], None]) -> Callable[[Any, Any], Any]:
    """These types have no field for an error, so it goes to the log and the answer stays zero."""

    def serve(request: Any, response: Any) -> Any:
        try:
            handler(request, response)
        except Exception as error:
            _log.error("%s failed: %s", name, error)
        return response

    return serve
