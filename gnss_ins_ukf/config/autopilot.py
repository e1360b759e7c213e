"""Settings of the autopilot links."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AutopilotSettings:
    pass
