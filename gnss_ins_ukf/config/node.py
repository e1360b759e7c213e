"""Settings of the ROS node."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NodeSettings:
    pass
