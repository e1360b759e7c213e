"""Vectors of the ECEF frame as the body sees them: the model behind rest and vehicle motion."""

from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Floats, Quaternion
from gnss_ins_ukf.geodesy.rotations import skew
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.state import ANGLES, ATTITUDE, VELOCITIES, VELOCITY
from gnss_ins_ukf.inertial.strapdown import EARTH_RATE_ECEF
from gnss_ins_ukf.inertial.vectors import add, exponential, inverse, load, multiply, rotate, store
from gnss_ins_ukf.jit import kernel

FORWARD, LEFT, UP = 0, 1, 2


@dataclass(slots=True)
class BodyFrameModel:
    """Weighted sums of six numbers: the velocity, then the Earth's rate, in body axes."""

    estimate: Estimate
    weights: Floats  # (m, 6)

    def predict(self, errors: Floats) -> Floats:
        return _in_body_axes(errors, self.estimate.values, self.estimate.attitude).dot(
            self.weights.T
        )

    def jacobian(self) -> Floats:
        body_from_ecef = self.estimate.ecef_from_body().T
        jacobian = np.zeros((6, self.estimate.layout.core_size))
        jacobian[:3, VELOCITIES] = body_from_ecef
        jacobian[:3, ANGLES] = body_from_ecef @ skew(self.estimate.values[VELOCITIES])
        jacobian[3:, ANGLES] = body_from_ecef @ skew(np.array(EARTH_RATE_ECEF))
        return self.weights @ jacobian


@kernel
def _in_body_axes(errors: Floats, values: Floats, attitude: Quaternion) -> Floats:
    vectors = np.empty((len(errors), 6))
    for point in range(len(errors)):
        error = errors[point]
        to_body = inverse(multiply(exponential(load(error, ATTITUDE)), attitude))
        velocity = add(load(values, VELOCITY), load(error, VELOCITY), 1.0)
        store(vectors[point], 0, rotate(to_body, velocity))
        store(vectors[point], 3, rotate(to_body, EARTH_RATE_ECEF))
    return vectors
