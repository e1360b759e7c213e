"""The node's odometry as a solution table, so that it can be scored like a file's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnss_ins_ukf.formats.messages.common import stamp_of
from gnss_ins_ukf.formats.messages.solution import MapFrame
from gnss_ins_ukf.geodesy.earth import NED_FROM_ENU, ecef_to_geodetic, enu_from_ecef
from gnss_ins_ukf.geodesy.gps_time import from_unix
from gnss_ins_ukf.geodesy.rotations import aviation_angles, matrix_from_quaternion
from gnss_ins_ukf.records import Track


def odometry_track(messages: Sequence[Any], frame: MapFrame) -> Track:
    """The stamps must be UTC."""
    poses = [message.pose.pose for message in messages]
    position = np.array([(p.position.x, p.position.y, p.position.z) for p in poses])
    wxyz = np.array([[getattr(pose.orientation, axis) for axis in "wxyz"] for pose in poses])
    velocity = np.array([[getattr(m.twist.twist.linear, axis) for axis in "xyz"] for m in messages])
    covariance = np.array([m.pose.covariance for m in messages]).reshape(-1, 6, 6)[:, :3, :3]

    latitude, longitude, height = ecef_to_geodetic(
        frame.origin_ecef_m + position @ frame.map_from_ecef
    )
    enu_from_map = enu_from_ecef(latitude, longitude) @ frame.map_from_ecef.T
    enu_from_body = enu_from_map @ matrix_from_quaternion(wxyz)
    ned_from_map = NED_FROM_ENU @ enu_from_map
    covariance_ned = ned_from_map @ covariance @ ned_from_map.transpose(0, 2, 1)
    columns = {
        "lat_deg": np.degrees(latitude),
        "lon_deg": np.degrees(longitude),
        "height_m": height,
    }
    for names, values in (
        ("roll_deg pitch_deg heading_deg", np.degrees(aviation_angles(enu_from_body))),
        ("vn ve vd", np.einsum("nij,nj->in", NED_FROM_ENU @ enu_from_body, velocity)),
        ("sd_n sd_e sd_d", np.sqrt(np.einsum("nii->in", covariance_ned))),
    ):
        columns.update(zip(names.split(), np.ascontiguousarray(values), strict=True))
    columns["cov_ne"] = covariance_ned[:, 0, 1].copy()
    return Track(np.array([from_unix(stamp_of(m)) for m in messages], dtype=np.int64), columns)
