"""The navigator on a wheeled vehicle."""

from gnss_ins_ukf.ros.launching import vehicle


def generate_launch_description():
    return vehicle("land")
