"""A receiver's own positions, for one that gives no raw observations."""

from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.aiding.antenna import Antenna
from gnss_ins_ukf.aiding.gnss_summary import MEMORY_KEY, GnssSummary, StandaloneFix, summary_of
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config.engine import GnssSettings
from gnss_ins_ukf.estimation.layout import Block
from gnss_ins_ukf.estimation.screening import REJECTED
from gnss_ins_ukf.geodesy.earth import enu_from_ecef_at
from gnss_ins_ukf.inertial.estimate import Estimate, Measurement
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, CLOCK_DRIFT
from gnss_ins_ukf.records import PositionFix
from gnss_ins_ukf.solution import GnssMode

# A receiver smooths its fixes, so most of their error lasts. The block is that error east, north
# and up, in units of the fix's stated standard deviation.
_LASTING = Block("fix_error", (1.0,) * 3, (2 / 100.0) ** 0.5, 100.0, axes=("east", "north", "up"))
_CLOCK = slice(CLOCK_BIAS, CLOCK_DRIFT + 1)
_WHITE_SHARE = 0.25  # of the stated variance
_SMALLEST_SD_M = 0.01
_GATES = np.full((3, 2), (2.5, 6.0))


@dataclass(slots=True)
class _FixModel:
    antenna: Antenna
    enu_from_ecef: Floats

    def predict(self, errors: Floats) -> Floats:
        return self.antenna.position_offsets(errors) @ self.enu_from_ecef.T

    def jacobian(self) -> Floats:
        jacobian: Floats = self.enu_from_ecef @ self.antenna.jacobian[:3]
        return jacobian


class FixSource:
    def __init__(self, gnss: GnssSettings) -> None:
        self._default_sd_m = gnss.fix_sd * np.array([1.0, 1.0, 2.0])

    def standalone_fix(self, epoch: PositionFix) -> StandaloneFix | None:
        root = enu_from_ecef_at(epoch.position_ecef_m).T * self._sd_enu_m(epoch)
        return StandaloneFix(epoch.position_ecef_m, root @ root.T, None, None, 0.0, None, 1.0)

    def update(self, estimate: Estimate, epoch: PositionFix) -> None:
        before, sd_m = summary_of(estimate), self._sd_enu_m(epoch)
        interval_s = before.interval_until(epoch.time_ns)
        estimate.add_blocks((_LASTING,))
        # Nothing observes the clock, so keep it from wandering off.
        estimate.values[_CLOCK] = 0.0
        estimate.widen(_CLOCK, np.eye(2), forget=True)
        antenna, local = Antenna(estimate, epoch.time_ns), enu_from_ecef_at(epoch.position_ecef_m)
        linear = np.zeros((3, estimate.layout.size))
        linear[:, estimate.layout[_LASTING.name]] = np.diag(sd_m)
        observed = local @ (epoch.position_ecef_m - antenna.position_ecef_m)
        variance = _WHITE_SHARE * sd_m**2 * max(1.0, 0.5 / interval_s)
        outcome = estimate.fuse(
            Measurement("fix", _FixModel(antenna, local), observed, linear, variance, _GATES)
        )
        rejected = REJECTED in outcome.screening.verdict.tolist()
        estimate.memory[MEMORY_KEY] = GnssSummary(
            epoch.time_ns, before.accepted_ns if rejected else epoch.time_ns, interval_s,
            GnssMode.FIX, disagreement=float(rejected),
        )  # fmt: skip

    def _sd_enu_m(self, epoch: PositionFix) -> Floats:
        stated = epoch.covariance_enu_m2
        if stated is None or not (np.isfinite(stated).all() and stated.diagonal().min() > 0):
            return self._default_sd_m
        sd_m: Floats = np.maximum(np.sqrt(stated.diagonal()), _SMALLEST_SD_M)
        return sd_m
