"""Helpers of the tests that run the node."""

import contextlib

import numpy as np

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.evaluation.metrics import errors_against
from gnss_ins_ukf.formats.messages.common import stamp_of
from gnss_ins_ukf.formats.messages.solution import MapFrame
from gnss_ins_ukf.formats.messages.status import STATUS_TYPE
from gnss_ins_ukf.formats.messages.timeline import timeline
from gnss_ins_ukf.formats.messages.track import odometry_track
from gnss_ins_ukf.navigation.offline import OfflineRun


def make(name, /, **fields):
    from gnss_ins_ukf.ros.messages import make

    return make(name, **fields)


def events_of(simulation, gnss=None, wheel=()):
    gnss = simulation.gnss() if gnss is None else gnss
    return list(timeline(make, simulation.imu(), gnss, wheel))


def settings_of(simulation, **more):
    """Return node parameters for a simulation: lossless input, and lists as ROS takes them."""
    settings = {"reliable_input": True, **simulation.settings(), **more}
    return {k: list(v) if isinstance(v, tuple) else v for k, v in settings.items() if v != ()}


def offline(simulation, **more):
    config = load_config(overrides={**simulation.settings(), **more})
    return OfflineRun(config, simulation.imu(), simulation.gnss()).track()


def restamp(event, shift_ns):
    """Move a message to another clock, in place."""
    stamp = event.message.header.stamp
    stamp.sec, stamp.nanosec = divmod(stamp_of(event.message) + shift_ns, 10**9)


class Watch:
    """Follows the node's status and diagnostics."""

    def __init__(self, ros, node="navigator"):
        self._ros = ros
        self.statuses = ros.collect(STATUS_TYPE, f"{node}/status")
        self.diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")

    def until(self, condition, what="a status"):
        """Return the first status from now on that meets the condition."""
        self._ros.spin(0.02)
        start = len(self.statuses)
        return self._ros.wait_for(
            lambda: next(filter(condition, self.statuses[start:]), None), what
        )

    def problem(self, key):
        """Return the text of the latest problem with this key, waiting for one if need be."""

        def texts():
            return [p.text for status in self.statuses for p in status.problems if p.key == key]

        return self._ros.wait_for(texts, f"the problem {key}")[-1]

    def assert_counts(self, expected):
        """Wait for the counters to reach these values; if they do not, show what they are."""

        def counts():
            latest = counters(self.statuses[-1]) if self.statuses else {}
            return {name: latest.get(name, 0) for name in expected}

        with contextlib.suppress(AssertionError):
            self._ros.wait_for(lambda: counts() == expected)
        assert counts() == expected, f"the counters are {counts()}, not {expected}"

    def map_frame(self):
        return MapFrame(*self.until(lambda status: len(status.datum)).datum)

    def track(self, odometry):
        return odometry_track(odometry, self.map_frame())


def counters(status):
    return dict(zip(status.counter_names, status.counter_values, strict=True))


def distances_m(track, reference):
    errors = errors_against(track, reference).error
    return np.linalg.norm([errors["north"], errors["east"], errors["up"]], axis=0)


def assert_sound(odometry):
    """No NaN, stamps that strictly increase, unit quaternions and true covariances."""
    assert (np.diff([stamp_of(message) for message in odometry]) > 0).all()
    for message in odometry[:: max(1, len(odometry) // 300)]:
        pose, twist = message.pose.pose, message.twist.twist
        vectors = pose.position, twist.linear, twist.angular
        assert np.isfinite([(v.x, v.y, v.z) for v in vectors]).all()
        assert abs(sum(getattr(pose.orientation, axis) ** 2 for axis in "wxyz") - 1) < 1e-9
        for covariance in message.pose.covariance, message.twist.covariance:
            matrix = covariance.reshape(6, 6)
            assert (matrix == matrix.T).all() and np.linalg.eigvalsh(matrix)[0] > 0
