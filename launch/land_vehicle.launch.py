"""The navigator on a wheeled vehicle."""

from launch import LaunchDescription

from gnss_ins_ukf.ros.launching import vehicle


def generate_launch_description() -> LaunchDescription:
    return vehicle("land")
