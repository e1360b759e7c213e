"""rclpy's message classes by name, and the quality of service of each kind of topic."""

import array
import importlib
from functools import cache
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from gnss_ins_ukf.errors import InputError

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

# Five seconds of a 400 Hz IMU, so that a stalled CPU loses nothing.
_INPUT_DEPTH = 2000
BEST_EFFORT = QoSProfile(depth=_INPUT_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=10 * _INPUT_DEPTH)  # the same at ten times real time
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
OUTPUT = QoSProfile(depth=100)


@cache
def find_type(name: str) -> Any:
    """Return the class of "package/msg/Type" or "package/srv/Type", or None if not installed."""
    module, _, member = name.rpartition("/")
    try:
        return getattr(importlib.import_module(module.replace("/", ".")), member, None)
    except ImportError:
        return None


def require_type(name: str, remedy: str = "") -> Any:
    found = find_type(name)
    if found is None:
        package = name.partition("/")[0]
        remedy = remedy or f"install or build the ROS package {package}, and source its workspace"
        raise InputError(f"the type {name} is not installed: {remedy}")
    return found


@cache
def _sequence_fields(name: str) -> tuple[str, ...]:
    fields = require_type(name).get_fields_and_field_types()
    return tuple(field for field, kind in fields.items() if kind.startswith("sequence<"))


def make(name: str, /, **fields: Any) -> Any:
    """The `MessageFactory` of rclpy, which wants `array.array` where the length is not fixed."""
    for field in _sequence_fields(name):
        value = fields.get(field)
        if isinstance(value, np.ndarray):
            code = "Q" if value.dtype == np.uint64 else value.dtype.char
            fields[field] = array.array(code, value.tobytes())
    return find_type(name)(**fields)


def subscribe(node: Any, type_name: str, topic: str, callback: Any, qos: Any) -> Any:
    """Subscribe with no QoS event handlers, each of which costs time in every wait."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(
        require_type(type_name), topic, callback, qos, event_callbacks=events
    )
