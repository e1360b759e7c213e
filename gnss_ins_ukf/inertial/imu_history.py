"""Recent IMU samples in body axes, and statistics of a stretch of them."""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints, Vector3
from gnss_ins_ukf.inertial.vectors import add, dot, scaled
from gnss_ins_ukf.jit import kernel, kernel_helper

# Columns of a sample. DOUBT is zero unless the step that ends at the sample is a gap or is
# saturated; then it is the time, in seconds, over which the motion is unknown. Evened
# stamps add a little, for what is left of their uncertainty.
ACCEL, GYRO, DOUBT, COLUMNS = 0, 3, 6, 7
# Averaging over this long removes engine and road vibration, but not motion.
SMOOTHING_NS = 100_000_000
_UNUSED_NS = np.iinfo(np.int64).max


class ImuHistory:
    """The first `count` rows are samples; later times are huge, so a search needs no bound."""

    def __init__(self) -> None:
        self.time_ns: Ints = np.full(1, _UNUSED_NS)
        self.samples: Floats = np.zeros((1, COLUMNS))
        self.count = 0

    @property
    def oldest_ns(self) -> int:
        return self.time_ns.item(0)

    @property
    def newest_ns(self) -> int:
        return self.time_ns.item(self.count - 1) if self.count else 0

    def reserve(self, extra: int, needed_from_ns: int) -> None:
        """Make room for `extra` samples, forgetting those that are no longer needed."""
        if self.count + extra < len(self.time_ns):
            return
        first = int(np.searchsorted(self.time_ns[: self.count], needed_from_ns))
        kept = slice(max(first - 1, 0), self.count)
        self.count -= kept.start
        capacity = 2 * (self.count + extra) + 1024
        time_ns, samples = np.full(capacity, _UNUSED_NS), np.empty((capacity, COLUMNS))
        time_ns[: self.count], samples[: self.count] = self.time_ns[kept], self.samples[kept]
        self.time_ns, self.samples = time_ns, samples

    def mean(self, start_ns: int, end_ns: int) -> tuple[Vector3, Vector3]:
        """Return the mean specific force and rate."""
        accel, gyro, _, _ = self.statistics(start_ns, end_ns)
        return accel, gyro

    def statistics(self, start_ns: int, end_ns: int) -> tuple[Vector3, Vector3, float, float]:
        """Return the mean specific force and rate, then the RMS of each, smoothed, about it."""
        start_ns = min(max(start_ns, self.oldest_ns), end_ns - 1)
        return _statistics(self.time_ns, self.samples, start_ns, end_ns)


@kernel_helper
def last_at_or_before(time_ns: Ints, when_ns: int) -> int:
    low, high = 0, len(time_ns) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if time_ns[middle] <= when_ns:
            low = middle
        else:
            high = middle
    return low


@kernel_helper
def sample_at(samples: Floats, row: int, column: int) -> Vector3:
    return (
        float(samples[row, column]),
        float(samples[row, column + 1]),
        float(samples[row, column + 2]),
    )


@kernel_helper
def mean_sample(
    time_ns: Ints, samples: Floats, start_ns: int, end_ns: int
) -> tuple[Vector3, Vector3]:
    """Average the samples after `start_ns` up to `end_ns`, or take the last one before."""
    row = last_at_or_before(time_ns, end_ns)
    accel, gyro, count = sample_at(samples, row, ACCEL), sample_at(samples, row, GYRO), 1
    while row > 0 and time_ns[row - 1] > start_ns:
        row, count = row - 1, count + 1
        accel = add(accel, sample_at(samples, row, ACCEL), 1.0)
        gyro = add(gyro, sample_at(samples, row, GYRO), 1.0)
    return scaled(accel, 1.0 / count), scaled(gyro, 1.0 / count)


@kernel
def _statistics(
    time_ns: Ints, samples: Floats, start_ns: int, end_ns: int
) -> tuple[Vector3, Vector3, float, float]:
    parts = max(1, (end_ns - start_ns) // SMOOTHING_NS)
    step_ns = (end_ns - start_ns) // parts
    accel = gyro = (0.0, 0.0, 0.0)
    accel_power = gyro_power = 0.0
    for part in range(parts):
        part_end_ns = end_ns - part * step_ns
        force, rate = mean_sample(time_ns, samples, part_end_ns - step_ns, part_end_ns)
        accel, gyro = add(accel, force, 1.0 / parts), add(gyro, rate, 1.0 / parts)
        accel_power += dot(force, force) / parts
        gyro_power += dot(rate, rate) / parts
    accel_rms = math.sqrt(max(accel_power - dot(accel, accel), 0.0))
    return accel, gyro, accel_rms, math.sqrt(max(gyro_power - dot(gyro, gyro), 0.0))
