"""Output rows on a regular grid, taken from the time updates as they happen."""

import math

import numpy as np

from gnss_ins_ukf.arrays import Ints
from gnss_ins_ukf.inertial.estimate import NO_ROWS
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.diagnosis import Diagnosis, diagnosed
from gnss_ins_ukf.navigation.output import Stretch, preview, stretch_of


class RowRecorder:
    """Keeps nothing until it is given a period."""

    def __init__(self) -> None:
        self.period_ns = self._done_ns = 0
        self._stretches: list[Stretch] = []
        self._diagnosis = Diagnosis()

    def advance(self, belief: Belief, time_ns: int) -> None:
        """The time update of every estimate, with the first one's rows on the way."""
        if not belief.estimates or time_ns == belief.estimates[0].time_ns:
            return
        # A row at the very time of an event comes after it.
        times_ns, values = self._times_until(belief, time_ns - 1), belief.estimates[0].values
        rows = belief.estimates[0].advance(time_ns, times_ns)
        if len(times_ns):
            self._keep(belief, stretch_of(belief, times_ns, rows, values))
        for estimate in belief.estimates[1:]:
            estimate.advance(time_ns)

    def look_ahead(self, belief: Belief, end_ns: int) -> None:
        """Record the rows up to `end_ns` without a time update."""
        if belief.estimates and len(times_ns := self._times_until(belief, end_ns)):
            self._keep(belief, preview(belief, times_ns))

    def take(self) -> list[Stretch]:
        stretches, self._stretches = self._stretches, []
        return [stretch for stretch in stretches if math.isfinite(stretch.rows.sum())]

    def _keep(self, belief: Belief, stretch: Stretch) -> None:
        self._diagnosis = diagnosed(self._diagnosis, belief, stretch.time_ns)
        self._stretches.append(Stretch(*stretch[:-1], self._diagnosis))

    def _times_until(self, belief: Belief, end_ns: int) -> Ints:
        period_ns = self.period_ns
        if not period_ns:
            return NO_ROWS
        after_ns = max(self._done_ns, belief.estimates[0].time_ns - 1)
        self._done_ns = max(after_ns, end_ns)
        return np.arange((after_ns // period_ns + 1) * period_ns, end_ns + 1, period_ns)
