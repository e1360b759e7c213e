"""GNSS outages imposed on a recording, to see how the solution coasts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.geodesy.gps_time import WEEK_NS
from gnss_ins_ukf.gnss.ranging import Ranging
from gnss_ins_ukf.gnss.signals import SATELLITES_PER_SYSTEM, System
from gnss_ins_ukf.gnss.sky import view_from
from gnss_ins_ukf.records import ObservationEpoch


@dataclass(frozen=True)
class Outage:
    start_tow_s: float
    duration_s: float
    keep: int = 0  # the highest satellites that stay; pseudolites always do

    @staticmethod
    def parse(text: str) -> "Outage":
        try:
            start, duration, *keep = text.split(":")
            outage = Outage(float(start), float(duration), *map(int, keep))
            if (
                0 <= outage.start_tow_s < 604_800
                and 0 < outage.duration_s < math.inf
                and outage.keep >= 0
            ):
                return outage
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"the outage {text!r} is not TOW:SECONDS[:N], such as 364680:30 or 364680:30:3: a "
            "second of the GPS week, a duration, and how many satellites to keep"
        )

    def covers(self, time_ns: int) -> bool:
        return (time_ns - round(self.start_tow_s * 1e9)) % WEEK_NS < self.duration_s * 1e9


def satellites_kept(outages: Sequence[Outage], time_ns: int) -> int | None:
    """Return how many satellites stay at a time, or None outside every outage."""
    return min((outage.keep for outage in outages if outage.covers(time_ns)), default=None)


def keep_highest(
    epoch: ObservationEpoch, ranging: Ranging, receiver_ecef_m: Floats | None, count: int
) -> ObservationEpoch:
    highest = ranging.satellite[:0]
    if receiver_ecef_m is not None:
        order = np.argsort(-view_from(ranging, receiver_ecef_m, None).elevation_rad)
        highest = ranging.satellite[order[~ranging.is_pseudolite[order]][:count]]
    is_pseudolite = epoch.satellite // SATELLITES_PER_SYSTEM == System.PSEUDOLITE
    return epoch.select(np.flatnonzero(is_pseudolite | np.isin(epoch.satellite, highest)))
