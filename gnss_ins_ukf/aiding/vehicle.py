"""A wheeled vehicle: its axle moves neither sideways nor vertically, at the wheels' speed."""

import math

import numpy as np

from gnss_ins_ukf.aiding.body_frame import FORWARD, LEFT, UP, BodyFrameModel, body_velocity_mps
from gnss_ins_ukf.arrays import Vector3
from gnss_ins_ukf.config.engine import AidingSettings
from gnss_ins_ukf.estimation.layout import Block
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate, Measurement
from gnss_ins_ukf.inertial.imu_history import SMOOTHING_NS
from gnss_ins_ukf.inertial.state import GYRO_BIAS
from gnss_ins_ukf.inertial.vectors import add, load

PERIOD_NS = SECOND_NS // 5
# The direction of travel in the body's axes, as slopes: the IMU's mounting angles.
_MOUNTING = Block("mounting", (0.05, 0.08), 1e-4, axes=("yaw", "pitch"))
# How far the IMU is ahead of the fixed axle, and left of where speed is measured.
_AXLE = Block("axle", (1.0, 0.3), 1e-5, axes=("forward", "left"))
_WHEEL_SCALE = Block("wheel_scale", (0.03,), 1e-4)
_WHEEL_KEY = "wheel_speed"
_SLIP_PER_MPS2 = 0.005  # tyres and springs turn the body by this many radians per m/s²
_REVERSE_LIMIT_MPS = 3.0
_GATES = np.full((2, 2), (2.0, 6.0))


def fuse_constraints(estimate: Estimate, aiding: AidingSettings) -> None:
    estimate.add_blocks((_MOUNTING, _AXLE))
    layout, forward_mps = estimate.layout, body_velocity_mps(estimate)[FORWARD]
    force, rate = _recent_motion(estimate)
    mounting, axle = layout.start(_MOUNTING.name), layout.start(_AXLE.name)
    linear = np.zeros((2, layout.size))
    linear[0, mounting] = linear[1, mounting + 1] = -forward_mps
    linear[0, axle], linear[1, axle] = -rate[UP], rate[LEFT]
    slip_mps = _SLIP_PER_MPS2 * forward_mps * np.array([rate[UP] * forward_mps, force[FORWARD]])
    variance = aiding.nhc_sd**2 + slip_mps**2
    model = BodyFrameModel(estimate, slice(LEFT, UP + 1))
    estimate.fuse(Measurement("constraints", model, np.zeros(2), linear, variance, _GATES))
    # The constraints fit a vehicle facing backwards just as well, but few reverse fast.
    estimate.cost += forward_mps < -_REVERSE_LIMIT_MPS


def fuse_wheel_speed(estimate: Estimate, speed_mps: float, aiding: AidingSettings) -> None:
    estimate.memory[_WHEEL_KEY] = (estimate.time_ns, speed_mps)
    estimate.add_blocks((_MOUNTING, _AXLE, _WHEEL_SCALE))
    layout, forward_mps = estimate.layout, body_velocity_mps(estimate)[FORWARD]
    linear = np.zeros((1, layout.size))
    linear[0, layout.start(_WHEEL_SCALE.name)] = forward_mps
    linear[0, layout.start(_AXLE.name) + 1] = _recent_motion(estimate)[1][UP]
    if abs(speed_mps + forward_mps) < 0.3 * speed_mps:
        speed_mps = -speed_mps  # Many speedometers have no sign.
    model = BodyFrameModel(estimate, slice(FORWARD, FORWARD + 1))
    variance = np.array([aiding.wheel_sd**2])
    estimate.fuse(Measurement("wheel", model, np.array([speed_mps]), linear, variance, _GATES[:1]))


def wheels_turn(estimate: Estimate) -> bool:
    time_ns, speed_mps = estimate.memory.get(_WHEEL_KEY, (0, 0.0))
    return bool(estimate.time_ns - time_ns < SECOND_NS and math.fabs(speed_mps) > 0.02)


def _recent_motion(estimate: Estimate) -> tuple[Vector3, Vector3]:
    force, rate = estimate.model.history.mean(estimate.time_ns - SMOOTHING_NS, estimate.time_ns)
    return force, add(rate, load(estimate.values, GYRO_BIAS), -1.0)
