"""How strong each signal has lately been.

A receiver smooths its code, so a range stays wrong for tens of seconds after the reflection that
spoilt it, while its C/N0 recovers at once. So a code is suspect by a C/N0 that falls at once and
recovers slowly.
"""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.gnss.broadcast import SLOTS, slot_of
from gnss_ins_ukf.jit import kernel_helper

_RECOVERY_DB_PER_S = 0.7
_REACQUIRED_DBHZ = 30.0
_LOST_AFTER_S = 1.0


def new_history(time_s: float) -> Floats:
    """Each satellite's remembered C/N0 and when it was last seen. The first have a clean record."""
    return np.array([np.full(SLOTS, np.inf), np.full(SLOTS, time_s)])


@kernel_helper
def remember(
    history: Floats, satellite: int, cn0_dbhz: float, time_s: float, interval_s: float
) -> float:
    """Count an observation in, and return the satellite's remembered C/N0; NaN stays NaN."""
    if math.isnan(cn0_dbhz):
        return cn0_dbhz
    slot = slot_of(satellite)
    lost = time_s - history[1, slot] > interval_s + _LOST_AFTER_S
    before = _REACQUIRED_DBHZ if lost else history[0, slot] + _RECOVERY_DB_PER_S * interval_s
    history[0, slot], history[1, slot] = min(cn0_dbhz, before), time_s
    return float(history[0, slot])
