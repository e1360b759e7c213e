"""Agreement with the autopilot on where local zero is.

ArduPilot never moves an origin once it has one, and moving PX4's would displace the aircraft.
So an origin that the autopilot reports is followed, and the datum is offered only in its absence.
"""

import logging
import math

from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.ros.autopilots.estimate import Origin

_LOG = logging.getLogger(__name__)
_SAME_PLACE_M = 0.1  # autopilots round to 1e-7 degrees and to centimetres
_OFFER_PERIOD_NS = 2 * SECOND_NS


class OriginAgreement:
    def __init__(self) -> None:
        self.confirmed = False
        self._reported: tuple[float, float, float] | None = None
        self._datum: Origin | None = None
        self._origin: Origin | None = None
        self._offered_ns: int | None = None

    def report(self, latitude_deg: float, longitude_deg: float, height_m: float) -> None:
        """Take the autopilot's origin. The height is ellipsoidal, or NaN if unknown."""
        if (
            abs(latitude_deg) <= 90
            and abs(longitude_deg) <= 180
            and (latitude_deg or longitude_deg)
        ):
            self._reported, self.confirmed = (latitude_deg, longitude_deg, height_m), True

    def forget(self) -> None:
        """The autopilot has no origin. The one in use stays, so that nothing jumps."""
        self._reported, self.confirmed = None, False

    def origin(self, datum: Origin) -> Origin:
        if self._origin is None or (datum != self._datum and not self.confirmed):
            self._origin = datum
        self._datum = datum
        if self._reported:
            latitude_deg, longitude_deg, height_m = self._reported
            self._reported = None
            height_m = height_m if math.isfinite(height_m) else self._origin.height_m
            theirs = Origin(latitude_deg, longitude_deg, height_m)
            if math.dist(theirs.ecef_m, self._origin.ecef_m) > _SAME_PLACE_M:
                self._origin = theirs
                _LOG.info(
                    "positions are sent from the autopilot's own origin, %.0f m from the datum",
                    math.dist(theirs.ecef_m, datum.ecef_m),
                )
        return self._origin

    def is_offer_due(self, time_ns: int) -> bool:
        recent = self._offered_ns is not None and 0 <= time_ns - self._offered_ns < _OFFER_PERIOD_NS
        if self.confirmed or recent:
            return False
        self._offered_ns = time_ns
        return True
