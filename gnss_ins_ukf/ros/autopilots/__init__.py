"""Links that feed the solution to PX4 or ArduPilot."""

from collections.abc import Callable, Sequence
from typing import Any

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError

ImuCallback = Callable[[int, Sequence[float], Sequence[float]], None]


def create_link(node: Any, config: Config, on_imu: ImuCallback) -> Any:
    """Open the link that `autopilot.link` names, or return None."""
    if config.autopilot.link == "none":
        return None
    raise InputError(f"autopilot.link {config.autopilot.link} is not available")
