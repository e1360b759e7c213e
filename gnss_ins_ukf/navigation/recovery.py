"""Noticing that the estimate has diverged, and mending it."""

import math
from collections.abc import Callable

import numpy as np

from gnss_ins_ukf.aiding.antenna import Antenna
from gnss_ins_ukf.aiding.gnss_summary import StandaloneFix, summary_of
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.state import ANGLES, POSITIONS, VELOCITIES
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.start import move_to_fix
from gnss_ins_ukf.solution import Phase

_DISAGREEING_SHARE = 0.55
_GROSS_SLIP_MPS = 0.5
_PATIENCE_S = 2.0
_CONTRADICTION_CHI2 = 30.0
_RELAPSE_NS = 60 * SECOND_NS
_ATTITUDE_DOUBT_RAD = math.radians(3.0)
_FARTHEST_M = 1e8


def is_broken(estimate: Estimate) -> bool:
    """Whether the numbers have left all sense behind; a comparison with NaN is false."""
    return not estimate.values.dot(estimate.values) + estimate.attitude[0] < _FARTHEST_M**2


def has_diverged(
    belief: Belief, fix_alone: Callable[[], StandaloneFix | None]
) -> StandaloneFix | None:
    """Count the latest epoch in, and return a fix to recover to once the evidence suffices.

    In a deep street most satellites can be wrong and a few can agree by chance, so time counts
    only as far as the standalone fix deserves trust.
    """
    best = belief.estimates[0]
    summary, fix = summary_of(best), None
    if math.isnan(summary.disagreement):
        return None
    step_s = min(summary.interval_s, _PATIENCE_S / 2)  # One epoch is never enough.
    slipped = summary.slip_mps >= _GROSS_SLIP_MPS
    if (slipped or summary.disagreement > _DISAGREEING_SHARE) and (fix := fix_alone()) is None:
        return None
    if fix and (slipped or _contradicts(fix, best)):
        belief.contradicted_s += step_s * fix.trust
    else:
        belief.contradicted_s = max(belief.contradicted_s - step_s / 4, 0.0)
    return fix if belief.contradicted_s >= _PATIENCE_S else None


def _contradicts(fix: StandaloneFix, estimate: Estimate) -> bool:
    antenna, covariance = Antenna(estimate, estimate.time_ns), estimate.filter.core_covariance()
    pairs = [(fix.position_ecef_m - antenna.position_ecef_m, fix.position_covariance_m2, POSITIONS)]
    if fix.velocity_ecef_mps is not None and fix.velocity_covariance is not None:
        pairs.append(
            (fix.velocity_ecef_mps - antenna.velocity_ecef_mps, fix.velocity_covariance, VELOCITIES)
        )
    return any(
        gap @ np.linalg.solve(own + covariance[states, states], gap) > _CONTRADICTION_CHI2
        for gap, own, states in pairs
    )


def recover(belief: Belief, fix: StandaloneFix) -> None:
    """First jump to the fix and keep the attitude; on a relapse, align afresh."""
    relapse = belief.time_ns - belief.recovered_ns < _RELAPSE_NS
    belief.recovered_ns, belief.contradicted_s = belief.time_ns, 0.0
    if relapse or belief.phase != Phase.NAVIGATION:
        abandon(belief)
        return
    move_to_fix(belief.estimates[0], fix)
    belief.estimates[0].widen(ANGLES, _ATTITUDE_DOUBT_RAD**2 * np.eye(3))
    belief.reset_count += 1


def abandon(belief: Belief) -> None:
    if belief.estimates:
        belief.reset_count += 1
        belief.earlier_recoveries += belief.estimates[0].filter.recoveries
    belief.estimates, belief.phase = [], Phase.WAITING
    belief.heading_is_guess, belief.search_began_ns, belief.contradicted_s = False, 0, 0.0
