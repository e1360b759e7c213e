"""Settings from YAML, plain or laid out as a ROS 2 parameter file."""

from pathlib import Path
from typing import Any

import yaml

from gnss_ins_ukf.config.schema import flatten


def read_settings(file: Path) -> dict[str, Any]:
    """Return the file's settings under dotted keys."""
    flat = flatten(yaml.safe_load(file.read_text(encoding="utf-8")))
    return {key.rpartition("ros__parameters.")[2]: value for key, value in flat.items()}
