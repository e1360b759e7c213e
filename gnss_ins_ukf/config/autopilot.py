"""Settings of the autopilot links."""

from dataclasses import dataclass

from gnss_ins_ukf.config.schema import setting
from gnss_ins_ukf.errors import InputError


@dataclass(frozen=True)
class AutopilotSettings:
    link: str = setting(
        "none",
        "How the solution reaches an autopilot.",
        choices=("none", "mavros", "px4", "mavlink"),
    )
    message: str = setting(
        "odometry",
        "What is sent; gps_input is for ArduPilot, over mavros or mavlink.",
        choices=("odometry", "gps_input"),
    )
    imu: bool = setting(True, "With mavros or px4, use the autopilot's IMU, not imu/data_raw.")
    topic_prefix: str = setting("", "Where the autopilot's topics are; empty for /mavros or /fmu.")
    address: str = setting(
        "udpin:127.0.0.1:14540", "For mavlink: udpin:HOST:PORT, udpout:HOST:PORT or a serial port."
    )
    baud: int = setting(921600, "Speed of that serial port.", "bit/s", minimum=9600)
    system_id: int = setting(1, "The vehicle's MAVLink system ID.", minimum=1, maximum=255)
    variance_scale: float = setting(
        1.0, "Factor on every variance that is sent.", minimum=1.0, maximum=1e4
    )
    jump_distance: float = setting(
        1.0, "A larger correction of position raises the reset counter.", "m", minimum=0.05
    )
    send_origin: bool = setting(True, "Give the datum to an autopilot that has no global origin.")
    projection: str = setting(
        "metric",
        "Local positions in true metres, or on the sphere by which that autopilot maps them.",
        choices=("metric", "px4", "ardupilot"),
    )
    geoid_file: str = setting(
        "", "Geoid grid, GeographicLib .pgm or PROJ .gtx; empty for an installed EGM96."
    )
    geoid_undulation: tuple[float, ...] = setting(
        (),
        "Height of sea level above the ellipsoid at the site, in place of a grid.",
        "m",
        minimum=-110.0,
        maximum=90.0,
        lengths=(0, 1),
    )

    def __post_init__(self) -> None:
        if self.link == "px4" and self.message == "gps_input":
            raise InputError("PX4 takes no gps_input: set autopilot.message to odometry")
        if self.geoid_file and self.geoid_undulation:
            raise InputError("set autopilot.geoid_file or autopilot.geoid_undulation, not both")

    @property
    def supplies_imu(self) -> bool:
        return self.imu and self.link in ("mavros", "px4")
