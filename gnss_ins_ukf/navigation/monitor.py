"""How well each source's innovations have lately fitted its stated noise."""

import math
from typing import NamedTuple

from gnss_ins_ukf.aiding.code.rows import MEDIAN_SCORE
from gnss_ins_ukf.aiding.gnss.ranges import RangeModel
from gnss_ins_ukf.inertial.estimate import Outcome

_MEMORY_S = 3.0
_LONGEST_STEP_S = 1.0  # no single update can condemn a source
_WILDEST = 16.0  # what an outlier counts for
_ALLOWED = 4.0  # twice the stated noise
_FAILING_S, _FULLEST_S = 24.0, 36.0  # two seconds of outliers, and three
_FEWEST_RANGES = 4


class Fit(NamedTuple):
    """Of the squared normalised innovations, which are near 1 when all is well."""

    time_ns: int = 0
    misfit: float = 1.0  # the recent mean of them all
    # Each row's integral of what passed the allowance, which never falls below zero: a CUSUM.
    # A gross fault fills it in seconds and a slight one slowly, but a rough road does not.
    excess_s: tuple[float, ...] = ()

    @property
    def is_failing(self) -> bool:
        return bool(self.excess_s) and max(self.excess_s) > _FAILING_S

    def with_outcome(self, outcome: Outcome) -> "Fit":
        scores = outcome.screening.scores.tolist()
        if isinstance(outcome.measurement.model, RangeModel):  # Some bad satellites are ordinary.
            if len(scores) < _FEWEST_RANGES:
                return self._replace(time_ns=outcome.time_ns)
            middle = sorted(map(abs, scores))[(len(scores) - 1) // 2]
            squares = [min(middle * middle / MEDIAN_SCORE, _WILDEST)]
        else:
            squares = [min(score * score, _WILDEST) for score in scores]
        before = self.excess_s
        if len(before) != len(squares):
            before = (max(before, default=0.0),) * len(squares)
        step_s = min((outcome.time_ns - self.time_ns) * 1e-9, _LONGEST_STEP_S)
        excess_s = [
            min(max(old + (new - _ALLOWED) * step_s, 0.0), _FULLEST_S)
            for old, new in zip(before, squares, strict=True)
        ]
        gain = 1 - math.exp(-step_s / _MEMORY_S)
        misfit = self.misfit + gain * (sum(squares) / len(squares) - self.misfit)
        return Fit(outcome.time_ns, misfit, tuple(excess_s))


def condemned(time_ns: int) -> Fit:
    """The fit of a source that another check has proven wrong."""
    return Fit(time_ns, _WILDEST, (_FULLEST_S,))
