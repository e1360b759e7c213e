"""Everything that changes as the navigator runs, in a form that is cheap to copy."""

import math
from dataclasses import dataclass, field
from typing import Any

from gnss_ins_ukf.aiding.sources import source_named
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.inertial.estimate import Estimate, shallow_copy
from gnss_ins_ukf.inertial.state import ANGLES
from gnss_ins_ukf.navigation.alarms import Alarms
from gnss_ins_ukf.navigation.bias_watch import BiasWatch
from gnss_ins_ukf.navigation.heading_check import HeadingCheck
from gnss_ins_ukf.navigation.heading_search import spread_about_first, spread_of_guess
from gnss_ins_ukf.navigation.monitor import Fit
from gnss_ins_ukf.navigation.travel_check import Travel
from gnss_ins_ukf.solution import Phase, Problem


@dataclass
class Belief:
    time_ns: int = 0  # of the latest event, by the IMU's stamps
    # The latest event taken from each stream, by the stream's own times.
    gnss_ns: int = 0
    wheel_ns: int = 0  # of the samples of any sensor
    tick_ns: int = 0

    phase: Phase = Phase.WAITING
    # None before the first fix; several, the likeliest first, during a heading search.
    estimates: list[Estimate] = field(default_factory=list)
    heading_is_guess: bool = False
    search_began_ns: int = 0
    ever_started: bool = False
    turned_rad: float = 0.0  # while waiting for a fix
    reset_count: int = 0

    raw_gnss_ns: int = 0  # of the latest epoch with usable raw observations
    fix_ns: int = 0
    contradicted_s: float = 0.0  # for how long GNSS alone has put the vehicle elsewhere
    recovered_ns: int = 0
    imu_problem: Problem | None = None
    imu_problem_ns: int = 0
    clock_is_off: bool = False  # by seconds, as the timing check has found
    earlier_recoveries: int = 0  # numerical ones, of the estimates that were abandoned

    # These are replaced, never changed.
    alarms: Alarms = Alarms()
    fits: dict[str, Fit] = field(default_factory=dict)  # by source
    heading_check: HeadingCheck = HeadingCheck()
    travel: Travel = Travel()
    bias_watch: BiasWatch = BiasWatch()
    heading_given_by: str = ""  # the setting, service or source, until the heading is found anew
    # By sensor: since when its bearing has held steady, and where.
    heading_offers: dict[str, tuple[int, float]] = field(default_factory=dict)
    heading_set_ns: int = 0
    # The latest sample of each sensor of heading, while there is no estimate to give it to.
    early_bearings: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    given_sd_rad: float = 0.0  # the most that such a heading has been doubted
    relapses: int = 0  # recoveries, each soon after the last
    solved_alone_ns: int = 0
    velocity_due_ns: int = 0  # when the heading check next wants a receiver's velocity

    def raise_alarm(self, problem: Problem, hold_s: float, trial_s: float = 0.0) -> None:
        self.alarms = self.alarms.raised(problem, self.time_ns, hold_s, trial_s)

    def set_heading_anew(self, given_by: str = "") -> None:
        """What was seen of the old heading says nothing of the new one."""
        self.heading_check, self.heading_given_by = self.heading_check.with_new_heading(), given_by
        self.heading_set_ns = self.time_ns
        self.bias_watch, self.given_sd_rad = BiasWatch(), 0.0
        for estimate in self.estimates:
            estimate.heading_corrected_rad = estimate.forward_m = 0.0

    def heading_is_only_given(self) -> bool:
        return bool(self.heading_given_by) and not self.heading_check.is_confirmed

    def heading_giver(self) -> str:
        """As messages call it."""
        sampling = source_named(self.heading_given_by).sampling
        return f"the {sampling.content}'s heading" if sampling else self.heading_given_by

    def copy(self) -> "Belief":
        copied = shallow_copy(self)
        copied.estimates = [estimate.copy() for estimate in self.estimates]
        return copied

    def extra_covariance(self) -> Floats | None:
        """Return what the doubt about heading adds to the first estimate's 9 x 9 covariance."""
        if self.heading_is_guess:
            return spread_of_guess(self.estimates[0])
        return spread_about_first(self.estimates) if len(self.estimates) > 1 else None

    def heading_sd_rad(self) -> float:
        best, extra = self.estimates[0], self.extra_covariance()
        if extra is None:
            return math.sqrt(best.heading_variance())
        up = best.up_ecef()
        return math.sqrt(best.heading_variance() + up @ extra[ANGLES, ANGLES] @ up)

    def heading_doubt_variance(self) -> float:
        """Return what the independent check adds to the published heading's variance."""
        best, check = self.estimates[0], self.heading_check
        variance = check.unexplained_variance
        if "constraints" in best.outcomes and "constraints" not in best.suspended:
            variance = max(variance, check.unchecked_slip_rad**2 - best.heading_variance())
        return variance

    def is_diverging(self) -> bool:
        return self.contradicted_s >= 1.0
