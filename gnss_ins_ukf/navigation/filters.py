"""The eight filters, as a table: a state model, a covariance form and a sigma set."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config.engine import SigmaSettings
from gnss_ins_ukf.estimation import sigma_sets
from gnss_ins_ukf.estimation.covariance_form import ExtendedFilter, UnscentedFilter
from gnss_ins_ukf.estimation.filter import Filter
from gnss_ins_ukf.estimation.sigma_sets import SigmaSet
from gnss_ins_ukf.estimation.square_root_form import SquareRootFilter
from gnss_ins_ukf.estimation.unscented import UnscentedTransform
from gnss_ins_ukf.inertial.state import ANGLES, BASE_SIZE

# Near a half turn a model has no slope to learn from. The reduced sets are skewed, so their
# slopes pick up curvature, and they must stay much closer.
_WIDE_RAD, _NARROW_RAD = math.radians(130.0), math.radians(1.5)


def _kappa(size: int, sigma: SigmaSettings) -> float:
    return sigma.kappa + BASE_SIZE - size


def _scaled(size: int, sigma: SigmaSettings) -> SigmaSet:
    return sigma_sets.scaled_symmetric(size, sigma.alpha, sigma.beta, _kappa(size, sigma))


def _non_symmetric(size: int, sigma: SigmaSettings) -> SigmaSet:
    kappa = _kappa(size, sigma)
    return sigma_sets.non_symmetric(size, sigma.alpha, sigma.beta, kappa, sigma.mu1, sigma.mu2)


def _unscaled(size: int, sigma: SigmaSettings) -> SigmaSet:
    return sigma_sets.scaled_symmetric(size, 1.0, 0.0, _kappa(size, sigma))


def _reduced(make: Callable[[int, float], SigmaSet]) -> Callable[[int, SigmaSettings], SigmaSet]:
    return lambda size, sigma: make(size, sigma.w0)


@dataclass(frozen=True)
class FilterKind:
    total_state: bool = False  # sigma points go through the strapdown equations
    square_root: bool = False
    sigma_set: Callable[[int, SigmaSettings], SigmaSet] | None = None
    max_angle_rad: float = _WIDE_RAD

    def create(self, covariance: Floats, sigma: SigmaSettings) -> Filter:
        if self.sigma_set is None:
            return ExtendedFilter(covariance)
        points = self.sigma_set(len(covariance), sigma)
        form = SquareRootFilter if self.square_root else UnscentedFilter
        return form(covariance, UnscentedTransform(points, ANGLES, self.max_angle_rad))


FILTERS = {
    "ekf": FilterKind(),
    "ukf": FilterKind(True, False, _scaled),
    "nsukf": FilterKind(True, False, _non_symmetric),
    "spkf": FilterKind(False, False, _unscaled),
    "srukf": FilterKind(False, True, _scaled),
    "s_srukf": FilterKind(False, True, _reduced(sigma_sets.simplex), _NARROW_RAD),
    "ss_srukf": FilterKind(False, True, _reduced(sigma_sets.spherical_simplex), _NARROW_RAD),
    "m_srukf": FilterKind(False, True, _reduced(sigma_sets.minimum), _NARROW_RAD),
}
