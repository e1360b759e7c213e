"""Settings of the autopilot links."""

from dataclasses import dataclass

from gnss_ins_ukf.config.schema import setting


@dataclass(frozen=True)
class AutopilotSettings:
    link: str = setting(
        "none",
        "How the solution reaches an autopilot.",
        choices=("none", "mavros", "px4", "mavlink"),
    )
