"""What becomes of each epoch's fix, and what is done when the integers show a fault."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.gnss.antenna import Antenna
from gnss_ins_ukf.aiding.rtk.ambiguities import CONDEMNED, LIVE, SATELLITE, Ambiguities
from gnss_ins_ukf.aiding.rtk.fixing import GOOD_FIT, Fixing, Start, fix_ambiguities
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.inertial.estimate import Estimate

# A fix that leaves the antenna looser than this checks too little, such as wide lanes alone, and
# would only dress up a wrong float solution. It may still carry a firm one through a gap.
_FIRM_SD_M, CARRIED_S = 0.12, 10.0
_FIRM_SATELLITES = 5
_SUSPECT_S, _MISFIT_S = 2.0, 5.0
STANDS_S, _WITNESSES = 2.5, 10  # So many satellites would show any slip.
_GOOD_RATIO, _TRIED_AT_ONCE, _LEFT_OUT_S = 2.0, 4, 60.0
_SHIFT_TIME_S = 60.0


def is_firm(fixing: Fixing, antenna: Antenna, core_covariance: Floats) -> bool:
    place = antenna.jacobian[:3]
    variance_m2 = float(np.trace(place @ core_covariance @ place.T))
    return fixing.satellites >= _FIRM_SATELLITES and variance_m2 < _FIRM_SD_M**2


class IntegersWatch(NamedTuple):
    fixing: Fixing = Fixing()
    firm_s: float = -math.inf  # the time of the latest firm fix
    shift_ecef_m: Floats = np.zeros(3)  # by which it moved the float solution
    suspect_since_s: dict[str, float] = {}  # by ambiguity
    misfit_s: float = 0.0  # for how long no integers have fitted
    searched_s: float = 0.0
    live: int = 0  # how many arcs went on at that time
    tried: float = 0.0  # the slot of the satellite that was last left out on trial
    left_out: float = 0.0  # and of the one without which the rest would fix
    left_out_s: float = 0.0

    def is_settled(self, ambiguities: Ambiguities, time_s: float) -> bool:
        """Whether the latest fix may stand for a moment, since no arc has begun or broken."""
        return (
            self.searched_s == self.firm_s
            and time_s - self.firm_s < STANDS_S
            and self.fixing.satellites >= _WITNESSES
            and self.fixing.condition is not None
            and self.fixing.condition.names is ambiguities.names
            and self.live == np.count_nonzero(ambiguities.fate == LIVE)
            and not len(self.fixing.suspects)
        )

    @property
    def is_misled(self) -> bool:
        return self.misfit_s > _MISFIT_S

    def float_doubt_m2(self, time_s: float) -> Floats:
        """The float solution was this wrong when last there was a fix, and mends only slowly."""
        shift_m = self.shift_ecef_m * math.exp((self.firm_s - time_s) / _SHIFT_TIME_S)
        return np.outer(shift_m, shift_m)

    def with_epoch(
        self, estimate: Estimate, antenna: Antenna, ambiguities: Ambiguities, time_s: float,
        step_s: float, failure_rate: float, suspect_share: float,
    ) -> tuple["IntegersWatch", Ambiguities]:  # fmt: skip
        """Set the estimate's condition, and condemn the ambiguities that have gone astray.

        `suspect_share` of the signals show signs of reflection.
        """
        # With no recent fix to tie it down, the float solution rests on code, whose reflections no
        # covariance bounds. The rate to the power k allows for k times the stated covariance.
        if time_s - self.firm_s > _SHIFT_TIME_S:
            failure_rate **= 1 + 2 * suspect_share
        fix = partial(fix_ambiguities, estimate, ambiguities, time_s)
        left_out = self.left_out if time_s - self.left_out_s < _LEFT_OUT_S else 0.0
        fixing, tried = fix(failure_rate, self.fixing.start, left_out), self.tried
        left_out_s = self.left_out_s
        if left_out and fixing.condition is None:
            fixing, left_out = fix(failure_rate, Start()), 0.0
        # One false phase can draw the search to other integers, where it no longer stands out.
        if fixing.excess > GOOD_FIT and fixing.condition is None:
            slots = np.unique(ambiguities.table[ambiguities.fate == LIVE, SATELLITE]).tolist()
            for tried in sorted(slots, key=lambda slot: slot <= self.tried)[:_TRIED_AT_ONCE]:
                trial = fix(failure_rate / len(slots), Start(), tried)
                if trial.condition and trial.excess < GOOD_FIT and trial.ratio > _GOOD_RATIO:
                    fixing, left_out, left_out_s = trial, tried, time_s
                    break
        firm_s, shift_m, condition = self.firm_s, self.shift_ecef_m, fixing.condition
        given = condition and condition.apply(estimate.filter, estimate.layout, estimate.values)
        if given and is_firm(fixing, antenna, given[1]):
            firm_s, shift_m = time_s, antenna.jacobian[:3] @ given[0]
        is_carried = estimate.condition is not None and time_s - firm_s < CARRIED_S
        estimate.condition = condition if firm_s == time_s or is_carried else None
        since_s, astray = {}, []
        for index in fixing.suspects.tolist():
            name = ambiguities.names[index]
            since_s[name] = self.suspect_since_s.get(name, time_s)
            if time_s - since_s[name] >= _SUSPECT_S or ambiguities.fate[index] != LIVE:
                astray.append(index)
        misfit_s = self.misfit_s + step_s if fixing.misfits else max(self.misfit_s - step_s, 0.0)
        live = int(np.count_nonzero(ambiguities.fate == LIVE))
        watch = IntegersWatch(
            fixing, firm_s, shift_m, since_s, misfit_s, time_s, live, tried, left_out, left_out_s
        )
        return watch, ambiguities.with_fate(np.array(astray, np.int64), CONDEMNED)
