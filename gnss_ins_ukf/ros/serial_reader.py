"""The `serial_reader` executable: a receiver's serial port, as bytes on gnss/raw."""

import logging
import time
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor

from gnss_ins_ukf.config.schema import Setting
from gnss_ins_ukf.errors import require
from gnss_ins_ukf.formats.messages.common import BYTES_TYPE, bytes_message
from gnss_ins_ukf.formats.messages.timeline import RAW_TOPIC
from gnss_ins_ukf.ros import process
from gnss_ins_ukf.ros.messages import RELIABLE, make, require_type

_log = logging.getLogger(__name__)
_SETTINGS = (
    Setting("port", str, False, "/dev/ttyACM0", "The serial device."),
    Setting("baud", int, False, 115200, "Its speed.", minimum=50, maximum=20e6),
)
_RETRY_S = 0.5
_READ_TIMEOUT_S = 0.1
_GATHER_S = 0.002  # lets a burst become a few messages, not one for each byte


def _publish_port() -> None:
    serial = require("serial", "serial")
    node = rclpy.create_node("serial_reader")
    process.forward_logging(node)
    device, baud = (_declare(node, item) for item in _SETTINGS)
    publisher = node.create_publisher(require_type(BYTES_TYPE), RAW_TOPIC, RELIABLE)
    complaint = ""
    while rclpy.ok():
        try:
            with serial.Serial(device, baud, timeout=_READ_TIMEOUT_S, exclusive=True) as port:
                _log.info("reading %s at %d baud", device, baud)
                complaint = ""
                while rclpy.ok():
                    if first := port.read(1):
                        time.sleep(_GATHER_S)
                        publisher.publish(bytes_message(make, first + port.read(port.in_waiting)))
                    else:
                        rclpy.spin_once(node, timeout_sec=0.0)  # Answers parameter queries.
        except (OSError, ValueError) as error:
            if str(error) != complaint:
                complaint = str(error)
                _log.warning("cannot read %s, and will keep trying: %s", device, error)
            rclpy.spin_once(node, timeout_sec=_RETRY_S)


def _declare(node: Any, item: Setting) -> Any:
    about = ParameterDescriptor(description=item.description, read_only=True, dynamic_typing=True)
    return item.validate(node.declare_parameter(item.key, item.default, about).value)


def main() -> int:
    return process.run("serial_reader", _publish_port)
