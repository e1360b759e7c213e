"""PPP with a tactical IMU in a car, through twelve outages of each length."""

from collections.abc import Iterator

import numpy as np

from gnss_ins_ukf.evaluation.comparison import INSIDE_ELLIPSE, OUTAGE_WORST, UPDATE_COST, Column
from gnss_ins_ukf.evaluation.metrics import rms
from gnss_ins_ukf.evaluation.papers.experiment import Case, Experiment, tow_after
from gnss_ins_ukf.evaluation.trials import Figures, Finished
from gnss_ins_ukf.navigation.outages import Outage
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario

_CONVERGENCE_S, _PERIOD_S, _OUTAGES = 1200.0, 150.0, 12
_IMU = ImuModel(rate_hz=50.0, grade="tactical", accel_scale_sd=None, gyro_scale_sd=None)
_GNSS = GnssModel(rate_hz=1.0, precise=True, slips_per_hour=1.0)
# As in the paper, scale factors are estimated, and nothing is assumed of the vehicle.
_SETTINGS = {
    "estimate.scale_factors": True,
    "estimate.time_offset": False,
    "estimate.lever_arm": False,
    "aiding.zupt": False,
    "aiding.nhc": False,
}


def _cases(seed: int) -> Iterator[Case]:
    drive = Scenario("land", _CONVERGENCE_S + _OUTAGES * _PERIOD_S, seed, imu=_IMU, gnss=_GNSS)
    starts_s = _CONVERGENCE_S + _PERIOD_S * np.arange(_OUTAGES)
    for length_s in (10.0, 30.0, 60.0):
        outages = tuple(Outage(tow_after(start_s), length_s) for start_s in starts_s.tolist())
        yield Case(f"{length_s:g} s", drive, _SETTINGS, _between_outages, outages, _CONVERGENCE_S)


def _between_outages(finished: Finished) -> Figures:
    errors = finished.errors
    tracking = ~np.any([errors.within(span) for span in finished.outages], axis=0)
    return {
        "tracking_horizontal_rms": rms(errors.horizontal_m[tracking]),
        "tracking_rms_3d": rms(errors.distance_m[tracking]),
    }


EXPERIMENT = Experiment(
    "a car with a tactical IMU, twelve outages after 20 min",
    "The paper has decimetres while tracking, and centimetres / under a decimetre / metres in "
    "outages of 10 / 30 / 60 s.",
    ("ekf", "ukf"),
    1,
    _cases,
    (
        Column("tracking_horizontal_rms", "Between: horizontal RMS (m)", ".3f"),
        Column("tracking_rms_3d", "Between: 3D RMS (m)", ".3f"),
        OUTAGE_WORST,
        INSIDE_ELLIPSE,
        UPDATE_COST,
    ),
)
