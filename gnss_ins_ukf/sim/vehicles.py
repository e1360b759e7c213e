"""Random flights and drives. They are planned on a plane, then laid on the ellipsoid."""

import math

import numpy as np
from scipy.interpolate import BSpline

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy import earth, rotations
from gnss_ins_ukf.sim.scenario import Scenario, Stream
from gnss_ins_ukf.sim.trajectory import Trajectory, continuous_quaternions
from gnss_ins_ukf.sim.waves import Waves

_STEP_S = 0.5
_DEGREE = 4
_SMOOTHING_S = 1.5  # how far the spline spreads a change
_MARGIN_S = 5.0  # planned before the start and after the end
_DRAG_PER_S = 0.12
_FLIGHT_RADIUS_M = 400.0
_DRIVE_RADIUS_M = 2000.0


class _Plan:
    """Values that ease from one keyframe to the next."""

    def __init__(self, *values: float) -> None:
        self._times_s, self._values = [-_MARGIN_S], [np.array(values)]

    @property
    def time_s(self) -> float:
        return self._times_s[-1]

    @property
    def now(self) -> Floats:
        return self._values[-1]

    def ease(self, seconds: float, *values: float) -> Floats:
        """Add a keyframe, or hold if it has no values. Return the integral over the stretch."""
        self._times_s.append(self.time_s + seconds)
        self._values.append(np.array(values) if values else self.now)
        return (self._values[-2] + self.now) * seconds / 2

    def sample(self, time_s: Floats) -> Floats:
        self.ease(1.0)
        last = len(self._times_s) - 1
        place = np.interp(time_s, self._times_s, np.arange(last + 1))
        index = np.minimum(place.astype(int), last - 1)
        share = (place - index)[:, None]
        values = np.array(self._values)
        return values[index] + (values[index + 1] - values[index]) * share**2 * (3 - 2 * share)


def plan_trajectory(scenario: Scenario) -> Trajectory:
    random = scenario.random(Stream.PATH)
    heading = random.uniform(0, math.tau)
    if scenario.heading_deg is not None:
        heading = math.radians(scenario.heading_deg)
    time_s = np.arange(-_MARGIN_S, scenario.duration_s + _MARGIN_S, _STEP_S)
    if scenario.motion == "rest":
        roll, pitch = np.radians(scenario.rest_tilt_deg)
        velocity = np.zeros((len(time_s), 3))
        attitude = rotations.enu_from_body(roll, pitch, np.full(len(time_s), heading))
    else:
        vehicle = _fly if scenario.profile == "uav" else _drive
        velocity, attitude = vehicle(scenario, random, heading, time_s)
    return _lay_on_ellipsoid(scenario, time_s, velocity, attitude)


def _mixed_until_s(scenario: Scenario) -> float:
    end_s = scenario.duration_s + _MARGIN_S
    return end_s if scenario.motion == "mixed" else min(scenario.steady_after_s, end_s)


def _fly(
    scenario: Scenario, random: np.random.Generator, heading: float, time_s: Floats
) -> tuple[Floats, Floats]:
    """Return a multirotor's ENU velocity and attitude. It tilts its thrust to move."""
    wobble = Waves(random, 6, 2.5, 9.0)(time_s)
    east, north, up, yaw, airborne = _flight_plan(scenario, random, heading).sample(time_s).T
    gusts = scenario.turbulence * airborne[:, None] * wobble
    velocity = np.stack([east, north, up], axis=1) + 0.04 * gusts[:, :3]
    thrust = np.gradient(velocity, _STEP_S, axis=0) + _DRAG_PER_S * velocity
    thrust[:, :2] += 0.08 * gusts[:, 3:5]
    thrust[:, 2] += earth.STANDARD_GRAVITY_MPS2
    yaw = yaw + 0.01 * gusts[:, 5]
    ahead = thrust[:, 0] * np.sin(yaw) + thrust[:, 1] * np.cos(yaw)
    right = thrust[:, 0] * np.cos(yaw) - thrust[:, 1] * np.sin(yaw)
    roll, pitch = np.arctan2(right, np.hypot(ahead, thrust[:, 2])), -np.arctan2(ahead, thrust[:, 2])
    return velocity, rotations.enu_from_body(roll, pitch, yaw)


def _flight_plan(scenario: Scenario, random: np.random.Generator, heading: float) -> _Plan:
    """Plan east, north and up velocity, heading, and whether it is in the air."""

    def level_velocity(speed: float, course: float) -> tuple[float, float]:
        return speed * math.sin(course), speed * math.cos(course)

    course, position = random.uniform(0, math.tau), np.zeros(3)
    cruise = level_velocity(scenario.cruise_speed_mps, course)
    steady = cruise if scenario.motion == "cruise" else (0.0, 0.0)
    if scenario.rest_s > 0:
        plan = _Plan(0.0, 0.0, 0.0, heading, 0.0)
        plan.ease(_MARGIN_S + scenario.rest_s + _SMOOTHING_S)
        position += plan.ease(2.0, 0.0, 0.0, 2.5, heading, 1.0)[:3]
        position += plan.ease(2.0)[:3]
    else:
        first = level_velocity(6.0, course) if _mixed_until_s(scenario) > 0 else steady
        plan = _Plan(*first, 0.0, heading, 1.0)
        plan.ease(_MARGIN_S + _SMOOTHING_S)
    legs = 0
    while plan.time_s < _mixed_until_s(scenario):
        legs += 1
        course += random.choice([-1, 1]) * random.uniform(0.8, 2.6)
        if math.hypot(*position[:2]) > _FLIGHT_RADIUS_M:
            course = math.atan2(-position[0], -position[1]) + random.uniform(-0.8, 0.8)
        level = level_velocity(random.uniform(4.0, 12.0), course)
        climb = float(np.clip((random.uniform(15.0, 60.0) - position[2]) / 20, -1.5, 2.0))
        if legs % 5 == 0:
            level, climb = (0.0, 0.0), 0.0
        seconds = max(3.0, math.dist(level, plan.now[:2]) / 2.2)
        heading += random.uniform(-1.8, 1.8) * (random.random() < 0.6)
        position += plan.ease(seconds, *level, climb, heading, 1.0)[:3]
        position += plan.ease(random.uniform(2.0, 8.0))[:3]
    plan.ease(max(3.0, math.dist(steady, plan.now[:2]) / 2.2), *steady, 0.0, heading, 1.0)
    return plan


