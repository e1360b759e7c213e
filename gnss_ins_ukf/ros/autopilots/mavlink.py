"""PX4 or ArduPilot over MAVLink 2, on a serial port or UDP."""

import logging
import math
import time
from typing import Any

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError, require
from gnss_ins_ukf.ros.autopilots import conversions, ports
from gnss_ins_ukf.ros.autopilots.estimate import Estimate, Origin
from gnss_ins_ukf.ros.autopilots.link import Link
from gnss_ins_ukf.solution import Health, Problem

_LOG = logging.getLogger(__name__)
POLL_PERIOD_S = 0.05
_HEARTBEAT_PERIOD_S = 1.0
_SILENCE_S = 3.5
_ODOMETRY_BITS, _GPS_BITS = 2450, 770  # framed, with start and stop bits
_USABLE_BANDWIDTH = 0.8


class MavlinkLink(Link):
    """`poll` must be called every POLL_PERIOD_S of real time."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._dialect = require("pymavlink.dialects.v20.common", "mavlink")
        self._open_port = ports.port_opener(self._settings)
        self._check_bandwidth(config.frequency)
        component = self._dialect.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
        self._codec = self._dialect.MAVLink(None, self._settings.system_id, component)
        self._codec.robust_parsing = True
        self._port: ports.Port | None = None
        self._port_error = ""
        self._frame = conversions.MAV_FRAME_LOCAL_FRD
        self._other_system: int | None = None
        self._beat_s = self._heard_s = self._origin_heard_s = -math.inf
        self._time_at_beat_ns = 0
        self._has_navigated = False
        self.poll()

    def poll(self) -> None:
        """Read what has come; once a second, reconnect if need be and send a heartbeat."""
        now_s = time.monotonic()
        if now_s - self._beat_s >= _HEARTBEAT_PERIOD_S - POLL_PERIOD_S / 2:
            self._beat_s = now_s
            self._connect()
            self._beat(now_s)
        try:
            data = self._port.read() if self._port else b""
        except OSError as error:
            self._lose_port(error)
            return
        for message in self._codec.parse_buffer(data) or ():
            self._on_message(message, now_s)

    def problems(self) -> tuple[Problem, ...]:
        address = self._settings.address
        if self._port is None:
            text = f"cannot use {address}, and will keep trying: {self._port_error}"
        elif time.monotonic() - self._heard_s < _SILENCE_S:
            return super().problems()
        elif self._other_system is not None:
            text = f"the autopilot on {address} is system {self._other_system}"
            text += ": set autopilot.system_id to that"
        else:
            text = f"no heartbeat from an autopilot on {address}: check autopilot.address and baud"
        return (Problem("autopilot_absent", Health.DEGRADED, text), *super().problems())

    def close(self) -> None:
        if self._port:
            self._port.close()
            self._port = None

    def _check_bandwidth(self, frequency_hz: float) -> None:
        bits_per_s = _GPS_BITS * 11 if self._as_gps else _ODOMETRY_BITS * frequency_hz
        needed = bits_per_s / _USABLE_BANDWIDTH
        if ports.is_serial(self._settings.address) and needed > self._settings.baud:
            raise InputError(
                f"autopilot.baud is {self._settings.baud}, but {self._settings.message} at a "
                f"frequency of {frequency_hz:g} Hz needs {needed:.0f} or more"
            )

    def _connect(self) -> None:
        if self._port is None:
            try:
                self._port = self._open_port()
            except OSError as error:
                self._port_error = str(error)

    def _lose_port(self, error: OSError) -> None:
        self._port_error = str(error)
        self.close()

    def _beat(self, now_s: float) -> None:
        mav = self._dialect
        has_output, self._time_at_beat_ns = self._time_ns != self._time_at_beat_ns, self._time_ns
        self._has_navigated = self._has_navigated or self._is_valid
        if has_output and self._is_valid:
            state = mav.MAV_STATE_ACTIVE
        else:
            state = mav.MAV_STATE_CRITICAL if self._has_navigated else mav.MAV_STATE_CALIBRATING
        kind = mav.MAV_TYPE_ONBOARD_CONTROLLER
        self._send(self._codec.heartbeat_encode(kind, mav.MAV_AUTOPILOT_INVALID, 0, 0, state))
        if self._as_gps:
            return
        # The origin is asked for again and again, since a reboot loses it without a word.
        if now_s - self._origin_heard_s > _SILENCE_S:
            self._agreement.forget()
        command = mav.MAV_CMD_REQUEST_MESSAGE, 0, mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN, *[0] * 6
        target = self._settings.system_id, mav.MAV_COMP_ID_AUTOPILOT1
        self._send(self._codec.command_long_encode(*target, *command))

    def _on_message(self, message: Any, now_s: float) -> None:
        mav, kind = self._dialect, message.get_type()
        is_ours = message.get_srcSystem() == self._settings.system_id
        if kind == "HEARTBEAT" and message.autopilot != mav.MAV_AUTOPILOT_INVALID:
            if not is_ours:
                self._other_system = message.get_srcSystem()
                return
            if now_s - self._heard_s > _SILENCE_S:
                _LOG.info("heard the autopilot on %s", self._settings.address)
            self._heard_s, self._other_system = now_s, None
            # PX4 would turn a LOCAL_FRD position by its own guess at the frame's heading.
            is_px4 = message.autopilot == mav.MAV_AUTOPILOT_PX4
            self._frame = mav.MAV_FRAME_LOCAL_NED if is_px4 else conversions.MAV_FRAME_LOCAL_FRD
        elif kind == "GPS_GLOBAL_ORIGIN" and is_ours:
            self._origin_heard_s = now_s
            self._report_origin(
                message.latitude / 1e7, message.longitude / 1e7, message.altitude / 1e3
            )

    def _send_odometry(self, estimate: Estimate, stamp_ns: int) -> None:
        fields = conversions.mavlink_odometry(estimate, stamp_ns, self._reset_count, self._frame)
        self._send(self._codec.odometry_encode(**fields))

    def _send_gps(self, fields: conversions.Fields, stamp_ns: int) -> None:
        self._send(self._codec.gps_input_encode(time_usec=stamp_ns // 1000, **fields))

    def _send_origin(self, origin: Origin, stamp_ns: int) -> None:
        height_m = self._sea_level_height_m(origin)
        if height_m is not None:
            place = origin.latitude_deg * 1e7, origin.longitude_deg * 1e7, height_m * 1e3
            self._send(
                self._codec.set_gps_global_origin_encode(
                    self._settings.system_id, *map(round, place), stamp_ns // 1000
                )
            )

    def _send(self, message: Any) -> None:
        if self._port:
            try:
                self._port.write(message.pack(self._codec))
            except OSError as error:
                self._lose_port(error)
            self._codec.seq = (self._codec.seq + 1) % 256
