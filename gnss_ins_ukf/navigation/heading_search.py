"""Finding the heading from motion with a bank of filters, one for each direction.

Course is never taken for heading. Any acceleration makes the wrong members mispredict GNSS, and
on a wheeled vehicle the constraints do so too.
"""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy.rotations import matrix_from_quaternion, skew
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.state import (
    ANGLES,
    ATTITUDE,
    GYRO_BIASES,
    NAVIGATION_SIZE,
    POSITIONS,
    VELOCITIES,
)
from gnss_ins_ukf.inertial.strapdown import EARTH_RATE_ECEF
from gnss_ins_ukf.inertial.vectors import exponential, inverse, logarithm, multiply, scaled, store
from gnss_ins_ukf.jit import kernel
from gnss_ins_ukf.navigation.start import turn_about_antenna

UNKNOWN_VARIANCE = math.pi**2 / 3  # of a uniform heading
_MEMBERS = 8
_MEMBER_SD_RAD = math.pi / _MEMBERS
# Errors are not as independent as the filter takes them to be, so evidence is discounted.
_EVIDENCE_SHARE = 0.3
_NEGLIGIBLE_WEIGHT = 1e-5


def fan_out(estimate: Estimate) -> list[Estimate]:
    """Turn an estimate whose heading is a guess into members that cover the circle."""
    members = [estimate.copy() for _ in range(_MEMBERS)]
    for index, member in enumerate(members):
        turn_heading(member, math.tau * index / _MEMBERS, _MEMBER_SD_RAD)
        member.cost = 0.0
    return members


def turn_heading(estimate: Estimate, anticlockwise_rad: float, sd_rad: float) -> None:
    """Replace the heading, and all that was known of it."""
    up, attitude = estimate.up_ecef(), estimate.ecef_from_body()
    x, y, z = (up * anticlockwise_rad).tolist()
    turn = matrix_from_quaternion(np.array(exponential((x, y, z))))
    turn_about_antenna(estimate, turn @ attitude)
    # The biases were learnt with the Earth's rate seen from the old heading.
    estimate.values[GYRO_BIASES] += (attitude - turn @ attitude).T @ EARTH_RATE_ECEF
    size = estimate.layout.core_size
    transition, heading_error = np.eye(size), np.zeros(size)
    transition[ANGLES, ANGLES] = (np.eye(3) - np.outer(up, up)) @ turn
    heading_error[ANGLES] = up
    # The old error of heading stays in the position, so that the antenna's is unchanged.
    transition[POSITIONS, ANGLES] = np.outer(np.cross(up, attitude @ estimate.lever_arm_m()), up)
    heading_error[POSITIONS] = -np.cross(up, turn @ attitude @ estimate.lever_arm_m())
    heading_error[GYRO_BIASES] = (turn @ attitude).T @ np.cross(up, EARTH_RATE_ECEF)
    estimate.transform_core(transition, np.outer(heading_error, heading_error) * sd_rad**2)
    estimate.allow_for_large_angles()


def weights_of(members: list[Estimate]) -> Floats:
    costs = [1e300 if math.isnan(m.cost) else min(m.cost, 1e300) for m in members]
    least = min(costs)
    odds = [math.exp(-0.5 * _EVIDENCE_SHARE * (cost - least)) for cost in costs]
    total = sum(odds)
    return np.array([each / total for each in odds])


def prune(members: list[Estimate]) -> list[Estimate]:
    """Return the plausible members, the likeliest first."""
    weights = weights_of(members)
    return [
        members[index]
        for index in np.argsort(-weights, kind="stable")
        if weights[index] > _NEGLIGIBLE_WEIGHT
    ]


def spread_about_first(members: list[Estimate]) -> Floats:
    """Return the 9 x 9 covariance that the members add to the first one's."""
    values = np.array([member.values[:NAVIGATION_SIZE] for member in members])
    attitudes = np.array([member.attitude for member in members])
    return _spread_about_first(values, attitudes, weights_of(members))


@kernel
def _spread_about_first(values: Floats, attitudes: Floats, weights: Floats) -> Floats:
    offsets, first = np.empty(values.shape), attitudes[0]
    undone = inverse((first[0], first[1], first[2], first[3]))
    for member in range(len(values)):
        own, share = attitudes[member], math.sqrt(weights[member])
        for state in range(ATTITUDE):
            offsets[member, state] = share * (values[member, state] - values[0, state])
        turn_rad = logarithm(multiply((own[0], own[1], own[2], own[3]), undone))
        store(offsets[member], ATTITUDE, scaled(turn_rad, share))
    spread: Floats = np.dot(offsets.T, offsets)
    return spread


def spread_of_guess(estimate: Estimate) -> Floats:
    """Return the 9 x 9 covariance that an unknown heading adds to the body origin's."""
    up = estimate.up_ecef()
    arm_m = estimate.ecef_from_body() @ (estimate.lever_arm_m() - estimate.origin_body_m())
    spread, level = np.zeros((NAVIGATION_SIZE, NAVIGATION_SIZE)), np.eye(3) - np.outer(up, up)
    spread[ANGLES, ANGLES] = UNKNOWN_VARIANCE * np.outer(up, up)
    spread[POSITIONS, POSITIONS] = 1.5 * np.sum((skew(up) @ arm_m) ** 2) * level
    return spread


def freeze_heading(estimate: Estimate) -> None:
    """Declare the heading a guess again."""
    up, transition = estimate.up_ecef(), np.eye(estimate.layout.core_size)
    transition[ANGLES, ANGLES] -= np.outer(up, up)
    noise = np.zeros_like(transition)
    noise[ANGLES, ANGLES] = 1e-6 * np.outer(up, up)
    noise[VELOCITIES, VELOCITIES] = 1e-4 * np.eye(3)
    estimate.transform_core(transition, noise)
