"""The navigator as the node runs it: mounted from TF, and able to wait for its ephemerides."""

import logging
from collections import deque
from collections.abc import Iterable

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.formats.messages.transforms import Mounting, StaticTransforms
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.records import (
    BaseStation,
    ImuBlock,
    NavigationRecord,
    ObservationEpoch,
    ReceiverAntenna,
    Record,
)
from gnss_ins_ukf.solution import Solution

_log = logging.getLogger(__name__)
_BACKLOG_NS = 45 * SECOND_NS  # a receiver needs up to 36 s to hear a whole ephemeris
_BACKLOG_RECORDS, _STATION_RECORDS = 60_000, 500


class Engine:
    """After a cold start, the data from before the ephemerides is run through again with them.

    That is where the vehicle was at rest, and so where the IMU is best aligned.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._products = config, None
        if config.gnss.mode == "ppp":
            from gnss_ins_ukf.formats.products import load_configured_products

            self._products = load_configured_products(config.ppp)
        self.navigator = Navigator(config, self._products)
        self._mounting = StaticTransforms().mounting(config, "", "")
        self._backlog: deque[tuple[int, Record]] = deque(maxlen=_BACKLOG_RECORDS)
        self._timeless: list[Record] = []
        self._stations: deque[BaseStation] = deque(maxlen=_STATION_RECORDS)
        self._airborne: bool | None = None
        self._starting, self._has_epochs, self._ephemerides_were_late = True, False, False

    @property
    def body_from_imu(self) -> Floats:
        return self._mounting.body_from_imu

    def set_airborne(self, airborne: bool | None) -> None:
        self._airborne = airborne
        self.navigator.set_airborne(airborne)

    def add(self, records: Iterable[Record]) -> None:
        for record in map(self._mounting.turned, records):
            self.navigator.add(record)
            if self._starting:
                self._keep(record)

    def solution(self, patience_s: float = 0.0) -> Solution | None:
        solution = self.navigator.solution(patience_s)
        if solution is not None and self._starting:
            self._starting = False
            if self._ephemerides_were_late:
                solution = self._run_again() or solution
            self._backlog.clear()
            self._timeless.clear()
        return solution

    def mount(self, new: Mounting) -> None:
        old, self._mounting = self._mounting, new
        if not (
            np.array_equal(new.body_from_imu, old.body_from_imu)
            and np.array_equal(new.imu_position_body_m, old.imu_position_body_m)
        ):
            _log.info("the IMU's mounting is taken from TF")
            self.navigator.set_imu_mounting(new.body_from_imu, new.imu_position_body_m)
        if not np.array_equal(new.lever_arm_m, old.lever_arm_m):
            _log.info("the lever arm is taken from TF: %s m", new.lever_arm_m.round(3))
            self.navigator.set_lever_arm(new.lever_arm_m)
        for name, rotation in new.imu_from_sensor.items():
            if not np.allclose(rotation, old.imu_from_sensor.get(name, np.eye(3))):
                _log.info("the axes of the %s are taken from TF", name)
        for name, pose in new.body_from_sensor.items():
            if not np.array_equal(pose, old.body_from_sensor.get(name, np.eye(4))):
                _log.info("the %s sensor's mounting is taken from TF", name)
                _place(self.navigator, name, pose)

    def _keep(self, record: Record) -> None:
        if isinstance(record, NavigationRecord | ReceiverAntenna):
            self._timeless.append(record)
            self._ephemerides_were_late |= self._has_epochs
            return
        self._has_epochs |= isinstance(record, ObservationEpoch)
        now_ns = self.navigator.newest_imu_ns
        self._backlog.append((now_ns, record))
        while not 0 <= now_ns - self._backlog[0][0] <= _BACKLOG_NS:
            _, oldest = self._backlog.popleft()
            if isinstance(oldest, BaseStation):  # A caster may say it only once a minute.
                self._stations.append(oldest)

    def _run_again(self) -> Solution | None:
        navigator = Navigator(self._config, self._products)
        navigator.set_imu_mounting(self._mounting.body_from_imu, self._mounting.imu_position_body_m)
        navigator.set_lever_arm(self._mounting.lever_arm_m)
        navigator.set_airborne(self._airborne)
        for name, pose in self._mounting.body_from_sensor.items():
            _place(navigator, name, pose)
        for record in *self._timeless, *self._stations:
            navigator.add(record)
        for _, record in self._backlog:
            navigator.add(record)
            if not isinstance(record, ImuBlock):
                navigator.catch_up()
        solution = navigator.solution()
        if solution is not None:
            self.navigator = navigator
        return solution


def _place(navigator: Navigator, name: str, body_from_sensor: Floats) -> None:
    set_mounting = getattr(navigator, f"set_{name}_mounting")
    set_mounting(body_from_sensor[:3, :3].copy(), body_from_sensor[:3, 3].copy())
