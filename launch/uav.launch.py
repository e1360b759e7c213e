"""The navigator on a multirotor, or anything else that does not point where it goes."""

from launch import LaunchDescription

from gnss_ins_ukf.ros.launching import vehicle


def generate_launch_description() -> LaunchDescription:
    return vehicle("uav", autopilot="the autopilot link: mavros, px4 or mavlink")
