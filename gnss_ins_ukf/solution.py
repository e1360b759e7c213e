"""What the navigator reports. The enumerations' values are part of the file and message formats."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

from gnss_ins_ukf.arrays import Floats


class Phase(IntEnum):
    WAITING = 0  # no position yet
    COARSE_ALIGNMENT = 1  # at rest, averaging the IMU
    FINE_ALIGNMENT = 2  # filtering at rest, or looking for the heading in motion
    NAVIGATION = 3  # heading known


class Health(IntEnum):
    """The same numbers as ROS diagnostics."""

    OK = 0
    DEGRADED = 1
    FAILED = 2


class GnssMode(IntEnum):
    """What the latest GNSS update used."""

    NONE = 0
    FIX = 1
    CODE = 2
    PPP = 3
    RTK = 4  # carrier phase against a base


class FixType(IntEnum):
    """What the position rests on, numbered as in NMEA's GGA."""

    NONE = 0  # there is no position
    STANDALONE = 1  # no base, as in PPP too
    DIFFERENTIAL = 2
    FIXED = 4
    FLOAT = 5
    DEAD_RECKONING = 6


class Verdict(IntEnum):
    """What became of a satellite's code in the latest epoch."""

    USED = 0
    DEWEIGHTED = 1
    REJECTED = 2
    MASKED = 3  # too low or too weak
    NO_ORBIT = 4  # no healthy, current ephemeris


@dataclass(frozen=True, slots=True)
class Solution:
    """The pose and motion of the body's origin (base_link) at one time."""

    time_ns: int
    position_ecef_m: Floats
    velocity_ecef_mps: Floats
    ecef_from_body: Floats  # (3, 3)
    angular_rate_body_radps: Floats  # against the Earth, less the estimated sensor errors
    # (9, 9): position, velocity and attitude errors, all in ECEF axes. The true attitude is
    # exp(attitude error) @ ecef_from_body.
    covariance_ecef: Floats
    angular_rate_variance: float  # (rad/s)², on each axis
    antenna_ecef_m: Floats
    phase: Phase
    health: Health
    reset_count: int  # raised by every jump that is not an ordinary update
    satellites_used: int
    gnss_age_s: float  # since the last accepted GNSS measurement
    fix_type: FixType = FixType.STANDALONE

    def is_finite(self) -> bool:
        """Tell whether every number can be sent, even in single precision."""
        parts = (
            self.position_ecef_m, self.velocity_ecef_mps, self.ecef_from_body, self.antenna_ecef_m,
            self.angular_rate_body_radps, self.covariance_ecef,
        )  # fmt: skip
        sizes = [math.hypot(*part.ravel().tolist()) for part in parts]
        return math.hypot(*sizes, self.angular_rate_variance) < 1e30


@dataclass(frozen=True, slots=True)
class Problem:
    """Something that is wrong now. `key` is stable; `text` names the cause and the remedy."""

    key: str
    health: Health
    text: str


@dataclass(frozen=True, slots=True)
class SatelliteReport:
    satellite: int
    signal: int
    verdict: Verdict
    elevation_rad: float
    azimuth_rad: float
    cn0_dbhz: float
    code_innovation_m: float
    cycle_slip: bool


@dataclass(frozen=True, slots=True)
class AidingReport:
    """One source's latest update, and its totals."""

    source: str
    time_ns: int
    used: int
    rejected: int
    normalised_innovation: float  # squared, per measurement: near 1 when the noise model is right
    total_used: int
    total_rejected: int


@dataclass(frozen=True, slots=True)
class Observability:
    rank: int
    size: int
    weak_states: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Status:
    """Everything beside the pose. Fields with a default keep it until there is a position."""

    phase: Phase
    filter: str
    health: Health
    problems: tuple[Problem, ...]
    reset_count: int
    counters: dict[str, int]  # dropped samples, late epochs, numerical recoveries and the like
    time_ns: int = 0
    gnss_mode: GnssMode = GnssMode.NONE
    at_rest: bool = False
    satellites: tuple[SatelliteReport, ...] = ()
    aiding: tuple[AidingReport, ...] = ()
    accel_bias_mps2: tuple[float, ...] = (0.0, 0.0, 0.0)  # body axes
    gyro_bias_radps: tuple[float, ...] = (0.0, 0.0, 0.0)
    clock_bias_m: float = 0.0
    clock_drift_mps: float = 0.0
    horizontal_protection_m: float = float("inf")
    vertical_protection_m: float = float("inf")
    hdop: float = float("nan")
    vdop: float = float("nan")
    # The whole state, by name, in SI units; position, velocity and attitude are in ECEF axes.
    state_names: tuple[str, ...] = ()
    state_values: Floats | None = field(default=None, repr=False)
    state_covariance: Floats | None = field(default=None, repr=False)
    observability: Observability | None = None
    fix_type: FixType = FixType.NONE
    correction_age_s: float = float("nan")  # of the base's latest observations that were used
    ambiguity_ratio: float = float("nan")  # the second-best integers' misfit over the best's