def _drive(
    scenario: Scenario, random: np.random.Generator, heading: float, time_s: Floats
) -> tuple[Floats, Floats]:
    """Return a car's ENU velocity and attitude. It moves only along its forward axis."""
    slope, camber = Waves(random, 1, 300.0, 1200.0), Waves(random, 1, 80.0, 400.0)
    speed, yaw, hilly = _drive_plan(scenario, random, heading).sample(time_s).T
    distance_m = np.cumsum(speed) * _STEP_S
    pitch = 0.02 * hilly * slope(distance_m)[:, 0]
    lean = -0.008 * speed * np.gradient(yaw, _STEP_S)
    roll = 0.01 * hilly * camber(distance_m)[:, 0] + lean
    attitude = rotations.enu_from_body(roll, pitch, yaw)
    return attitude[:, :, 0] * speed[:, None], attitude


def _drive_plan(scenario: Scenario, random: np.random.Generator, heading: float) -> _Plan:
    """Plan speed, heading and hilliness. Speed changes on the straights only."""
    position = np.zeros(2)

    def go(seconds: float, speed: float, turn: float = 0.0) -> None:
        metres = plan.ease(seconds, speed, plan.now[1] + turn, 1.0)[0]
        course = plan.now[1] - turn / 2
        position[:] += metres * math.sin(course), metres * math.cos(course)

    def reach(speed: float, hold_s: float) -> None:
        go(max(2.0, abs(speed - plan.now[0]) / 1.5), speed)
        go(hold_s, speed)

    mixed = _mixed_until_s(scenario) > 0
    first = 0.0 if scenario.rest_s > 0 else 8.0 if mixed else scenario.cruise_speed_mps
    plan = _Plan(first, heading, float(mixed))
    plan.ease(_MARGIN_S + scenario.rest_s + _SMOOTHING_S)
    blocks = 0
    while plan.time_s < _mixed_until_s(scenario):
        blocks += 1
        reach(random.uniform(10.0, 17.0), random.uniform(2.0, 8.0))
        if blocks % 3 == 2:
            reach(0.0, random.uniform(6.0, 14.0))
        reach(random.uniform(5.0, 7.5), 1.0)
        turn = random.choice([-1, 1]) * random.uniform(0.7, 1.8)
        if math.hypot(*position) > _DRIVE_RADIUS_M:
            turn = math.remainder(math.atan2(*-position) - plan.now[1], math.tau)
        go(max(3.0, abs(turn) / 0.25), plan.now[0], turn)
        go(1.0, plan.now[0])
    plan.ease(10.0, scenario.cruise_speed_mps, plan.now[1], 0.0)
    return plan


def _lay_on_ellipsoid(
    scenario: Scenario, time_s: Floats, velocity_enu_mps: Floats, enu_from_body: Floats
) -> Trajectory:
    latitude, longitude = np.radians(scenario.origin[:2])
    origin = earth.geodetic_to_ecef(latitude, longitude, scenario.origin[2])
    axes = earth.enu_from_ecef(latitude, longitude)
    corners = np.vstack([np.zeros(3), np.cumsum(velocity_enu_mps, axis=0) * _STEP_S])
    on_plane = origin + corners[:, :2] @ axes[:2]
    *normal, plane_height_m = earth.up_and_height(*on_plane.T)
    up = np.stack(normal, axis=1)
    points = on_plane + up * (scenario.origin[2] + corners[:, 2] - plane_height_m)[:, None]

    # The plane's axes, tipped by the least rotation on to the local vertical: regular at a pole.
    up = up[1:] + up[:-1]
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    halfway = (up + axes[2]) / (1 + up @ axes[2])[:, None]
    level = [axis - halfway * (up @ axis)[:, None] for axis in axes[:2]]
    quaternions = continuous_quaternions(np.stack([*level, up], axis=2) @ enu_from_body)

    # Velocity and attitude are smoothed alike, which keeps a car from sliding sideways.
    knots = time_s[0] + (np.arange(len(time_s) + _DEGREE + 1) - (_DEGREE + 1) / 2) * _STEP_S
    offset = BSpline(knots, np.diff(points, axis=0) / _STEP_S, _DEGREE).antiderivative()
    return Trajectory(origin - offset(0.0), offset, BSpline(knots, quaternions, _DEGREE))
