"""What became of each satellite in an epoch, for the status."""

import math

import numpy as np

from gnss_ins_ukf.aiding.ranges import CODE, PHASE, RangeModel
from gnss_ins_ukf.estimation.screening import REJECTED
from gnss_ins_ukf.gnss.ranging import Ranging
from gnss_ins_ukf.gnss.sky import SkyView
from gnss_ins_ukf.inertial.estimate import Outcome
from gnss_ins_ukf.records import LOST_LOCK
from gnss_ins_ukf.solution import SatelliteReport, Verdict


def satellite_reports(
    ranging: Ranging, view: SkyView | None, outcome: Outcome | None
) -> tuple[SatelliteReport, ...]:
    count = len(ranging.satellite)
    verdict, innovation_m = np.full(count, int(Verdict.MASKED)), np.full(count, np.nan)
    slipped = (ranging.loss_of_lock & LOST_LOCK).astype(bool)
    if outcome is not None and isinstance(model := outcome.measurement.model, RangeModel):
        code, screened = model.kind == CODE, outcome.screening.verdict
        verdict[model.transmitter[code]] = screened[code]
        innovation_m[model.transmitter[code]] = outcome.innovation[code]
        slipped[model.transmitter[(model.kind == PHASE) & (screened == REJECTED)]] = True
    reports = [
        SatelliteReport(
            int(ranging.satellite[row]), int(ranging.signal[row]), Verdict(verdict[row]),
            float(view.elevation_rad[row]) if view else math.nan,
            float(view.azimuth_rad[row]) if view else math.nan,
            float(ranging.cn0_dbhz[row]), float(innovation_m[row]), bool(slipped[row]),
        )
        for row in range(count)
    ]  # fmt: skip
    unknown = (math.nan,) * 4
    reports += [
        SatelliteReport(satellite, 0, Verdict.NO_ORBIT, *unknown, False)
        for satellite in ranging.without_orbit.tolist()
    ]
    return tuple(reports)
